"""A folder on the host's own disk, in which a rank's evaluations run in place of OUT.work."""

import os
import re
import socket
import tempfile
from pathlib import Path

from ppso_mpi.errors import InputError
from ppso_mpi.models.model import Placement

_VARIABLE = re.compile(r"\$\w+|\$\{\w+\}")


def make_scratch_folder(scratch: str, config_folder: Path, placement: Placement | None) -> Path:
    """Make a new folder inside `scratch`, which is as the user wrote it, and return it.

    Its environment variables are filled in only now, since each host and each job may have other values.
    """
    _refuse_several_hosts(placement)
    host = socket.gethostname()
    for variable in _VARIABLE.findall(scratch):
        if not os.environ.get(variable.strip("${}")):
            raise InputError(
                f"scratch is {scratch}, but {variable} is not set on {host}. Set it in the job script, or "
                "give a folder such as --scratch /tmp."
            )
    parent = config_folder / Path(os.path.expandvars(scratch)).expanduser()
    try:
        parent.mkdir(parents=True, exist_ok=True)
        # Named like a run's own folder, so that no `copy` takes it for an input.
        return Path(tempfile.mkdtemp(prefix="ppso-mpi-", suffix=".h5.work", dir=parent))
    except OSError as error:
        raise InputError(
            f"cannot make a folder in {parent} on {host} ({error.strerror}). Choose another scratch folder."
        ) from None


def _refuse_several_hosts(placement: Placement | None) -> None:
    hosts = sorted({location.host for location in placement.locations}) if placement else []
    if len(hosts) > 1:
        raise InputError(
            f"scratch is one host's own disk, but a group of ranks_per_evaluation lies on {hosts[0]} and "
            f"{hosts[1]}. Make the ranks on each host a multiple of it, or leave out scratch."
        )
