"""Tests that every rank of one mpirun executes together. ../test_under_mpirun.py starts them."""

import sys
import tempfile
from pathlib import Path

import pytest
from mpi4py import MPI


def pytest_runtest_logreport(report):
    """The other ranks would wait for ever for one that failed, and a skip must not pass for success."""
    if report.failed or report.skipped:
        print(
            f"\nrank {MPI.COMM_WORLD.rank}: {report.nodeid}\n{report.longreprtext}",
            file=sys.__stderr__,
            flush=True,
        )
        MPI.COMM_WORLD.Abort(1)


@pytest.fixture
def shared_folder():
    """In the working folder. pytest's own `tmp_path` is not safe for several processes at once."""
    return MPI.COMM_WORLD.bcast(Path(tempfile.mkdtemp(dir=".")) if MPI.COMM_WORLD.rank == 0 else None)


@pytest.fixture(autouse=True)
def _in_scratch_folder():
    """Overrides the outer fixture: mpirun was already started in one."""
