"""The files and folders that lie beside a run file, and what becomes of them when it is renamed or replaced.

They are named after the run file, as `run.h5.evals` is. Each file of a log has its run's id in its name, so a
run file that has been renamed can still find its own.
"""

import glob
import itertools
import shlex
import shutil
from pathlib import Path

from ppso_mpi.errors import InputError
from ppso_mpi.models.program.files.folders import best_record
from ppso_mpi.storage.atomic import beside
from ppso_mpi.storage.lock import is_in_use

_SUFFIXES = ("prev", "best", "work", "evals")  # the log is moved last, since it says whose the others are


def _log_pattern(run_id: str) -> str:
    return f"{glob.escape(run_id)}[-.]*.jsonl"  # its own evaluations, and any that it has reused


def log_files(path: Path, run_id: str | None = None) -> list[Path]:
    """Return the files of a log that lies beside this path: that of this run, or by default of any."""
    pattern = "*.jsonl" if run_id is None else _log_pattern(run_id)
    return list(beside(path, "evals").glob(pattern))


def has_log(path: Path, run_id: str | None = None) -> bool:
    """Return whether there are any `log_files`."""
    return bool(log_files(path, run_id))


def home_of(run_file: Path, run_id: str) -> Path:
    """Return the path that a run's companions are named after: its own, or the one that it had before."""
    if has_log(run_file, run_id):
        return run_file
    for log_file in sorted(run_file.parent.glob(f"*.evals/{_log_pattern(run_id)}")):
        former = log_file.parent.with_suffix("")
        if not is_in_use(former) and not _holds_run(former, run_id):  # else this is a copy of that
            return former
    return run_file


def _holds_run(path: Path, run_id: str) -> bool:
    """Return whether a file may be this run's. One that cannot be read is given the benefit of the doubt."""
    from ppso_mpi.storage import runfile  # h5py is slow to import

    if not path.exists():
        return False
    try:
        with runfile.opened(path, whole=False) as run:
            return run.settings["id"] == run_id
    except InputError:
        return True


def how_to_reunite(run_file: Path) -> str:
    """Return advice for a run file whose log was not found."""
    name = run_file.name
    return f"If the run file was moved or copied, put its folders beside it, as {name}.evals and {name}.best."


def how_to_reuse(run_file: object) -> str:
    """Return the end of a sentence of advice, for settings that cannot continue this run."""
    quoted = shlex.quote(str(run_file))
    return (
        f"start a new run that keeps its evaluations: --reuse {quoted} --out NEW.h5 (in Python, reuse= and "
        "out=)."
    )


def _present(path: Path) -> list[str]:
    """Return the suffixes of the companions that exist. A `best` folder that is not ours is none."""
    suffixes = [suffix for suffix in _SUFFIXES if beside(path, suffix).exists()]
    return [suffix for suffix in suffixes if suffix != "best" or best_record(beside(path, suffix))]


def move(source: Path, target: Path) -> None:
    """Rename the companions of one path to be those of another, which must have none."""
    for suffix in _present(source):
        beside(source, suffix).rename(beside(target, suffix))


def set_aside(path: Path) -> Path | None:
    """Move any companions of a path out of the way, and return what they are now named after."""
    if not _present(path):
        return None
    # It ends in .h5, by which a program's `copy` knows to leave these folders out.
    candidates = (path.with_name(f"{path.stem}.old-{number}.h5") for number in itertools.count(1))
    free = next(candidate for candidate in candidates if not _present(candidate) and not candidate.exists())
    move(path, free)
    return free


def remove(path: Path, but_for: str) -> None:
    """Remove the previous checkpoint, the log and the kept folders of a run that this one replaces."""
    for stale in (beside(path, "prev"), *set(log_files(path)) - set(log_files(path, but_for))):
        stale.unlink(missing_ok=True)
    if best_record(beside(path, "best")):
        shutil.rmtree(beside(path, "best"), ignore_errors=True)
    for folder in beside(path, "work").glob("held-*"):
        shutil.rmtree(folder, ignore_errors=True)
