"""An evaluation sees its own inputs only, and never changes the user's files."""

import json
import os
import shutil
from pathlib import Path

import pytest
from support import cli, config, lines_of, users_files, write

from ppso_mpi import load, load_evaluations


def assert_each_value_is_its_own(path="run.h5"):
    """For programs that return the variable a."""
    evaluations = load_evaluations(path)
    assert len(evaluations) >= 6
    assert [each.fun for each in evaluations] == [each.x["a"] for each in evaluations]


def solve(command, *flags):
    before = users_files()
    code, out, err = command("run.toml", "--quiet", *flags)
    assert users_files() == before
    return code, out + err


@pytest.mark.ranks
@pytest.mark.parametrize("word", ["model.rpt", "./model.rpt", "--report=model.rpt", "{here}/model.rpt"])
@pytest.mark.long
def test_a_leftover_output_named_in_the_command(word, tmp_path):
    write(sim_sh="f=${2#*=}; echo $1 > $f; sleep 0.05; cat $f", model_rpt="0.01\n")
    config(f'command = "sh sim.sh {{a}} {word.format(here=tmp_path)}"')
    before = users_files()
    done = cli("run.toml", ranks=2)
    assert (done.returncode, users_files()) == (2, before)
    assert "model.rpt" in done.stderr
    assert not Path("run.h5").exists()


@pytest.mark.parametrize("fix", ['copy = ["!model.rpt"]', 'value = { file = "model.rpt" }'])
def test_a_leftover_output_that_the_config_knows_of(command, fix):
    write(sim_sh="echo $1 >> $2; head -1 $2", model_rpt="0.01\n")
    config(f'command = "sh sim.sh {{a}} model.rpt"\n{fix}')
    assert solve(command)[0] == 0
    assert_each_value_is_its_own()


@pytest.mark.parametrize(
    ("word", "copy"),
    [
        ("model/main.nam", '"model"'),
        ("./model/../model/main.nam", '"model/"'),
        ("{here}/model/main.nam", '"model"'),
        ("model/main.nam", '{ link = "model" }'),
        ("model/main.nam", '"."'),
        ("model/main.nam", ""),
    ],
)
def test_a_word_inside_a_folder_means_the_evaluations_own_copy(command, word, copy, tmp_path):
    write(
        sim_sh="cat $(dirname $1)/$(cat $1)", model__main_nam="par.dat", model__par_dat="0.01", par_tpl="{a}"
    )
    words = f"sh sim.sh {word.format(here=tmp_path)}"
    config(f'command = "{words}"\ntemplate = "par.tpl"\ninput = "model/par.dat"\ncopy = [{copy}]')
    assert solve(command)[0] == 0
    assert_each_value_is_its_own()


def test_a_named_deck_finds_its_neighbours_and_writes_beside_itself(command):
    write(main_cir="", offset_lib="0", par_inc="0.01", par_tpl="{a}", main_out="0.01", main_tmp="mine")
    write(sim_sh="cd $(dirname $1); echo > main.tmp; cat offset.lib par.inc > main.out")
    config(
        'command = "sh sim.sh main.cir"\ntemplate = "par.tpl"\ninput = "par.inc"\nvalue = {file = "main.out"}'
    )
    assert solve(command)[0] == 0
    assert_each_value_is_its_own()


@pytest.mark.parametrize(
    "copy", ['"model"', '{ link = "model" }', '{ from = "model/fit.out", to = "model/fit.out" }']
)
def test_an_old_result_in_a_copied_folder_is_no_result(command, copy):
    write(sim_sh="case $1 in 1.[0-4]*) ;; *) echo $1 > model/fit.out;; esac", model__fit_out="0.01")
    config(
        f'command = "sh sim.sh {{a}}"\ncopy = [{copy}]\nvalue = {{ file = "model/fit.out" }}',
        'steps=3\non_error="skip"',
    )
    assert solve(command)[0] == 0
    assert load("run.h5").fun >= 1.5
    assert "did not write model/fit.out" in load("run.h5").message


def test_the_whole_folder_is_copied_without_any_runs_files(command):
    write(sim_sh="ls -A > listing; cat a.in", a_in_tpl="{a}", notes_txt="")
    config('command = "sh sim.sh"\ntemplate = "a.in.tpl"\ncopy = ["."]')
    for out in ("earlier.h5", "run.h5"):
        assert solve(command, "--out", out)[0] == 0
    assert_each_value_is_its_own()
    assert set(lines_of(Path("run.h5.best/listing"))) == {"listing", "a.in", *users_files()}
    write(run_log="what a redirection leaves")
    assert solve(command, "--resume", "--steps", 3)[0] == 0


def test_globs_links_and_new_names(command):
    write(data__a_dat="", data__b_dat="", data__c_txt="", deep__er__d_csv="", big_msh="", old_txt="")
    write(sim_sh="find . -type f -o -type l | sort > ../../listing.h5; test -L big.msh && echo $1")
    globs = '"data/*.dat", "!b.dat", "deep/**/*.csv"'
    tables = '{ link = "big.msh" }, { from = "old.txt", to = "in/new.txt" }'
    config(f'command = "sh sim.sh {{a}}"\ncopy = [{globs}, {tables}]')
    assert solve(command)[0] == 0
    assert lines_of(Path("listing.h5")) == ["./a.dat", "./big.msh", "./er/d.csv", "./in/new.txt"]


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ('copy = ["one/x.dat", "two/x.dat"]', "would both be copied to x.dat"),
        ('copy = ["*/x.dat"]', "would both be copied to x.dat"),
        ('copy = ["*.msh"]', "matches no file"),
        ('copy = ["pipe"]', "no regular file"),
        ('copy = [{ from = "one", to = "../one" }]', "must lie inside"),
        ('template = ["one/x.dat", "two/x.dat"]', "would both be written to x.dat"),
        ('template = ["one/x.dat", "two/x.dat"]\ninput = "y"', "give each a `to`"),
        ('template = "one/x.dat"\ninput = "two"\ncopy = ["two"]', "also a copied folder"),
    ],
)
def test_nothing_is_dropped_or_replaced_in_silence(command, program, message):
    write(one__x_dat="1", two__x_dat="2")
    os.mkfifo("pipe")
    code, _, err = command(config(f'command = "echo {{a}}"\n{program}'))
    assert (code, err.count("\n")) == (2, 1)
    assert message in err


def test_writing_through_a_link_stops_the_run(command):
    write(mesh_dat="mesh", sim_sh="echo more >> mesh.dat; echo $1")
    code, _, err = command(config('command = "sh sim.sh {a}"\ncopy = [{ link = "mesh.dat" }]'))
    assert code == 2
    assert "mesh.dat changed during the run" in err


def test_a_log_named_by_its_full_path_may_grow(command, tmp_path):
    write(sim_sh="echo $1 >> $2; echo $1", calls="earlier\n")
    config(f'command = "sh sim.sh {{a}} {tmp_path}/calls"')
    assert command("run.toml")[0] == command("resume", "run.h5", "--steps", 3)[0] == 0
    assert len(lines_of(Path("calls"))) == 1 + load("run.h5").nfev


def test_the_programs_own_stdout_txt_is_kept_apart(command):
    write(sim_sh="echo $1 > stdout.txt; echo 0.01")
    assert command(config('command = "sh sim.sh {a}"\nvalue = { file = "stdout.txt" }'))[0] == 0
    assert_each_value_is_its_own()


def test_a_filled_input_that_is_never_read(command, caplog):
    write(rc_tpl="{a}", rc_cir="0.5")
    code, out, _ = command(config('command = "cat rc.cir"\ntemplate = "rc.tpl"'))
    assert code == 0
    assert "all gave the same value" in caplog.text
    assert "did not read rc," in caplog.text
    assert "Every evaluation gave the same value" in out


@pytest.mark.parametrize("move", [shutil.copytree, shutil.move])
@pytest.mark.parametrize("source", ['command = "sh sim.sh {a}"', 'objective = "moved_model.py:f"'])
@pytest.mark.parametrize("out", ["run.h5", "runs/run.h5"])
def test_paths_follow_the_run_file(command, monkeypatch, move, source, out):
    write(old__sim_sh="echo $0 >> $CALLS; echo $1")
    Path("old/moved_model.py").write_text(
        "import os\ndef f(x):\n    os.system(f'echo {__file__} >> $CALLS')\n    return x['a']"
    )
    sizes = "steps = 1\nswarms = 2\nparticles = 1"
    write(old__run_toml=f'out = "{out}"\n{sizes}\n{source}\n[variables]\na = [1, 2]')
    monkeypatch.setenv("CALLS", os.devnull)
    assert command("old/run.toml")[0] == 0
    move("old", "new")
    monkeypatch.setenv("CALLS", str(Path("calls").absolute()))
    assert command("resume", f"new/{out}", "--steps", 3)[0] == 0
    assert {Path(line).parent.name for line in lines_of(Path("calls"))} == {"new"}


def test_a_run_file_moved_alone_finds_the_old_folder(command):
    write(sim_sh="echo $1")
    assert command(config('command = "sh sim.sh {a}"'))[0] == 0
    Path("archive").mkdir()
    shutil.move("run.h5", "archive")
    assert command("resume", "archive/run.h5", "--steps", 3)[0] == 0


@pytest.mark.parametrize("changed", ["data/seen.dat", "data/new.dat", "named.dat", "sim.sh", "a.in.tpl"])
@pytest.mark.parametrize("again", [("run.toml", "--resume"), ("resume", "run.h5")])
def test_changed_inputs_are_refused_by_name(command, changed, again):
    write(sim_sh="cat a.in", a_in_tpl="{a}\n", data__seen_dat="1", named_dat="")
    assert command(config('command = "sh sim.sh named.dat"\ntemplate = "a.in.tpl"\ncopy = ["data"]'))[0] == 0
    with Path(changed).open("a") as file:
        file.write("\n")
    saved = Path("run.h5").read_bytes()
    code, _, err = command(*again, "--steps", 3)
    assert (code, Path("run.h5").read_bytes()) == (2, saved)
    assert changed.replace("a.in.tpl", "template") in err
    assert "add --allow-changed-inputs" in err
    assert command(*again, "--steps", 3, "--allow-changed-inputs")[0] == 0
    assert command(*again, "--steps", 4)[0] == 0


def test_a_script_may_be_mended_after_a_crash(command):
    write(sim_sh='[ "$(ls ../../run.h5.evals 2>/dev/null)" ] && exit 1; echo $1')
    assert command(config('command = "sh sim.sh {a}"'))[0] == 1
    write(sim_sh="echo $1")
    assert command("resume", "run.h5")[0] == 0
    assert_each_value_is_its_own()


def test_the_best_folder_is_that_of_the_result(command):
    write(sim_sh="awk '{ printf \"%.1f\\n\", $1 }' a.in | tee result", a_in_tpl="{a}")
    code, out, _ = command(config('command = "sh sim.sh"\ntemplate = "a.in.tpl"', "steps = 6"))
    result = load("run.h5")
    assert sum(each.fun == result.fun for each in load_evaluations("run.h5")) > 1
    assert (code, float(Path("run.h5.best/a.in").read_text())) == (0, result.x["a"])
    assert float(Path("run.h5.best/result").read_text()) == result.fun
    assert json.loads(Path("run.h5.best/ppso-mpi-best.json").read_text())["x"] == result.x
    assert "run.h5.best" in out
    assert not Path("run.h5.work").exists()


def test_a_folder_of_the_users_is_never_taken_for_the_best(command):
    write(run_h5_best__thesis_txt="mine")
    assert command(config('command = "echo {a}"'), "--force")[0] == 2
    assert Path("run.h5.best/thesis.txt").exists()


@pytest.mark.parametrize(("skipped_call", "code"), [(1, 2), (3, 0)])
def test_an_old_result_that_a_later_command_reads(command, skipped_call, code, tmp_path):
    count = f"$(echo >> {tmp_path}/calls; wc -l < {tmp_path}/calls)"
    write(sim_sh=f"[ {count} = {skipped_call} ] || echo $1 > m/out", m__out="0.01")
    config('commands = ["sh sim.sh {a}", "cat m/out"]\ncopy = ["m"]', 'steps = 2\non_error = "skip"')
    done = command("run.toml")
    assert (done[0], "m/out" in done[1] + done[2]) == (code, True)
    assert code or (load("run.h5").fun >= 1 and load("run.h5").failures == 1)


def test_a_filled_input_may_have_the_name_of_a_named_files_folder(command):
    write(sim_sh="cat $1 model", model__title_txt="title\n", model_tpl="{a}")
    config('command = "sh sim.sh model/title.txt"\ntemplate = "model.tpl"')
    assert solve(command)[0] == 0
    assert_each_value_is_its_own()
