import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_configure(config):
    config.addinivalue_line("markers", "ranks: starts a real mpirun")
    config.addinivalue_line("markers", "long: left out unless -m is given, to keep the usual run short")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _no_wait_for_late_signals(monkeypatch):
    """Hundreds of runs in this process would each wait. The tests of signals start processes of their own."""
    monkeypatch.setattr("ppso_mpi.engine.evaluating.interruption._LONGEST_WAIT_SECONDS", 0.0)


@pytest.fixture
def command(capsys):
    """The command line, in this process. Returns the exit code, stdout and stderr."""
    from ppso_mpi.cli.main import main

    def run(*words):
        code = main([str(word) for word in words])
        return code, *capsys.readouterr()

    return run
