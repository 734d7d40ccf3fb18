"""Workers on the nodes of a Slurm allocation.

Each node has its own step, as Slurm ends all tasks of a step when one of its nodes fails. A worker
stops when its input closes, so it also goes if the driver is killed.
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

UNTIL_INPUT_ENDS = "WCMDP_UNTIL_INPUT_ENDS"
LEAVE_SECONDS = 10.0
# The others describe the driver's own step, and would shape those of the workers.
_KEPT = re.compile(r"SLURM_(CONF.*|JOB_?ID|JWT|CLUSTER_NAME)")


def is_spare_task() -> bool:
    """`srun wcmdp ...` starts the command once for each task; the first one drives."""
    return os.environ.get("SLURM_PROCID", "0") != "0"


def allocation() -> dict[str, int]:
    """Each node's CPUs."""
    nodes, cpus = (os.environ.get(f"SLURM_JOB_{name}") for name in ("NODELIST", "CPUS_PER_NODE"))
    if not (nodes and cpus):
        raise UsageError(
            "ray.address=slurm needs a Slurm allocation; run the command under sbatch or salloc"
        )
    listing = subprocess.run(
        ["scontrol", "show", "hostnames", nodes], capture_output=True, text=True
    )
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", cpus)  # as in 32(x3),16
    counts = [int(count) for count, times in runs for _ in range(int(times or 1))]
    if len(names := listing.stdout.split()) != len(counts):
        raise UsageError(f"cannot list the nodes {nodes}: {listing.stderr.strip() or cpus}")
    return dict(zip(names, counts, strict=True))


class Steps:
    def __init__(self) -> None:
        self.processes: list[subprocess.Popen[bytes]] = []
        self.log = tempfile.TemporaryFile()  # noqa: SIM115

    def check(self) -> None:
        """Raise if no worker is left, and none can come."""
        if all(process.poll() is not None for process in self.processes):
            self.log.seek(0)
            lines = self.log.read().decode(errors="replace").strip().splitlines()
            raise ClusterError(f"every node's worker has ended: {' '.join(lines[-3:])}")


@contextmanager
def workers_on(nodes: dict[str, int], address: str, environment: dict[str, str]) -> Iterator[Steps]:
    steps = Steps()
    kept = {
        name: value
        for name, value in os.environ.items()
        if _KEPT.fullmatch(name) or not name.startswith(("SLURM_", "SRUN_"))
    }
    try:
        for node, cpus in nodes.items():
            step = (
                f"srun --overlap --export=ALL --cpu-bind=none --mpi=none -N1 -n1 -c{cpus} -w{node}"
            )
            worker = f"-m pipeline node ray.address={address} ray.num_cpus={cpus}"
            process = subprocess.Popen(
                [*step.split(), sys.executable, *worker.split()],
                env=kept | environment | {UNTIL_INPUT_ENDS: "1"},
                stdin=subprocess.PIPE,
                stdout=steps.log,
                stderr=steps.log,
                start_new_session=True,  # Ctrl-C is for the driver
            )
            steps.processes.append(process)
        yield steps
    finally:
        for process in steps.processes:
            assert process.stdin
            process.stdin.close()
        deadline = time.monotonic() + LEAVE_SECONDS
        for process in steps.processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(deadline - time.monotonic(), 0))
            process.kill()  # its node is cut off
        steps.log.close()
