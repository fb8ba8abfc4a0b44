"""Run as a script: keep to this host's cores in a table, and become the command that follows.

Launchers differ in how they bind processes, and this works under all. It imports nothing of the package.
"""

import contextlib
import os
import signal
import sys

if __name__ == "__main__":
    table = dict(entry.split("=") for entry in sys.argv[1].split())
    with contextlib.suppress(AttributeError, KeyError, OSError):
        os.sched_setaffinity(0, map(int, table[os.uname().nodename].split(",")))
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores them, and the command would too
        signal.signal(number, signal.SIG_DFL)
    try:
        os.execvp(sys.argv[2], sys.argv[2:])
    except OSError as error:
        sys.exit(f"{sys.argv[2]} could not be started: {error.strerror}")
