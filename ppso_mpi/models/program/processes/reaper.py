"""A script that waits for its parent to go, by whatever means, and then clears up after its evaluations.

    python reaper.py MARK [FOLDER ...]

It ends the processes that bear the mark, and removes their shared memory and the folders.
"""

import signal
import subprocess
import sys
from pathlib import Path


def start_reaper(mark: str, scratch: Path | None = None) -> subprocess.Popen[bytes]:
    """Start this script. Its `communicate` has it clear up now."""
    folders = [str(scratch)] if scratch else []
    # -P keeps this folder, with its modules' common names, off its import path.
    return subprocess.Popen(
        [sys.executable, "-P", __file__, mark, *folders],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def _clear_up_after_parent(mark: str, folders: list[str]) -> None:
    # A scheduler signals every process of a job, and this one must be the last to go.
    for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    package_home = str(Path(__file__).parents[4])
    if package_home not in sys.path:  # the package is not installed
        sys.path.insert(0, package_home)
    from ppso_mpi.models.program.processes.shared_memory import NewSegments

    segments = NewSegments()
    sys.stdin.buffer.read()  # until the parent's end closes

    from ppso_mpi.models.program.files.folders import remove_folder
    from ppso_mpi.models.program.processes.ending import end_marked

    end_marked((mark,))
    segments.remove_unused()
    for folder in folders:
        remove_folder(Path(folder))


if __name__ == "__main__":
    _clear_up_after_parent(mark=sys.argv[1], folders=sys.argv[2:])
