"""Starting a parallel program on the cores of its evaluation's group."""

import collections
import os
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from ppso_mpi.errors import InputError
from ppso_mpi.models.model import Placement
from ppso_mpi.models.program.processes import pin
from ppso_mpi.models.program.processes.environment import OPENMP_THREADS, THREAD_VARIABLES
from ppso_mpi.models.program.template import Template

_LAUNCHER_MARK = "{launcher}"  # as a command's first word, it says that the command runs on several ranks
_MPIRUNS = ("mpirun", "mpiexec")
_KNOWN_LAUNCHERS = (*_MPIRUNS, "srun")

# From these, an mpirun would learn the whole job's hosts, and start every program on the first of them.
_HOST_LISTS = (
    *("PBS_NODEFILE", "PBS_ENVIRONMENT"),
    *("LSB_MCPU_HOSTS", "LSB_HOSTS", "LSB_DJOB_HOSTFILE", "LSB_DJOB_RANKFILE", "LSB_AFFINITY_HOSTFILE"),
    *("PE_HOSTFILE", "LOADL_HOSTFILE", "COBALT_NODEFILE", "HYDRA_HOST_FILE", "I_MPI_HYDRA_HOST_FILE"),
)
# With these, an mpirun would wait for cores that our own ranks hold.
_SLURM_JOB = ("SLURM_JOBID", "SLURM_NODELIST")
# With these, srun would confine a step to cores of its own choice, which need not be the group's.
_EXACT_STEP = ("SLURM_EXACT", "SLURM_CPUS_PER_TASK", "SRUN_CPUS_PER_TASK", "SLURM_TRES_PER_TASK")


class Launcher:
    """The words to put before a command, so that it runs on the cores of one group of ranks."""

    def __init__(
        self, placement: Placement, configured: Sequence[str] | None, is_elsewhere: bool = False
    ) -> None:
        """Use the config's launcher if it has `configured` one, and otherwise choose srun or mpirun.

        `is_elsewhere` is true if none of the ranks is on this host. A serial command is then sent too.
        """
        nodes = [location.node for location in placement.locations]  # one for each rank
        cores_by_host = _cores_by_host(placement)
        core_table = " ".join(f"{host}={cores}" for host, cores in cores_by_host.items())
        pinning = [*_restoring_cpus_per_task(), sys.executable, "-I", "-S", pin.__file__, core_table]
        self._is_all_here = _is_one_node(nodes) and not is_elsewhere
        self._first_hosts_cores = next(iter(cores_by_host.values()))
        self._set_variables = {"PPSO_RANKS": str(len(nodes))}
        self._set_variables |= _thread_settings(self._filled(configured or (), nodes))
        self._unset_variables = set(_HOST_LISTS if self._is_all_here else ())
        if (
            self._is_all_here
            and configured
            and any(Path(word).name.startswith(_MPIRUNS) for word in configured)
        ):
            self._unset_variables.update(_SLURM_JOB)

        if is_elsewhere and configured and any("{hosts" in word for word in configured):
            self._serial_prefix = self._filled(configured, nodes[:1]) + pinning
            self._parallel_prefix = self._filled(configured, nodes) + pinning
            return
        self._serial_prefix = self._usual_words(nodes[:1]) + pinning if is_elsewhere else pinning
        if configured is not None:
            self._parallel_prefix = self._serial_prefix + self._filled(configured, nodes)
        elif len(nodes) == 1:
            self._parallel_prefix = self._serial_prefix
        else:
            self._parallel_prefix = self._usual_words(nodes) + pinning

    def _filled(self, configured: Sequence[str], nodes: Sequence[str]) -> list[str]:
        """Return the config's launcher, for one rank on each entry of `nodes`."""
        values = {"ranks": len(nodes), "hosts": ",".join(nodes), "cores": self._first_hosts_cores}
        return [Template(word, values, "the launcher").fill(values) for word in configured]

    def _usual_words(self, nodes: Sequence[str]) -> list[str]:
        """Return srun or mpirun for one rank on each entry of `nodes`, and note the environment it needs."""
        if _is_under_srun():
            self._unset_variables.update(_EXACT_STEP)
            return _srun_words(nodes)
        if self._is_all_here:
            self._unset_variables.update(_SLURM_JOB)
        else:
            self._set_variables["SLURM_OVERLAP"] = "1"
        return _mpirun_words(nodes, self._is_all_here)

    def start(self, command: Sequence[str], is_parallel: bool) -> list[str]:
        """Return the words that start `command` on the group's cores, once per rank if `is_parallel`."""
        prefix = self._parallel_prefix if is_parallel else self._serial_prefix
        return [*prefix, *command]

    def adjusted(self, environment: Mapping[str, str]) -> dict[str, str]:
        """Return a program's environment with the changes that this launcher needs."""
        kept = {name: value for name, value in environment.items() if name not in self._unset_variables}
        return kept | self._set_variables


def _restoring_cpus_per_task() -> list[str]:
    """Return the words that give a program back what is hidden from srun, since its script may read that."""
    cpus = os.environ.get("SLURM_CPUS_PER_TASK")
    return ["env", f"SLURM_CPUS_PER_TASK={cpus}"] if cpus and _is_under_srun() else []


def _thread_settings(words: Sequence[str]) -> dict[str, str]:
    """Return the threads that a launcher's words give OpenMP, for BLAS too, whose own setting would win."""
    for word in words:
        name, _, threads = word.partition("=")
        if name == OPENMP_THREADS and threads.isdigit():
            return {other: threads for other in THREAD_VARIABLES if other != OPENMP_THREADS}
    return {}


def _cores_by_host(placement: Placement) -> dict[str, str]:
    """Return the group's cores on each host, written as "0,1,4"."""
    cores: dict[str, set[int]] = collections.defaultdict(set)
    for location in placement.locations:
        cores[location.host].update(location.cores)
    return {host: ",".join(map(str, sorted(numbers))) for host, numbers in cores.items()}


def _is_one_node(nodes: Sequence[str]) -> bool:
    return len(set(nodes)) == 1


def _is_under_srun() -> bool:
    """Return whether srun itself started this rank.

    An mpirun inside a Slurm job starts its helpers with srun, so its ranks have srun's variables too.
    """
    is_under_mpirun = "OMPI_COMM_WORLD_SIZE" in os.environ or "MPI_LOCALRANKID" in os.environ
    return "SLURM_STEP_NUM_TASKS" in os.environ and not is_under_mpirun


def _srun_words(nodes: Sequence[str]) -> list[str]:
    """Return the srun command that starts one task for each entry of `nodes`."""
    interface = "pmix" if "PMIX_RANK" in os.environ else "pmi2"
    words = ["srun", "--overlap", "--cpu-bind=none", "--kill-on-bad-exit", f"--mpi={interface}"]
    tasks = f"--ntasks={len(nodes)}"
    if _is_one_node(nodes):
        return [*words, "--nodes=1", tasks, f"--nodelist={nodes[0]}"]
    return [*words, tasks, "--distribution=arbitrary", f"--nodelist={','.join(nodes)}"]


def _mpirun_words(nodes: Sequence[str], is_all_here: bool) -> list[str]:
    """Return the command of Open MPI's or MPICH's mpirun that starts one rank for each entry of `nodes`."""
    mpirun = shutil.which("mpirun") or shutil.which("mpirun", path=str(Path(sys.executable).parent))
    if not mpirun:
        raise InputError("there is no mpirun on PATH to start the program with. Set `launcher` in [program].")
    version = subprocess.run([mpirun, "--version"], capture_output=True, text=True, check=False).stdout
    is_open_mpi = "Open MPI" in version or "OpenRTE" in version

    words = [mpirun, "-n", str(len(nodes)), "--bind-to", "none"]
    if is_open_mpi:
        words.append("--oversubscribe")
        if os.geteuid() == 0:
            words.append("--allow-run-as-root")
    if not is_all_here:
        hosts_flag = "--host" if is_open_mpi else "-hosts"
        hosts = ",".join(f"{node}:{count}" for node, count in collections.Counter(nodes).items())
        words += [hosts_flag, hosts]
    return words


def has_launcher_mark(words: Sequence[str]) -> bool:
    """Return whether a command begins with {launcher}."""
    return words[0] == _LAUNCHER_MARK


def without_launcher_mark(words: Sequence[str]) -> Sequence[str]:
    """Return a command's words, less the {launcher} that it may begin with."""
    return words[1:] if has_launcher_mark(words) else words


def parallel_commands(
    commands: Sequence[Sequence[str]], ranks: int, has_configured_launcher: bool
) -> list[bool]:
    """Return, for each command, whether it runs on all `ranks` of a group. A lone command needs no mark."""
    if ranks > 1 and not has_configured_launcher:
        _refuse_launchers_in(commands)
    if len(commands) == 1:
        return [True]
    is_marked = [has_launcher_mark(words) for words in commands]
    if ranks > 1 and not any(is_marked):
        raise InputError(
            f"there are several commands. Write {_LAUNCHER_MARK} before each one that runs on several ranks."
        )
    return is_marked


def _refuse_launchers_in(commands: Sequence[Sequence[str]]) -> None:
    """Raise InputError if a command starts ranks itself, as each of the group's ranks would then do."""
    for words in commands:
        program, *_ = without_launcher_mark(words)
        name = Path(program).name
        if name in _KNOWN_LAUNCHERS:
            raise InputError(
                f"with ranks_per_evaluation, ppso-mpi starts the program's ranks. Take {name} and its flags "
                "out of the command, or move them to `launcher` in [program]."
            )
