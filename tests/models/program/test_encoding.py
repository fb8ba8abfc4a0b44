"""Accented letters in a config file, when Python is held to an ASCII locale."""

from pathlib import Path

import pytest
from support import answer, cli, config, python, write

ASCII_LOCALE = {"LC_ALL": "C", "PYTHONUTF8": 0, "PYTHONCOERCECLOCALE": 0}
VARIABLES = 'a = [1, 2]\nc = { choices = ["plain", "é"] }'
ECHO = 'command = "echo {a}"\n'


def in_ascii(*arguments):
    return python("-X", "utf8=0", "-m", "ppso_mpi", *arguments, env=ASCII_LOCALE)


def assert_one_clear_message(done):
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    assert "\\xe9" in done.stderr
    assert "Set PYTHONUTF8=1" in done.stderr


@pytest.mark.parametrize(
    "program",
    [
        'command = "./é.sh {a}"',
        'command = "echo é {a}"',
        'command = "echo é={a}"',
        'command = "echo {c} {a}"',
        'commands = ["true", "sh é.sh {a}"]',
        ECHO + 'template = "é.sh"',
        ECHO + 'template = "plain.txt"\ninput = "é"',
        ECHO + 'copy = ["é.sh"]',
        ECHO + 'copy = [".", "!é.sh"]',
        ECHO + 'copy = [{ from = "plain.txt", to = "é" }]',
        ECHO + 'value = { file = "é.out" }',
        ECHO + 'launcher = "env NAME=é"',
        ECHO + '[observations.q]\nmeasured = { file = "é.csv", column = "y" }\nsimulated = { pattern = "^" }',
    ],
)
def test_a_letter_that_cannot_be_passed_on_is_refused_at_once(program):
    write(é_sh="echo $1", é_csv="y\n1.5\n", plain_txt="")
    assert_one_clear_message(in_ascii("check", config(program, variables=VARIABLES)))


def test_an_accented_run_file_is_refused_at_once():
    path = Path(config(ECHO))
    path.write_text(path.read_text().replace("run.h5", "é.h5"))
    assert_one_clear_message(in_ascii("run.toml"))


def test_the_advice_works_and_a_resume_gives_it_too():
    write(é_sh="echo $1")
    config('command = "sh é.sh {a}"')
    assert cli("run.toml", env=ASCII_LOCALE | {"PYTHONUTF8": 1}).returncode == 0
    assert_one_clear_message(in_ascii("run.toml", "--resume", "--steps", 3))


def test_letters_that_are_not_passed_on_need_no_locale():
    write(dé__sim_sh="echo coût = $1", dé__in_tpl="é {c}")
    program = 'command = "sh sim.sh {débit}"\ntemplate = "in.tpl"\nvalue = { pattern = "coût =" }'
    Path(config(program, variables='"débit" = [1, 2]\nc = "é"')).rename("dé/run.toml")
    result = answer(in_ascii("dé/run.toml", "--json"))
    assert result["fun"] == result["x"]["débit"]
    assert Path("dé/run.h5.best/in").read_bytes() == "é é".encode()


def test_a_resume_is_refused_as_a_run_is():
    answer(cli(config('command = "env NAME=é echo {a}"'), "--json", env={"PYTHONUTF8": 1}))
    assert_one_clear_message(in_ascii("resume", "run.h5", "--steps", 3))
