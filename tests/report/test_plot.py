"""The command `plot`."""

import pytest
from PIL import Image
from reports import is_picture
from support import python

from ppso_mpi import minimize


@pytest.mark.parametrize(
    ("algorithm", "kinds"),
    [("ilp-pso", ["ladder", "acceptance"]), ("apso", ["state", "coefficients"]), ("auto", ["budget"])],
)
@pytest.mark.long
def test_panels(command, algorithm, kinds):
    minimize("rastrigin", [(-5, 5)] * 2, algorithm=algorithm, swarms=4, steps=40, out="run.h5")
    for flags in ([], [word for kind in kinds for word in ("--kind", kind)]):
        assert command("plot", "run.h5", *flags, "--out", "run.png")[0] == 0
        assert is_picture("run.png")


def test_swarms_several_runs_and_refusals(command):
    minimize("rastrigin", [(-5, 5)] * 2, algorithm="pso", steps=5, out="$a_{.h5")
    minimize("rastrigin", [(-5, 5)] * 3, algorithm="pso", steps=5, out="$b$.h5")
    assert command("plot", "$a_{.h5", "--out", "moving.gif")[0] == 0
    with Image.open("moving.gif") as animation:
        assert animation.n_frames == 5
    assert command("plot", "$a_{.h5", "$b$.h5", "--out", "both.png")[0] == 0
    assert is_picture("both.png")
    assert "2 variables" in command("plot", "$b$.h5", "--kind", "swarms", "--out", "x.png")[2]
    assert "It has: convergence" in command("plot", "$b$.h5", "--kind", "ladder", "--out", "x.png")[2]
    assert ".svg" in command("plot", "$b$.h5", "--out", "x.doc")[2]


def test_a_missing_matplotlib_gives_the_install_command():
    script = (
        "import sys; sys.modules['matplotlib'] = None; from ppso_mpi.cli.main import main; sys.exit(main())"
    )
    done = python("-c", script, "plot", "run.h5", "--out", "a.png")
    assert done.returncode == 2
    assert "pip install 'ppso-mpi[plot]'" in done.stderr
