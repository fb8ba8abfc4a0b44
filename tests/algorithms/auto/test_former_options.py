"""The options of earlier releases stay accepted, and their run files resume."""

import json
import shutil

import pytest
from support import DATA, assert_same_run, write

from ppso_mpi import minimize, resume

PROBLEM = ("shifted-rastrigin", [(-3, 3)] * 3)  # that of format-1-auto.h5
FORMER_NAMES = "flock,cloud,refiner,sweeper,mutator"
PRESENT_NAMES = "de,cma-es,bfgs,axis-search,coordinate-mutation"


def run(**options):
    return minimize(*PROBLEM, options=options, max_evals=400, seed=1)


def resume_old_file(options):
    shutil.copy(DATA / "format-1-auto.h5", "run.h5")
    return minimize(*PROBLEM, options=options, steps=14, out="run.h5", if_exists="resume")


@pytest.mark.parametrize(("former", "present"), [*zip(FORMER_NAMES.split(","), PRESENT_NAMES.split(","))])
def test_a_former_name_means_the_same_method(former, present):
    expected = run(methods=present)
    assert_same_run(run(characters=former), expected)
    assert_same_run(run(methods=[former.upper()]), expected)


def test_an_unknown_method_is_refused_with_the_present_names():
    with pytest.raises(ValueError, match=r"unknown method 'cmaes'\. Did you mean 'cma-es'\? Known: de, "):
        run(characters="cmaes")


@pytest.mark.parametrize(
    "options", [None, {"characters": FORMER_NAMES}, {"methods": FORMER_NAMES}, {"methods": PRESENT_NAMES}]
)
def test_an_old_run_resumes_by_either_name(options):
    assert resume_old_file(options).nit == 14
    assert resume("run.h5", steps=15).nit == 15


@pytest.mark.parametrize("options", [{"characters": "cloud"}, {"methods": "cma-es"}])
def test_an_old_run_refuses_other_methods(options):
    with pytest.raises(ValueError, match=r"different run: algorithm\.options\.methods was"):
        resume_old_file(options)


def test_a_flag_overrides_a_config_that_has_the_former_name(command):
    write(run_toml='function = "sphere"\ndim = 2\nsteps = 9\nseed = 1\n[options]\ncharacters = ["flock"]')

    def best(*flags):
        code, out, err = command("run.toml", "--json", "--force", *flags)
        assert code == 0, err
        return json.loads(out)["fun"]

    assert best() == best("--set", "methods=de")
    assert best() != best("--set", "methods=bfgs") == best("--set", "characters=refiner")


def test_compare_takes_the_former_name(command):
    flags = ("--functions", "sphere", "--dim", 2, "--steps", 3, "--runs", 2)
    code, _, err = command(
        "compare", "--algorithms", "auto:characters=cloud,flock", "auto:methods=de", *flags
    )
    assert code == 0, err


def test_list_shows_only_the_present_options(command):
    _, out, _ = command("list")
    assert "methods=de,trust-region,cma-es,bfgs,axis-search,coordinate-mutation" in out
    assert "characters" not in out
