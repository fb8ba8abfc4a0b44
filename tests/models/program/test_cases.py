import json
import socket
from pathlib import Path

import numpy as np
import pytest
from support import answer, bits, cli, config, kill, lines_of, ranks_of, running_in, started, wait_for, write

from ppso_mpi import load_evaluations
from ppso_mpi.config.file import read_config
from ppso_mpi.config.to_settings import arguments_of
from ppso_mpi.models.model import Placement, RankLocation, Surroundings
from ppso_mpi.models.program.cases.slots import slots_of
from ppso_mpi.models.program.description import ProgramSettings
from ppso_mpi.models.program.values import Point

CASES = "[cases.low]\nload = 2\n[cases.high]\nload = 5\n"
PRODUCT = 'command = ["awk", "BEGIN { printf \\"y = %.17g\\", {a} * {load} }"]\n'
MEAN = 'value = { over_cases = "mean" }\n'


def run(command, *arguments):
    code, out, err = command(*arguments, "--json")
    assert code == 0, err
    return json.loads(out)


def script(text, more=""):
    """Return the [program] of a shell script, which is given the case, the load and the variable."""
    write(model_sh=f"here={Path.cwd()}\n{text}\n")
    return f'command = "sh model.sh {{case}} {{load}} {{a}}"\n{MEAN}{more}'


def test_every_kind_of_value_is_found_by_case_and_combined(command):
    write(own_py="def twice(x, outputs):\n    return 2 * outputs['y']\n")
    more = """
[outputs]
y = { pattern = 'y =' }
total = { pattern = 'y =', over_cases = "sum" }
first = { pattern = 'y =', case = "low" }
doubled = { function = "own.py:twice", over_cases = "min" }
scaled = { formula = "y / load + total" }
gap = { formula = "y.high - first" }
plain = { formula = "3 * a" }
[constraints]
worst = { formula = "y + load", over_cases = "max", max = 100 }
"""
    result = run(command, config(PRODUCT + MEAN, more=CASES + more))
    a = result["x"]["a"]
    assert result["fun"] == pytest.approx(3.5 * a)
    expected = {
        **{"value.low": 2 * a, "value.high": 5 * a, "y.low": 2 * a, "y.high": 5 * a},
        **{"total.low": 2 * a, "total.high": 5 * a, "total": 7 * a, "first": 2 * a},
        **{"doubled.low": 4 * a, "doubled.high": 10 * a, "doubled": 4 * a},
        **{"scaled.low": 8 * a, "scaled.high": 8 * a, "gap": 3 * a, "plain": 3 * a},
        **{"worst.low": 2 * a + 2, "worst.high": 5 * a + 5, "worst": 5 * a + 5},
    }
    assert result["outputs"] == pytest.approx(expected)
    assert Path("run.h5.best/high/stdout.txt").read_text() == f"y = {5 * a:.17g}"

    # What was read is enough to work out all the rest again.
    values = arguments_of(read_config(Path("run.toml")))["fun"].values
    read = {name: result["outputs"][name] for name in values.reads}
    again = values.work_out(read, Point(result["x"], lambda: result["x"])).values
    assert again == result["outputs"] | {"<objective>": result["fun"]}


@pytest.mark.parametrize("how", ["max", "min"])
@pytest.mark.parametrize("case", ["low", "high"])
def test_nan_in_one_case_is_not_hidden(command, how, case):
    program = script(f"[ $1 = {case} ] && echo nan || echo 1").replace("mean", how)
    code, _, err = command("check", config(program, more=CASES))
    assert code == 1
    assert "the value is nan" in err


@pytest.mark.long
def test_objectives_and_groups_choose_their_cases(command):
    more = """
[objectives]
light = { pattern = 'y =', case = "low" }
both = "min"
[observations.both]
measured = 9
simulated = { pattern = 'y =' }
over_cases = "sum"
"""
    front = run(command, config(PRODUCT, more=CASES + more))
    a = np.array([x["a"] for x in front["x"]])
    np.testing.assert_allclose(front["fun"], np.column_stack((2 * a, (7 * a - 9) ** 2)))


FILES = """
command = "sh {solver} {table} {case}.out"
template = { from = "{deck}", to = "deck.in" }
copy = [{ from = "{rain}", to = "rain.dat" }]
value = { file = "{case}.out", over_cases = "sum" }
[cases.june]
solver = "model.sh"
table = "tables/june.txt"
deck = "june.tpl"
rain = "june.dat"
day = 2024-06-03
wet = true
note = '''one {a}
two'''
[cases.july]
solver = "model.sh"
table = "tables/july.txt"
deck = "july.tpl"
rain = "july.dat"
day = 2024-07-09T06:30:00
"""


def write_files():
    write(
        model_sh="echo $(( $(cat $1) + $(cat rain.dat) )) > $2",
        june_tpl="{note}\n{day:%d.%m.%Y} {wet} {a}",
        july_tpl="{day} {a}",
        june_dat="1",
        july_dat="20",
        tables__june_txt="300",
        tables__july_txt="4000",
    )
    return config(FILES)


def test_constants_name_files_and_survive_a_resume(command):
    result = run(command, write_files())
    assert result["outputs"] == {"value.june": 301, "value.july": 4020}
    result = run(command, "resume", "run.h5", "--steps", 3)
    a = result["x"]["a"]
    assert Path("run.h5.best/june/deck.in").read_text() == f"one {{a}}\ntwo\n03.06.2024 true {a}"
    assert Path("run.h5.best/july/deck.in").read_text() == f"2024-07-09 06:30:00 {a}"

    _, out, _ = command("check", "run.toml", "--keep", "kept")
    assert "case         june" in out
    assert "3* 03.06.2024 true" in out
    assert Path("kept/july/july.out").read_text() == "4020\n"


def test_a_resume_notices_any_changed_file_or_constant(command):
    run(command, write_files())
    for name in ("june.dat", "july.dat", "tables/june.txt", "june.tpl", "run.toml"):
        before = Path(name).read_text()
        Path(name).write_text(before.replace("06-03", "06-04") + "\n")
        code, _, err = command("resume", "run.toml", "--steps", 3)
        assert code == 2
        assert {"june.tpl": "template", "run.toml": "cases.june.day"}.get(name, f"{name} changed") in err
        Path(name).write_text(before)


@pytest.mark.parametrize(
    ("program", "more", "message"),
    [
        (PRODUCT, CASES, "program.value differs from case to case"),
        (PRODUCT + MEAN, CASES + "[constraints]\nc = { formula = 'a * load' }", "constraints.c differs"),
        (
            PRODUCT,
            CASES + "[observations.g]\nmeasured = 1\nsimulated.pattern = 'y'",
            "observations.g differs",
        ),
        (PRODUCT + MEAN, CASES + "[cases.none]", "uses load, which the case none lacks"),
        (PRODUCT + MEAN, CASES + "k = 1\n[outputs]\no.formula = 'k'", "uses k, which the case low lacks"),
        (PRODUCT + MEAN + "copy = '{f}'", CASES + "f = 'run.toml'", "uses f, which the case low lacks"),
        (PRODUCT + MEAN + "copy = '{a}'", CASES, "unknown constant 'a'"),
        (PRODUCT + MEAN, CASES + "a = 1", "a is both a variable and a constant"),
        (PRODUCT + "value.case = 'hihg'", CASES, "Did you mean 'high'"),
        ("command = 'echo {a}'\n" + MEAN, "", "there are no [cases]"),
        (PRODUCT + "value = { case = 'low', over_cases = 'max' }", CASES, "not both"),
        ("", CASES, "names nothing to optimise"),
        (PRODUCT + MEAN, CASES + "max_evals = 5", "max_evals is inside [cases.high]"),
        (PRODUCT + MEAN, CASES + "timeout = 5", "Move it to [program]"),
        (PRODUCT + MEAN, CASES + "k = [1]", "cases.high.k must be a finite number"),
        (PRODUCT + MEAN, CASES + "[cases.'../up']\nload = 1", "cannot name a folder"),
        (PRODUCT + MEAN, CASES + "[cases.LOW]\nload = 1", "would share a folder"),
        (PRODUCT + MEAN, CASES + "[outputs]\nvalue.pattern = 'y'", "both be recorded as value.low"),
        (PRODUCT + MEAN, CASES + "k = 'x'\n[outputs]\no = { formula = 'k', case = 'high' }", "not a number"),
        (
            PRODUCT + "value = { formula = 'y / load', over_cases = 'max' }",
            CASES + "[outputs]\ny = { pattern = 'y', over_cases = 'max' }",
            "y is already combined",
        ),
    ],
)
def test_refusals(command, program, more, message):
    code, _, err = command("check", config(program, more=more))
    assert code == 2
    assert message in err


def test_cases_need_a_command(command):
    write(run_toml=f"function = 'sphere'\n{CASES}")
    code, _, err = command("run.toml")
    assert code == 2
    assert "[cases] are runs of a program" in err


def test_cases_that_repeat_another_or_are_not_read_are_pointed_out(command, caplog):
    code, _, err = command("check", config("command = 'echo {a}'\nvalue.case = 'low'", more=CASES))
    assert code == 0
    assert "the cases low and high give the program the same input" in err + caplog.text
    assert "the case high is run, but nothing reads it" in err + caplog.text


def test_only_the_failed_case_is_retried(command):
    text = "echo $1 >> $here/calls\n[ $1 = high ] && mkdir $here/once && exit 3\necho $3"
    assert command("check", config(script(text, "retries = 1"), more=CASES))[0] == 0
    assert lines_of(Path("calls")) == ["low", "high", "high"]


@pytest.mark.long
def test_the_timeout_is_for_each_case(command):
    assert command("check", config(script("sleep 0.6; echo $3", "timeout = 1.1"), more=CASES))[0] == 0


@pytest.mark.parametrize(
    ("failure", "cause"),
    [("exit 3", "exited with status 3"), ("exit 0", "printed nothing"), ("sleep 60", "timed out")],
)
def test_a_failure_names_its_case_and_ends_the_others(command, tmp_path, failure, cause):
    text = f"[ $1 = low ] && {{ sleep 0.2; {failure}; }}\nsetsid sleep 60 &\nsleep 60"
    timeout = "timeout = 0.5" if "sleep" in failure else ""
    code, _, err = command("check", config(script(text, timeout), "ranks_per_evaluation = 2", more=CASES))
    assert code == 1
    assert "case low: " in err
    assert cause in err
    [kept] = Path().glob("check-*/*/*")
    assert sorted(path.name for path in kept.iterdir()) == ["high", "low"]
    wait_for(lambda: not running_in(tmp_path), seconds=5)


@pytest.mark.ranks
def test_cases_run_side_by_side_and_once_each():
    text = "began=$(date +%s.%N); sleep 0.3; echo $3 $1 $began $(date +%s.%N) >> $here/times; echo $3"
    file = config(
        script(text), "max_evals = 4\nranks_per_evaluation = 2", more=CASES + "[cases.mid]\nload = 3"
    )
    result = answer(cli(file, "--json", ranks=2))
    rows = [line.split() for line in lines_of(Path("times"))]
    assert len(rows) == 3 * result["nfev"]
    for a in {row[0] for row in rows}:
        spans = {case: (float(began), float(ended)) for x, case, began, ended in rows if x == a}
        assert max(spans["low"][0], spans["high"][0]) < min(spans["low"][1], spans["high"][1])
        assert spans["mid"][0] > min(spans["low"][1], spans["high"][1])  # two at a time


def slots(hosts, cases, words=("solver",), launcher=None):
    """Return how the first command is started in each slot, and the warnings."""
    constants = {f"case{k}": {} for k in range(cases)}
    settings = ProgramSettings([words], Path(), launcher=launcher, cases=constants)
    placement = Placement([RankLocation(host, host, (core,)) for core, host in enumerate(hosts)], False)
    warnings = []
    found = slots_of(settings, Surroundings(None, 1, True, bool, warnings.append, placement))
    return [" ".join(slot.launched([["solver"]])[0]) for slot in found], " ".join(warnings)


def test_ranks_are_shared_equally():
    here = socket.gethostname()
    starts, warnings = slots([here] * 4, 3)
    assert [start.split()[-2:] for start in starts] == [[f"{here}={core}", "solver"] for core in range(3)]
    assert "mpirun" not in " ".join(starts)
    assert "leaves 1 of each group idle" in warnings

    starts, warnings = slots([here] * 4, 2, ("{launcher}", "solver"))
    assert all("mpirun -n 2" in start for start in starts)
    assert (starts[1].split()[-2], warnings) == (f"{here}=2,3", "")
    assert "If the program is serial, set ranks_per_evaluation = 2" in slots([here] * 4, 2)[1]
    with pytest.raises(ValueError, match="2 cases cannot share equally"):
        slots([here] * 5, 2)


def test_a_case_on_another_host_is_started_there(monkeypatch):
    """The words are only built. Nothing is started."""
    hosts = [socket.gethostname(), "other"]
    (near, far), _ = slots(hosts, 2)
    assert "mpirun" not in near
    assert "mpirun -n 1" in far
    assert "other:1" in far
    assert slots(hosts, 2, launcher=["go", "{ranks}", "{hosts}"])[0][1].startswith("go 1 other ")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "2")
    assert "--ntasks=1 --nodelist=other" in slots(hosts, 2)[0][1]


@pytest.mark.ranks
@pytest.mark.long
@pytest.mark.parametrize("driver", ["asynchronous = false", "asynchronous = true"])
def test_a_killed_run_resumes(tmp_path, driver):
    text = 'echo $1 >> $here/calls; sleep 0.05; awk "BEGIN { print ($3 - 1.3) ^ 2 * $2 }"'
    file = config(script(text), f"max_evals = 24\nranks_per_evaluation = 2\n{driver}", more=CASES)
    with started("-m", "ppso_mpi", file, ranks=2) as process:
        wait_for(lambda: len(lines_of(Path("calls"))) > 14)
        kill(ranks_of(process))
        process.wait()
    wait_for(lambda: not running_in(tmp_path), seconds=10)
    resumed = answer(cli("resume", "run.h5", "--json", ranks=4))
    assert len(lines_of(Path("calls"))) <= 2 * (resumed["nfev"] + 1)
    for evaluation in load_evaluations("run.h5"):
        assert evaluation.fun == pytest.approx(3.5 * (evaluation.x["a"] - 1.3) ** 2, rel=1e-5)
    assert {path.name for path in Path("run.h5.best").iterdir()} == {"low", "high", "ppso-mpi-best.json"}
    if "false" in driver:
        assert bits(resumed) == bits(answer(cli(file, "--json", "--out", "whole.h5", ranks=2)))
