"""Three hosts and a head node on one machine, with Slurm across them.

This process is the head node. Each host has its own name, network, processes, shared memory, monotonic clock
and scratch disk. Each mounts the shared folder for itself through FUSE, so that locks do not reach the other
hosts and file attributes are cached, as on many network file systems.
"""

import itertools
import os
import shlex
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import remote_shell
from network import Network
from support import ROOT, wait_for

NAMES = ("n1", "n2", "n3")
ADDRESSES = {"head": "10.77.0.100", "n1": "10.77.0.1", "n2": "10.77.0.2", "n3": "10.77.0.3"}
MOST_STEPS = 60  # of a job
ENDED = ("COMPLETED", "FAILED", "CANCELLED", "NODE_FAIL")
SLURM_CONF = """
ClusterName=ppso
SlurmctldHost=head
SlurmUser=root
AuthInfo=socket={home}/munge.sock,cred_expire=5
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/local/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/local/slurmd.pid
SlurmctldLogFile={home}/slurmctld.log
SlurmdLogFile={home}/slurmd-%h.log
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=5
MaxStepCount={most_steps}
NodeName=n[1-3] CPUs=4 RealMemory=4000
PartitionName=debug Nodes=ALL Default=YES State=UP
"""
BOOT_SCRIPT = """
mount -t tmpfs none /dev/shm
mount -t tmpfs none {local}
mkdir {local}/spool {local}/sys
# MPI looks for network devices in /sys, which would show the machine's.
mount -t sysfs none {local}/sys
for part in class/net devices/virtual/net; do mount --bind {local}/sys/$part /sys/$part; done
bindfs --multithreaded -o nonempty {shared} {shared}
slurmd
"""


def run(*words, check=True):
    done = subprocess.run([str(word) for word in words], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0 or not check, done.stdout + done.stderr
    return done.stdout


class Cluster:
    """Attributes:
    shared: A folder that all hosts see.
    local: A folder whose contents are each host's own.
    """

    def __init__(self, home):
        assert os.getppid() == 1, "only scripts/test-cluster keeps this apart from the machine"
        self.home = home
        self.shared = home / "shared"
        self.local = home / "local"
        self.network = Network()
        self._first_processes = {}  # by host
        self._device_numbers = itertools.count()
        for folder in (self.shared, self.local, home / "state"):
            folder.mkdir()
        self._set_up_head()
        for name in NAMES:
            self._boot(name)
        self.mend()

    def _set_up_head(self):
        home = self.home
        lines = [f"{address} {name}\n" for name, address in ADDRESSES.items()]
        (home / "hosts").write_text("".join(["127.0.0.1 localhost\n", *lines]))
        (home / "slurm.conf").write_text(SLURM_CONF.format(home=home, most_steps=MOST_STEPS))
        (home / "rsh").write_text(
            f'#!/bin/sh\nexec {sys.executable} {remote_shell.__file__} {home}/rsh.sock "$@"'
        )
        (home / "rsh").chmod(0o755)
        remote_shell.serve(home / "rsh.sock", self.words_on)
        os.environ["SLURM_CONF"] = str(home / "slurm.conf")
        run("mount", "--bind", home / "hosts", "/etc/hosts")
        run("hostname", "head")
        run("sh", "-ec", self._plug("head"))
        run("mungekey", "--create", "--keyfile", home / "munge.key")
        files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "log", "seed")]
        run("munged", f"--socket={home}/munge.sock", *files)
        run("slurmctld")

    def _plug(self, name, pid=None):
        """Give a host a network device, and return the commands with which it brings that up."""
        device = f"net{next(self._device_numbers)}"
        self.network.plug(device, ADDRESSES[name])
        if pid:
            run("ip", "link", "set", device, "netns", pid)
        return (
            f"ip link set lo up; ip link set {device} name lan mtu 9000 txqueuelen 10000 up; "
            f"ip address add {ADDRESSES[name]}/24 dev lan"
        )

    def _boot(self, name):
        spaces = ("--net", "--mount", "--uts", "--ipc", "--pid", "--mount-proc", "--time", "--fork")
        uptime = f"--monotonic={100_000 * NAMES.index(name)}"
        first_process = ("bash", "-c", "while :; do sleep infinity; done")  # a shell reaps orphans
        starter = psutil.Popen(["unshare", *spaces, uptime, *first_process], cwd="/")
        wait_for(lambda: len(starter.children(recursive=True)) == 2)
        [first] = starter.children()
        self._first_processes[name] = first
        self.on(name, f"hostname {name}; {self._plug(name, first.pid)}")
        self.on(name, BOOT_SCRIPT.format(local=self.local, shared=self.shared))

    def words_on(self, name, command):
        """Return the words that run a shell command on a host, in the present folder."""
        in_folder = f"cd {shlex.quote(str(Path.cwd()))}; {command}"
        return ["nsenter", "--all", "--target", str(self._first_processes[name].pid), "sh", "-ec", in_folder]

    def on(self, name, command):
        return run(*self.words_on(name, command))

    def processes(self, name, containing):
        """Return a host's live processes that have this text in their command line, but for srun."""
        found = []
        with suppress(psutil.NoSuchProcess):
            for process in self._first_processes[name].children(recursive=True):
                with suppress(psutil.Error):
                    if containing in " ".join(process.cmdline()) and process.name() != "srun":
                        found.append(process)
        return found

    def cut_off(self, name):
        """Pull a host's network cable. It goes on running, and still has the shared folder."""
        self.network.cut_off.add(ADDRESSES[name])

    def power_off(self, name):
        """End a host at once. It has no time to close its connections."""
        self.cut_off(name)
        self.crash(name)

    def crash(self, name):
        """End all of a host's processes. The other hosts see their connections close."""
        first = self._first_processes[name]
        first.kill()
        wait_for(lambda: not first.is_running())

    def mark_down(self, name):
        """Tell Slurm of a lost host, which it would take SlurmdTimeout to find out."""
        run("scontrol", "update", f"NodeName={name}", "State=DOWN", "Reason=test")

    def mend(self):
        """Bring back every host and the network, with no job left."""
        self.network.cut_off.clear()
        self.network.delay_seconds = 0.0
        for name in NAMES:
            if not self._first_processes[name].is_running():
                self._boot(name)
        run("scancel", "--partition=debug", check=False)

        def is_idle():
            run("scontrol", "update", "NodeName=n[1-3]", "State=RESUME", check=False)
            states = run("sinfo", "--noheader", "--Node", "--format=%t").split()
            return states == ["idle"] * len(NAMES) and not run("squeue", "--noheader")

        wait_for(is_idle, 200)


class Job:
    """A job script from jobs/, submitted in the present folder."""

    def __init__(self, script, *arguments, flags=(), env=None):
        variables = [f"{name}={value}" for name, value in (env or {}).items()]
        self.id = run("env", *variables, "sbatch", "--parsable", *flags, ROOT / "jobs" / script, *arguments)
        self.id = self.id.strip()

    def field(self, name):
        words = run("scontrol", "show", "job", self.id).split()
        return next(word.partition("=")[2] for word in words if word.startswith(f"{name}="))

    @property
    def output(self):
        path = Path(f"slurm-{self.id}.out")
        return path.read_text() if path.exists() else ""

    def wait(self, seconds=240, states=ENDED):
        """Wait for the job's end, and return its script's exit code."""
        wait_for(lambda: self.field("JobState") in states, seconds, 0.2)
        return int(self.field("ExitCode").partition(":")[0])
