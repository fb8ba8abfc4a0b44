import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest
from hosts import Cluster
from support import ROOT


@pytest.fixture(scope="session")
def _built_cluster():
    home = Path(tempfile.mkdtemp(prefix="ppso-cluster-"))
    home.chmod(0o755)  # munge insists
    os.environ.update(PPSO_JOBS=str(ROOT / "jobs"), PPSO_PYTHON=sys.executable)
    yield Cluster(home)
    shutil.rmtree(home, ignore_errors=True)


@pytest.fixture
def cluster(_built_cluster, _in_scratch_folder, monkeypatch):
    """The cluster in good order, and a new shared folder to work in."""
    _built_cluster.mend()
    folder = Path(tempfile.mkdtemp(dir=_built_cluster.shared))
    monkeypatch.chdir(folder)
    yield _built_cluster
    for path in sorted(folder.glob("slurm-*.out")):  # pytest shows this if the test has failed
        print(f"--- {path.name}\n{path.read_text()}")
