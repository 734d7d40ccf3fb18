"""Workers on the nodes of a Slurm allocation.

Each node has its own job step, as Slurm ends all tasks of a step when one of its nodes fails. A
worker stops when its input closes, so it also goes if the driver is killed.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pipeline.errors import ClusterError, UsageError

UNTIL_INPUT_ENDS = "WCMDP_UNTIL_INPUT_ENDS"  # tells `wcmdp node` to stop when its input closes
STOP_SECONDS = 10.0  # for all workers to stop cleanly; one on a node that is cut off never does
LOG_LINES = 3  # the end of the workers' log that a message quotes
# Slurm's other variables describe the driver's own step, and would shape those of the workers.
_JOB_VARIABLE = re.compile(r"SLURM_(CONF.*|JOB_?ID|JWT|CLUSTER_NAME)")


def is_spare_task() -> bool:
    """Say whether this process should leave the run to another.

    `srun wcmdp ...` starts the command once for each of its tasks, and only the first one drives.
    """
    return os.environ.get("SLURM_PROCID", "0") != "0"


def allocation() -> dict[str, int]:
    """Return the number of CPUs on each node of this process's allocation, by the node's name."""
    node_list = os.environ.get("SLURM_JOB_NODELIST")
    cpu_list = os.environ.get("SLURM_JOB_CPUS_PER_NODE")
    if not (node_list and cpu_list):
        raise UsageError(
            "ray.address=slurm needs a Slurm allocation; run the command under sbatch or salloc"
        )
    listing = subprocess.run(
        ["scontrol", "show", "hostnames", node_list], capture_output=True, text=True
    )
    names = listing.stdout.split()
    cpus = _expand_cpu_list(cpu_list)
    if len(names) != len(cpus):
        raise UsageError(f"cannot list the nodes {node_list}: {listing.stderr.strip() or cpu_list}")
    return dict(zip(names, cpus, strict=True))


def _expand_cpu_list(cpu_list: str) -> list[int]:
    """Spell out Slurm's short form, in which 32(x3),16 means 32, 32, 32, 16."""
    cpus = []
    for count, repeats in re.findall(r"(\d+)(?:\(x(\d+)\))?", cpu_list):
        cpus += [int(count)] * int(repeats or 1)
    return cpus


class WorkerSteps:
    """The `srun` processes that each run a worker on one node. They share one log."""

    def __init__(self) -> None:
        self._processes: list[subprocess.Popen[bytes]] = []
        self._log = tempfile.TemporaryFile()  # noqa: SIM115

    def start(self, node: str, cpus: int, head_address: str, environment: dict[str, str]) -> None:
        """Start `wcmdp node` on a node, as a worker of the head."""
        srun = ["srun", "--overlap", "--export=ALL", "--cpu-bind=none", "--mpi=none"]
        one_task_there = ["-N1", "-n1", f"-c{cpus}", f"-w{node}"]
        # Without -P, Python would run a user's own pipeline.py in the working folder.
        worker = [sys.executable, "-P", "-m", "pipeline", "node"]
        worker_options = [f"ray.address={head_address}", f"ray.num_cpus={cpus}"]
        process = subprocess.Popen(
            [*srun, *one_task_there, *worker, *worker_options],
            env=environment | {UNTIL_INPUT_ENDS: "1"},
            stdin=subprocess.PIPE,
            stdout=self._log,
            stderr=self._log,
            start_new_session=True,  # Ctrl-C is for the driver
        )
        self._processes.append(process)

    def raise_if_all_ended(self) -> None:
        """Raise if no worker is left, as then none can come."""
        if all(process.poll() is not None for process in self._processes):
            self._log.seek(0)
            lines = self._log.read().decode(errors="replace").strip().splitlines()
            raise ClusterError(f"every node's worker has ended: {' '.join(lines[-LOG_LINES:])}")

    def stop(self) -> None:
        """Close the workers' input, and kill the steps that have not ended soon after."""
        for process in self._processes:
            assert process.stdin
            process.stdin.close()
        deadline = time.monotonic() + STOP_SECONDS
        for process in self._processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(deadline - time.monotonic(), 0))
            process.kill()
        self._log.close()


@contextmanager
def workers_on(
    nodes: dict[str, int], head_address: str, environment: dict[str, str]
) -> Iterator[WorkerSteps]:
    """Run a worker on each node, with its CPUs, for the length of a `with` statement."""
    steps = WorkerSteps()
    inherited = {name: value for name, value in os.environ.items() if _is_inherited(name)}
    try:
        for node, cpus in nodes.items():
            steps.start(node, cpus, head_address, inherited | environment)
        yield steps
    finally:
        steps.stop()


def _is_inherited(variable: str) -> bool:
    is_slurms = variable.startswith(("SLURM_", "SRUN_"))
    return not is_slurms or bool(_JOB_VARIABLE.fullmatch(variable))
