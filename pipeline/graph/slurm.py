"""A Slurm allocation: its nodes, how to run a command on one, and the spare tasks of `srun`."""

import os
import re
import subprocess
from typing import NamedTuple, NoReturn

from pipeline.errors import UsageError

# Slurm's other variables describe this process's own step, and would shape the steps it starts.
_JOB_VARIABLE = re.compile(r"SLURM_(CONF.*|JOB_?ID|JWT|CLUSTER_NAME)")
# Waits for the first task on this node of the given steps. The fourth column is a task's local ID.
_WAIT_FOR_FIRST_TASK = """
pid=$(for step; do scontrol listpids "$step"; done | awk '$4 == "0" { print $1; exit }')
while kill -0 "$pid"; do sleep 0.5; done
"""
_SILENTLY = '"$@" </dev/null >/dev/null 2>&1; exit 0'


class Node(NamedTuple):
    """A node's part in an allocation."""

    name: str
    cpus: int
    megabytes: int | None = None
    component: int | None = None  # of a heterogeneous job


def allocation() -> list[Node]:
    """Return the nodes of this process's allocation, in all of its components."""
    nodes = []
    for component in _components():
        node_list = _variable("SLURM_JOB_NODELIST", component)
        cpu_list = _variable("SLURM_JOB_CPUS_PER_NODE", component)
        if not (node_list and cpu_list):
            raise UsageError(
                "ray.address=slurm needs a Slurm allocation; run the command under sbatch or salloc"
            )
        names = _expand_node_list(node_list)
        cpu_counts = _expand_cpu_list(cpu_list)
        if len(names) != len(cpu_counts):
            raise UsageError(f"Slurm's nodes {node_list} do not match its CPUs {cpu_list}")
        for name, cpus in zip(names, cpu_counts, strict=True):
            nodes.append(Node(name, cpus, megabytes_for(cpus, component), component))
    return nodes


def megabytes_for(cpus: int, component: int | None = None) -> int | None:
    """Return the memory that the job asked for on a node with so many of its CPUs, if it did."""
    per_node = int(_variable("SLURM_MEM_PER_NODE", component) or 0)
    per_cpu = int(_variable("SLURM_MEM_PER_CPU", component) or 0)
    return per_node or per_cpu * cpus or None


def srun_on(node: Node) -> list[str]:
    """Return the words that run a command once on a node. They need `srun_environment`."""
    srun = ["srun", "--overlap", "--export=ALL", "--cpu-bind=none", "--mpi=none"]
    if node.component is not None:
        srun.append(f"--het-group={node.component}")
    return [*srun, "-N1", "-n1", f"-c{node.cpus}", f"-w{node.name}"]


def srun_environment() -> dict[str, str]:
    """Return this process's variables, without those that describe its own step."""
    return {name: value for name, value in os.environ.items() if _is_inherited(name)}


def is_spare_task() -> bool:
    """Say whether this process should leave the run to another.

    `srun wcmdp ...` starts the command once for each of its tasks, and only the first one drives.
    """
    return os.environ.get("SLURM_PROCID", "0") != "0"


def wait_for_the_driver() -> NoReturn:
    """Replace this spare task by a shell that ends when the driver has.

    With `WaitTime`, Slurm kills all tasks soon after one ends. Each task waits for the first one on
    its node, and that one for the driver, through a step on the driver's node.
    """
    job_ids = [_variable("SLURM_JOB_ID", component) for component in _components()]
    steps = [f"{job_id}.{os.environ.get('SLURM_STEP_ID')}" for job_id in job_ids]
    wait = ["sh", "-c", _WAIT_FOR_FIRST_TASK, "sh", *steps]
    if os.environ.get("SLURM_LOCALID") == "0":
        names = _expand_node_list(os.environ["SLURM_STEP_NODELIST"])
        drivers_node = next(node for node in allocation() if node.name in names)
        wait = [*srun_on(drivers_node), *wait]
    os.execvpe("sh", ["sh", "-c", _SILENTLY, "sh", *wait], srun_environment())


def _components() -> list[int | None]:
    """Return the numbers of a heterogeneous job's components. Another job has one, None."""
    count = int(os.environ.get("SLURM_HET_SIZE", "0"))
    return [*range(count)] if count > 1 else [None]


def _variable(name: str, component: int | None) -> str | None:
    if component is None:
        return os.environ.get(name)
    # Where srun itself makes the allocation, Slurm 22.05 sets only the older name.
    older_value = os.environ.get(f"{name}_PACK_GROUP_{component}")
    return os.environ.get(f"{name}_HET_GROUP_{component}", older_value)


def _expand_node_list(node_list: str) -> list[str]:
    listing = subprocess.run(
        ["scontrol", "show", "hostnames", node_list], capture_output=True, text=True
    )
    if not listing.stdout:
        raise UsageError(f"cannot list the nodes {node_list}: {listing.stderr.strip()}")
    return listing.stdout.split()


def _expand_cpu_list(cpu_list: str) -> list[int]:
    """Spell out Slurm's short form, in which 32(x3),16 means 32, 32, 32, 16."""
    cpus = []
    for count, repeats in re.findall(r"(\d+)(?:\(x(\d+)\))?", cpu_list):
        cpus += [int(count)] * int(repeats or 1)
    return cpus


def _is_inherited(variable: str) -> bool:
    is_slurms = variable.startswith(("SLURM_", "SRUN_"))
    return not is_slurms or bool(_JOB_VARIABLE.fullmatch(variable))
