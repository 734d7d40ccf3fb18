"""A worker on each node of a Slurm allocation, and word of those that are missing.

Each node has its own job step, as Slurm ends all tasks of a step when one of its nodes fails. A
worker stops when its input closes, so it also goes if the driver is killed.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from tqdm import tqdm

from pipeline.errors import ClusterError
from pipeline.graph import memory, slurm

# Tells `wcmdp node` its name in the cluster, and to stop when its input closes.
STEP_NAME = "WCMDP_STEP_NAME"
JOIN_SECONDS = 60.0  # before a node is called late; a cold import from a shared disk can be slow
STOP_SECONDS = 10.0  # for all workers to stop cleanly; one on a node that is cut off never does
LOG_LINES = 10  # the end of a step's log that is quoted
LOGS_QUOTED = 3  # in one message, as many nodes that fail together do so for one reason


@dataclass(eq=False)
class _Step:
    """The `srun` that runs one node's worker."""

    name: str
    node: slurm.Node
    process: subprocess.Popen[bytes]
    log: Path
    has_joined: bool = False
    is_working: bool = False
    reported_absence: str = ""

    @property
    def has_ended(self) -> bool:
        return self.process.poll() is not None

    def log_lines(self) -> list[str]:
        return self.log.read_text(errors="replace").strip().splitlines()

    def absence(self) -> str:
        """Say why the node is not working."""
        if self.has_joined:
            return "was lost" if self.has_ended else "has stopped answering"
        return "could not join" if self.has_ended else "has not joined yet"


class WorkerSteps:
    """The steps of all nodes. `live_names` gives the names of those that Ray counts as alive."""

    def __init__(self, log_folder: Path, live_names: Callable[[], set[str]]) -> None:
        self._log_folder = log_folder
        self._live_names = live_names
        self._steps: list[_Step] = []
        self._began = time.monotonic()
        self._reported_count = ""

    def start(self, node: slurm.Node, head_address: str, environment: dict[str, str]) -> None:
        """Start `wcmdp node` on a node, as a worker of the head."""
        name = f"step-{len(self._steps)}"
        variables = [f"{STEP_NAME}={name}"]
        if node.megabytes:  # in srun's own environment, this would be a request
            variables.append(f"SLURM_MEM_PER_NODE={node.megabytes}")
        # Without -P, Python would run a user's own pipeline.py in the working folder.
        worker = [sys.executable, "-P", "-m", "pipeline", "node"]
        worker_options = [f"ray.address={head_address}", f"ray.num_cpus={node.cpus}"]
        log = self._log_folder / name
        with log.open("wb") as output:
            process = subprocess.Popen(
                [*slurm.srun_on(node), "env", *variables, *worker, *worker_options],
                env=environment,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                start_new_session=True,  # Ctrl-C is for the driver
            )
        self._steps.append(_Step(name, node, process, log))

    def watch(self) -> None:
        """Report once all nodes have joined, failed or are late, and then at each change."""
        if all(step.has_ended for step in self._steps):
            self.report()
            raise ClusterError("every node's worker has ended")
        self._look()
        is_settled = all(step.has_joined or step.has_ended for step in self._steps)
        if is_settled or time.monotonic() - self._began > JOIN_SECONDS:
            self._say_what_changed()

    def report(self) -> None:
        """Report now, unless nothing has changed since the last time."""
        self._look()
        self._say_what_changed()

    def memory_shortage(self) -> str | None:
        """Return a node's word that it ran out of memory, if there is any."""
        lines = (line for step in self._steps for line in step.log_lines())
        return next((line for line in lines if memory.RAN_OUT in line), None)

    def stop(self) -> None:
        """Close the workers' input, and kill the steps that have not ended soon after."""
        for step in self._steps:
            assert step.process.stdin
            step.process.stdin.close()
        deadline = time.monotonic() + STOP_SECONDS
        for step in self._steps:
            if step.is_working or not step.has_joined:  # one that is lost would not answer
                with suppress(subprocess.TimeoutExpired):
                    step.process.wait(max(deadline - time.monotonic(), 0))
            step.process.kill()

    def _look(self) -> None:
        ended = {step for step in self._steps if step.has_ended}
        # If all have ended, Slurm may have ended the head too, and a question to it would hang.
        live_names = self._live_names() if len(ended) < len(self._steps) else set()
        for step in self._steps:
            step.has_joined |= step.name in live_names
            step.is_working = step.name in live_names and step not in ended

    def _say_what_changed(self) -> None:
        lines = self._explain_new_absences()
        count = self._count()
        if lines or count != self._reported_count:
            self._reported_count = count
            tqdm.write("\n".join([count, *lines]), file=sys.stderr)  # above the progress bar

    def _count(self) -> str:
        working = [step.node.cpus for step in self._steps if step.is_working]
        allocated = [step.node.cpus for step in self._steps]
        return (
            f"Slurm: {len(working):,} of {len(allocated):,} nodes are in the run, "
            f"with {sum(working):,} of {sum(allocated):,} CPUs."
        )

    def _explain_new_absences(self) -> list[str]:
        """Name each node that is newly missing, and quote the logs of the first few."""
        lines = []
        logs_quoted = 0
        for step in self._steps:
            absence = "" if step.is_working else step.absence()
            if absence and absence != step.reported_absence:
                log = step.log_lines()[-LOG_LINES:] if logs_quoted < LOGS_QUOTED else []
                logs_quoted += bool(log)
                lines.append(f"  {step.node.name} {absence}{'. Its log ends:' if log else '.'}")
                lines += [f"    {line}" for line in log]
            step.reported_absence = absence
        return lines


@contextmanager
def workers_on(
    nodes: list[slurm.Node],
    head_address: str,
    environment: dict[str, str],
    live_names: Callable[[], set[str]],
) -> Iterator[WorkerSteps]:
    """Run a worker on each node, with its CPUs, for the length of a `with` statement."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as log_folder:
        steps = WorkerSteps(Path(log_folder), live_names)
        try:
            for node in nodes:
                steps.start(node, head_address, slurm.srun_environment() | environment)
            yield steps
            steps.report()  # a short run may end before all nodes have joined
        finally:
            steps.stop()
