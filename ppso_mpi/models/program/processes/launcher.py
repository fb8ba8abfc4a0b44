"""Starting a parallel program on the cores of its evaluation's group."""

import collections
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from ppso_mpi.errors import InputError
from ppso_mpi.models.model import Placement
from ppso_mpi.models.program.processes import pin
from ppso_mpi.models.program.template import Template

MARK = "{launcher}"  # as the first word of a command
_LAUNCHERS = ("mpirun", "mpiexec", "srun")


class Launcher:
    def __init__(self, placement: Placement, own: Sequence[str] | None) -> None:
        """`own` is the config's launcher, if it has one."""
        cores: dict[str, set[int]] = {}
        for seat in placement.seats:
            cores.setdefault(seat.host, set()).update(seat.cores)
        lists = {host: ",".join(map(str, sorted(each))) for host, each in cores.items()}
        table = " ".join(f"{host}={each}" for host, each in lists.items())
        self._pin = [sys.executable, "-I", "-S", pin.__file__, table]
        self._nodes = nodes = [seat.node for seat in placement.seats]
        self._ranks, self._slots = str(len(nodes)), collections.Counter(nodes)
        self.environment: dict[str, str | None] = {"PPSO_RANKS": self._ranks}  # None removes a variable
        if own is not None:
            values = {"ranks": len(nodes), "hosts": ",".join(nodes), "cores": next(iter(lists.values()))}
            self._words = [*self._pin, *(Template(word, values, "the launcher").fill(values) for word in own)]
        elif len(nodes) == 1:
            self._words = self._pin
        else:
            self._words = [*(self._srun() if _is_under_srun() else self._mpirun()), *self._pin]

    def _srun(self) -> list[str]:
        kind = "pmix" if "PMIX_RANK" in os.environ else "pmi2"
        words = ["srun", "--overlap", "--whole", "--cpu-bind=none", "--kill-on-bad-exit", f"--mpi={kind}"]
        if len(self._slots) == 1:
            return [*words, "--nodes=1", f"--ntasks={self._ranks}", f"--nodelist={self._nodes[0]}"]
        return [
            *words,
            f"--ntasks={self._ranks}",
            "--distribution=arbitrary",
            f"--nodelist={','.join(self._nodes)}",
        ]

    def _mpirun(self) -> list[str]:
        path = shutil.which("mpirun") or shutil.which("mpirun", path=str(Path(sys.executable).parent))
        if not path:
            raise InputError(
                "there is no mpirun on PATH to start the program with. Set `launcher` in [program]."
            )
        version = subprocess.run([path, "--version"], capture_output=True, text=True, check=False).stdout
        words, is_local = [path, "-n", self._ranks, "--bind-to", "none"], len(self._slots) == 1
        hosts = ",".join(f"{node}:{count}" for node, count in self._slots.items())
        # By these, mpirun would find a Slurm job, and wait for cores that our own ranks hold.
        self.environment |= (
            dict.fromkeys(("SLURM_JOBID", "SLURM_NODELIST")) if is_local else {"SLURM_OVERLAP": "1"}
        )
        if "Open MPI" in version or "OpenRTE" in version:
            words += ["--oversubscribe", *["--allow-run-as-root"] * (os.geteuid() == 0)]
            return words if is_local else [*words, "--host", hosts]
        return words if is_local else [*words, "-hosts", hosts]

    def start(self, command: list[str], is_parallel: bool) -> list[str]:
        return [*(self._words if is_parallel else self._pin), *command]


def _is_under_srun() -> bool:
    """An mpirun inside a Slurm job starts its helpers with srun, so its ranks have that variable too."""
    by_mpirun = "OMPI_COMM_WORLD_SIZE" in os.environ or "MPI_LOCALRANKID" in os.environ
    return "SLURM_STEP_NUM_TASKS" in os.environ and not by_mpirun


def parallel_commands(commands: Sequence[Sequence[str]], ranks: int, has_own: bool) -> list[bool]:
    """Which of the commands the launcher starts."""
    marked = [words[0] == MARK for words in commands]
    names = (Path(words[words[0] == MARK]).name for words in commands)
    if ranks > 1 and not has_own and (name := next((each for each in names if each in _LAUNCHERS), None)):
        raise InputError(
            f"with ranks_per_evaluation, ppso-mpi starts the program's ranks. Take {name} and its flags out "
            f"of the command, or move them to `launcher` in [program]."
        )
    if len(commands) > 1 and not any(marked) and ranks > 1:
        raise InputError(
            f"there are several commands. Write {MARK} before each one that runs on several ranks."
        )
    return marked if any(marked) else [len(commands) == 1] * len(commands)
