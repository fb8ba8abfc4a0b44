"""Noticing a lost rank, with hosts that MPICH only emulates. tests/cluster loses real ones."""

import pytest
from support import cli, python, write

from ppso_mpi.parallel.lifelines import _Lifelines

TWO_HOSTS = {"MPIR_CVAR_NUM_CLIQUES": 2, "PPSO_HOST_TIMEOUT": 1}
# Rank 1 is first deaf for longer than the timeout. Later it drops its lines, which MPI does not notice.
VANISHING = """
import ctypes, gc, socket, time
from ppso_mpi.parallel.launch import joined
with joined() as team:
    if team.rank == 1:
        ctypes.PyDLL(None).sleep(3)
    team.barrier()
    if team.rank == 1:
        print("still there", flush=True)
        for line in [each for each in gc.get_objects() if isinstance(each, socket.socket)]:
            if line.family == socket.AF_INET and line.fileno() >= 0:
                line.shutdown(socket.SHUT_WR)
    time.sleep(100)
"""


@pytest.mark.long
def test_a_deaf_rank_is_not_lost_but_one_that_vanishes_ends_all_with_one_message():
    write(main_py=VANISHING)
    done = python("main.py", ranks=3, env=TWO_HOSTS)
    assert (done.returncode, "still there" in done.stdout) == (75, True)
    assert done.stderr.count("rank 1 on") == done.stderr.count("has not answered for 1 s") == 1


@pytest.mark.parametrize(("lost_rank", "speaker"), [(0, 40), (1, 40), (39, 40), (41, 0), (119, 0)])
def test_a_loss_is_reported_by_a_rank_on_another_host(lost_rank, speaker):
    lifelines = _Lifelines(0, [host for host in "abc" for _ in range(40)], {}, timeout=1)
    lifelines.close()
    assert lifelines._speaker(lost_rank) == speaker


def test_a_bad_timeout_is_refused():
    done = cli("doctor", ranks=2, env=TWO_HOSTS | {"PPSO_HOST_TIMEOUT": "1m"})
    assert done.returncode == 2
    assert done.stderr.count("PPSO_HOST_TIMEOUT is '1m'") == 1
