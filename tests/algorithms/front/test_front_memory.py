"""A front's memory is part of the file format."""

import shutil

import h5py
import numpy as np
import pytest

from ppso_mpi import pareto, resume

STORED_NAMES = [
    *("leaders", "recent", "successes", "news", "starts", "scale", "kinds", "bands", "lengths"),
    *("sigma", "usual_gain", "restarts", "asked", "progress", "progress_at"),
]


def spheres(x):
    return (x**2).sum(), ((x - 1) ** 2).sum()


def limit(x):
    return 0.2 - x[0]


@pytest.fixture(scope="module", params=[False, True], ids=["lockstep", "asynchronous"])
def saved(request, tmp_path_factory):
    """The folder of a run whose constraint makes its particles wider than a new swarm's."""
    folder = tmp_path_factory.mktemp("front")
    settings = {"swarms": 2, "particles": 4, "max_evals": 80, "seed": 1, "asynchronous": request.param}
    pareto(spheres, [(-2, 3)] * 3, constraints=limit, out=folder / "run.h5", **settings)
    return folder


def test_the_stored_names(saved):
    with h5py.File(saved / "run.h5") as file:
        assert sorted(file["private/0"]) == sorted(STORED_NAMES)


@pytest.mark.parametrize("name", STORED_NAMES)
def test_a_front_that_lacks_a_field_resumes(saved, name):
    shutil.copytree(saved, ".", dirs_exist_ok=True)
    with h5py.File("run.h5", "r+") as file:
        for swarm in file["private"].values():
            del swarm[name]
    front = resume("run.h5", spheres, constraints=limit, max_evals=200)
    assert front.nfev == 200
    # On the true front, the distances to the two centres add up to the distance between them.
    assert np.median(np.sqrt(front.fun).sum(axis=1)) < 1.2 * np.sqrt(3)
