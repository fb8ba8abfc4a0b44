"""Tests that every rank of one mpirun executes together. tests/test_mpi_suite.py starts them."""

import sys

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
def shared_folder(tmp_path):
    return MPI.COMM_WORLD.bcast(tmp_path)
