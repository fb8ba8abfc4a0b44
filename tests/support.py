"""Starting the product as a user would, and watching it."""

import contextlib
import functools
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil

ROOT = Path(__file__).parents[1]
DATA = Path(__file__).with_name("data")
OBJECTIVES = Path(__file__).with_name("objectives.py")
PUBLISHED = [
    *("pso", "ldi-pso", "ldil-pso", "ldia-pso", "ip-pso", "lp-pso", "ap-pso", "ilp-pso", "iap-pso"),
    *("ppso1", "ppso2", "ppso3", "apso", "papso", "plural-pso", "psov", "ppsov"),
]
ALGORITHMS = [*PUBLISHED, "combined-pso", "auto"]
SEARCH_PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


@functools.cache
def mpirun():
    path = shutil.which("mpirun", path=SEARCH_PATH)
    assert path, "the tests need mpirun: use scripts/test, or pip install 'ppso-mpi[mpich]'"
    version = subprocess.run([path, "--version"], capture_output=True, text=True).stdout
    return [path, "--allow-run-as-root", "--oversubscribe"] if "Open MPI" in version else [path]


@contextlib.contextmanager
def started(*arguments, ranks=None, env=None, cwd=None):
    """Python with these arguments. Whatever is left of it at the end is killed."""
    command = [*([*mpirun(), "-n", ranks] if ranks else []), sys.executable, *arguments]
    with subprocess.Popen(
        [str(each) for each in command],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        cwd=cwd,
        env={**os.environ, "PATH": SEARCH_PATH, **{key: str(value) for key, value in (env or {}).items()}},
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for each in [*psutil.Process(process.pid).children(recursive=True), process]:
                    with contextlib.suppress(psutil.Error):
                        each.kill()


def finish(process, timeout=200):
    out, err = process.communicate(timeout=timeout)
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def python(*arguments, **keywords):
    with started(*arguments, **keywords) as process:
        return finish(process)


def cli(*arguments, **keywords):
    return python("-m", "ppso_mpi", *arguments, **keywords)


def answer(done, code=0):
    assert done.returncode == code, done.stderr
    return json.loads(done.stdout)


def ranks_of(process):
    """The Python processes that the launcher started."""
    ranks = []
    for each in psutil.Process(process.pid).children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            ranks += [each] * (each.cmdline()[1:3] == ["-m", "ppso_mpi"])
    return ranks


def kill(processes):
    for each in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            each.kill()


def wait_for(condition, seconds=120, period=0.01):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(period)


def lines_of(path):
    return path.read_text().splitlines() if path.exists() else []


def running_in(folder):
    """Processes whose working folder is below this one."""
    found = []
    for each in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if each.pid != os.getpid() and each.cwd().startswith(str(folder)):
                found.append(each)
    return found


def bits(result):
    """What the reproducibility promise covers, from a Result or from its JSON."""
    fields = result if isinstance(result, dict) else vars(result)
    x = fields["x"]
    return (
        (x if isinstance(x, dict) else np.asarray(x).tobytes()),
        np.asarray(fields["fun"]).tolist(),
        fields["nfev"],
        fields["nit"],
    )


def assert_same_run(first, second):
    assert bits(first) == bits(second)
    assert first.history.keys() == second.history.keys()
    for name, column in first.history.items():
        np.testing.assert_array_equal(column, second.history[name], err_msg=name)


def frequent(algorithm):
    """Options that make a short run migrate and exchange many times."""
    from ppso_mpi.algorithms.catalogue import build

    periods = {"exchange_every": 2, "broadcast_every": 3, "neighbour_every": 4}
    return {key: value for key, value in periods.items() if key in build(algorithm).options()}


class Recorder:
    """An objective that keeps every point and value."""

    def __init__(self, fun):
        self.fun, self.points, self.values = fun, [], []

    def __call__(self, x):
        self.points.append(x.copy())
        self.values.append(self.fun(x))
        return self.values[-1]


SMALL_RUN = 'out = "run.h5"\nswarms = 2\nparticles = 3\nseed = 1\n'


def write(**files):
    """Files by name, with __ for a folder's slash and _ for the dot."""
    for name, text in files.items():
        path = Path(name.replace("__", "/").replace("_", "."))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)


def config(program, top="steps = 2", variables="a = [1, 2]", more=""):
    """Write run.toml for a small run of a program."""
    write(run_toml=f"{SMALL_RUN}{top}\n[variables]\n{variables}\n[program]\n{program}\n{more}")
    return "run.toml"


def users_files():
    """The contents of all files here but a run's own."""
    files = (path for path in Path().rglob("*") if path.is_file() and ".h5" not in str(path))
    return {str(path): path.read_bytes() for path in files}
