"""The command `init`."""

import argparse
import importlib.resources
import shlex
from pathlib import Path

from ppso_mpi.errors import InputError


def command(options: argparse.Namespace) -> int:
    given = Path(options.file)
    config = given if given.suffix.lower() == ".toml" else given / "run.toml"
    targets = {"run.toml": config, "simulator.py": config.with_name("simulator.py")}
    for target in targets.values():
        if target.exists() and not options.force:
            raise InputError(f"{target} already exists. Name another folder, or overwrite it with --force.")
    try:
        config.parent.mkdir(parents=True, exist_ok=True)
        for name, target in targets.items():
            target.write_bytes(
                (importlib.resources.files("ppso_mpi.cli") / "starter_files" / name).read_bytes()
            )
    except OSError as error:
        raise InputError(
            f"cannot write to {config.parent} ({error.strerror}). Name another folder."
        ) from None
    print(f"Wrote {config} and {targets['simulator.py']}. Try them as they are:")
    print(f"  ppso-mpi check {shlex.quote(str(config))}")
    print(f"  mpirun -n 8 python -m ppso_mpi {shlex.quote(str(config))}")
    return 0
