"""The command `report`."""

import argparse
from pathlib import Path

from ppso_mpi.cli.start_up import end_start_up
from ppso_mpi.config.file import run_file_of
from ppso_mpi.errors import InputError
from ppso_mpi.report.page import page
from ppso_mpi.report.run_data import Run


def command(options: argparse.Namespace) -> int:
    end_start_up()
    run = Run(path := run_file_of(options.file))
    out = Path(options.out).expanduser() if options.out else Path(path).expanduser().with_suffix(".html")
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report is a web page, so its name must end in .html, unlike {out}.")
    if not out.parent.is_dir():
        raise InputError(f"there is no folder {out.parent}. Choose another --out.")
    text = page(run)
    try:
        out.write_text(text, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"cannot write {out} ({error.strerror}). Choose another --out.") from None
    print(f"wrote {out}")
    return 0
