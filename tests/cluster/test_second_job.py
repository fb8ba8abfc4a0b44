"""Two jobs on one run file, where locks do not reach other hosts and clocks disagree."""

import sys
import time
from pathlib import Path

import pytest
from hosts import Job, run
from problems import EVALUATIONS, SIX_RANKS, assert_true_values, calls, serial_program, stall_once_under_way
from support import answer, bits, cli, wait_for, write

from ppso_mpi import load, load_evaluations

# Linux gives a namespace no time of day of its own, so Python is told a wrong one.
SKEWED_CLOCK = """
import socket, time
skew = 3600 * {"n2": 3, "n3": -2}.get(socket.gethostname(), 0)
true_time = time.time
time.time = lambda: true_time() + skew
"""


def on(*hosts):
    return f"--nodelist={','.join(hosts)}", f"--nodes={len(hosts)}", f"--ntasks={2 * len(hosts)}"


def suspend(cluster, job):
    """Suspend a job whose rank 0 is on n1, and wait until its lock has stopped beating."""
    run("scontrol", "suspend", job.id)
    [heartbeat] = cluster.processes("n1", "heartbeat.py")
    wait_for(lambda: heartbeat.status() == "stopped")


def skewed_python():
    write(skew__sitecustomize_py=SKEWED_CLOCK)
    write(python=f'#!/bin/sh\nPYTHONPATH={Path("skew").absolute()}:$PYTHONPATH exec {sys.executable} "$@"')
    Path("python").chmod(0o755)
    return Path("python").absolute()


def test_a_second_job_is_refused_and_show_is_right_whatever_the_clocks_say(cluster):
    python = skewed_python()
    arguments = (*serial_program(), "--resume")
    first = Job("one-node.sbatch", *arguments, flags=on("n1"))
    stall_once_under_way(cluster, ["n1"])
    solvers = cluster.processes("n1", "sleep 600")
    second = Job("one-node.sbatch", *arguments, flags=on("n2"), env={"PPSO_PYTHON": python})
    assert second.wait() == 2
    assert second.output.count("in use by another running job (n1 ") == 1
    assert all(solver.is_running() for solver in solvers)
    for host in ("n2", "n3"):
        assert "Still running" in cluster.on(host, f"{python} -m ppso_mpi show run.h5")

    run("scancel", "--signal=KILL", f"{first.id}.0")
    first.wait()
    for host in ("n2", "n3"):
        assert "killed before the end" in cluster.on(host, f"{python} -m ppso_mpi show run.h5")


def test_of_three_jobs_that_start_together_one_runs(cluster):
    arguments = (*serial_program(), "--resume")
    jobs = [Job("one-node.sbatch", *arguments, flags=(*on(host), "--hold")) for host in ("n1", "n2", "n3")]
    run("scontrol", "release", ",".join(job.id for job in jobs))
    assert sorted(job.wait() for job in jobs) == [0, 2, 2]
    assert len(calls()) == EVALUATIONS


def test_a_suspended_job_does_not_overwrite_the_one_that_took_over(cluster):
    """It is suspended for longer than its timeout too, which must not make a host look lost."""
    arguments = (*serial_program(), "--resume", "--checkpoint-every", 1)
    first = Job("one-node.sbatch", *arguments, flags=on("n1", "n2"), env={"PPSO_HOST_TIMEOUT": 3})
    wait_for(lambda: len(calls()) >= 8)
    suspend(cluster, first)
    second = Job("one-node.sbatch", *arguments, flags=on("n3"))
    assert second.wait() == 0
    finished = Path("run.h5").read_bytes()
    best = Path("run.h5.best/result.txt").read_text()

    run("scontrol", "resume", first.id)
    assert first.wait() == 1
    assert first.output.count("Another job has taken the run over") == 1
    assert "has not answered" not in first.output
    assert Path("run.h5").read_bytes() == finished
    assert Path("run.h5.best/result.txt").read_text() == best
    assert bits(load("run.h5")) == bits(answer(cli("run.toml", "--out", "unbroken.h5", "--json")))
    assert_true_values()


@pytest.mark.parametrize("mode", [(), ("--asynchronous",)])
def test_a_job_that_wakes_while_its_successor_runs_gives_way(cluster, mode):
    arguments = (*serial_program(), "--resume", *mode)
    first = Job("one-node.sbatch", *arguments, flags=on("n1"))
    wait_for(lambda: len(calls()) >= 6)
    suspend(cluster, first)
    second = Job("one-node.sbatch", *arguments, flags=on("n2"))
    wait_for(Path("calls.n2").exists)
    run("scontrol", "resume", first.id)
    assert (first.wait(), second.wait()) == (1, 0)
    assert first.output.count("Another job has taken the run over") == 1
    assert float(Path("run.h5.best/result.txt").read_text()) == load("run.h5").fun


def test_skewed_clocks_change_neither_the_result_nor_the_logged_times(cluster):
    began = time.time()
    job = Job("one-node.sbatch", *serial_program(), flags=SIX_RANKS, env={"PPSO_PYTHON": skewed_python()})
    assert job.wait() == 0
    evaluations = load_evaluations("run.h5")
    assert {each.rank for each in evaluations} == set(range(6))
    assert all(began < each.time < time.time() for each in evaluations)
    assert bits(load("run.h5")) == bits(answer(cli("run.toml", "--out", "unbroken.h5", "--json")))
