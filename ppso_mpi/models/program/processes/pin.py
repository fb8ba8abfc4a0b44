"""A script that binds itself to some cores, and then becomes a command.

    python pin.py "HOST=0,1 OTHER_HOST=4,5" COMMAND [ARGUMENT ...]

Launchers differ in how they bind processes, and this works under all. It imports nothing of the package.
"""

import contextlib
import os
import signal
import sys


def _bind_to_cores(core_table: str) -> None:
    """Keep this process to its host's cores, if the table has the host and the system allows it."""
    cores_by_host = dict(entry.split("=") for entry in core_table.split())
    with contextlib.suppress(AttributeError, KeyError, OSError):
        cores = cores_by_host[os.uname().nodename]
        os.sched_setaffinity(0, map(int, cores.split(",")))


def _become(command: list[str]) -> None:
    """Replace this process with the command."""
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores them, and the command would too
        signal.signal(number, signal.SIG_DFL)
    program = command[0]
    try:
        os.execvp(program, command)
    except OSError as error:
        sys.exit(f"{program} could not be started: {error.strerror}")


if __name__ == "__main__":
    _bind_to_cores(core_table=sys.argv[1])
    _become(command=sys.argv[2:])
