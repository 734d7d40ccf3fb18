"""What the workers do. These are plain functions; `graph` makes tasks of them."""

import sys
import time
from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

import wcmdp
from pipeline.graph.plans import plan_rows
from pipeline.setup.named_files import NamedFile, check_files
from pipeline.setup.plugins import check_sources
from pipeline.storage.blocks import block_table, totals_of
from pipeline.storage.tables import to_parquet
from wcmdp.decisions.policy import Ready, ready
from wcmdp.environments.world import World
from wcmdp.estimation.describe import describe_fit
from wcmdp.lp.start_shift import start_shift
from wcmdp.model.transforms.seen import true_model
from wcmdp.recorders.standard import Measures
from wcmdp.statistics import Totals

# A worker keeps its last problems, whose solvers are warm. These bound the memory that this takes.
KEPT_PROBLEMS = 16
KEPT_VARIABLES = 2_000_000
STATIONARY_STATES = 2000  # a larger model's stationary LP can take longer than its simulation

Root = wcmdp.Relaxation | None  # in the long run, a policy that needs it solves it itself

_problems: OrderedDict[Hashable, wcmdp.Problem] = OrderedDict()


@dataclass(frozen=True)
class BlockOrder:
    """Which replicas of which cell a worker is to run."""

    label: dict[str, Any]  # instance, policy, n
    policy: wcmdp.Policy
    solver: str
    seed: int
    world: World
    start: str
    measures: Measures
    replicas: range
    root_key: str
    sources: dict[str, str]  # a hash of each module that the cell's key vouches for
    files: tuple[NamedFile, ...]  # and each file that a plug-in may read


@dataclass(frozen=True)
class BlockResult:
    parquet: bytes
    totals: Totals
    seconds: float  # of work that grows with the block
    doubts: tuple[str, ...] = ()  # about the files that plug-ins name


def solve_root(model: wcmdp.Model, n: int, solver: str, start: str) -> wcmdp.Relaxation:
    return wcmdp.Problem(model, n, solver, start=start).root


def check_start(
    model: wcmdp.Model, root: wcmdp.Relaxation, n: int, solver: str, start: str
) -> str | None:
    """A clause that says so, if rounding the start has moved the bound."""
    return start_shift(model, wcmdp.Problem(model, n, solver, root=root, start=start))


def train(model: wcmdp.Model, root: Root, order: BlockOrder) -> Ready:
    return ready(order.policy, _problem(model, root, order))


def simulate_block(
    model: wcmdp.Model, root: Root, order: BlockOrder, trained: Ready | None = None
) -> BlockResult:
    problem = _problem(model, root, order)
    began = time.monotonic()
    replicas = _run(problem, order, trained, order.measures)
    # A replica's own time leaves out set-up and metrics. A drawn truth is set up for each replica.
    is_all_counted = order.world.has_one_truth and not order.measures.metrics
    seconds = replicas.seconds.sum() if is_all_counted else time.monotonic() - began
    check_sources(order.sources)
    doubts = check_files(order.files)
    table = block_table(order.label, replicas)
    return BlockResult(to_parquet(table), totals_of(table), float(seconds), doubts)


def block_on_node(*arguments: Any) -> tuple[BlockResult, str]:
    """`simulate_block`, and the node on which it ran."""
    ray = sys.modules.get("ray")
    node = ray.get_runtime_context().get_node_id() if ray and ray.is_initialized() else "driver"
    return simulate_block(*arguments), node


def follow_plan(
    model: wcmdp.Model, root: Root, order: BlockOrder, trained: Ready | None = None
) -> list[dict[str, Any]]:
    """A cell's rows in plans.parquet. With no replicas ordered, the plan alone."""
    problem = _problem(model, root, order)
    label = order.label if order.replicas else order.label | {"policy": None}
    actions = (
        _run(problem, order, trained, Measures(record=True)).actions if order.replicas else None
    )
    return [label | row for row in plan_rows(problem, actions)]


def describe_model(
    model: wcmdp.Model, root: wcmdp.Relaxation | None, solver: str
) -> dict[str, Any]:
    """A model's columns in instances.parquet, and under `fits` its rows of fits.parquet."""
    if root is None and (model.evidence or model.beliefs):
        root = wcmdp.relax(model, solver=solver)
    diagnosis = wcmdp.diagnose(model, solver=solver, root=root)
    facts: dict[str, Any] = diagnosis.columns()
    facts["diagnosis"] = "\n".join(diagnosis.explain())
    facts["stationary_bound"] = _stationary_bound(model)
    facts["fits"] = describe_fit(model, root.plan) + _bound_if_seen(model, solver) if root else []
    return facts


def describe_long_run(model: wcmdp.Model) -> dict[str, Any]:
    """As `describe_model`, without the diagnosis, which is of the finite horizon."""
    fits = []
    if model.evidence or model.beliefs:
        step = wcmdp.relax_stationary(model).plan
        fits = describe_fit(model, np.broadcast_to(step, (model.horizon, *step.shape)))
    return {"stationary_bound": _stationary_bound(model), "fits": fits}


def _stationary_bound(model: wcmdp.Model) -> float | None:
    if not model.stationary or model.targets or model.n_states > STATIONARY_STATES:
        return None
    return wcmdp.relax_stationary(model).value


def _bound_if_seen(model: wcmdp.Model, solver: str) -> list[dict[str, Any]]:
    """For a belief MDP, the row of fits.parquet with the bound if every state were seen."""
    if not model.beliefs or model.beliefs.overridden:
        return []
    start = model.beliefs.mixed(model.initial[:, None])[:, 0]
    bound = wcmdp.relax(true_model(model, "be solved as seen"), start, solver=solver).value
    return [{"quantity": "bound_if_seen", "mean": bound}]


def find_optimum(model: wcmdp.Model, world: World, n: int) -> float | None:
    """The exact optimum under the true model, or None if that cannot be computed."""
    try:
        truth = world.true_problem(wcmdp.Problem(model, n), seed=0, replica=0)
        return wcmdp.exact_value(truth.model, n)
    except (wcmdp.TooLargeError, wcmdp.NotApplicableError):
        return None


def _run(
    problem: wcmdp.Problem, order: BlockOrder, trained: Ready | None, measures: Measures
) -> wcmdp.Replicas:
    return wcmdp.run_replicas(
        problem,
        trained or order.policy,
        first=order.replicas.start,
        count=len(order.replicas),
        seed=order.seed,
        truth=order.world,
        **vars(measures),
    )


def _problem(model: wcmdp.Model, root: Root, order: BlockOrder) -> wcmdp.Problem:
    """This worker's problem for a cell. The least recently used ones make room for it."""
    labels = (model.name, model.states, model.actions, model.resources)
    n = order.label["n"]
    key = (order.root_key, n, order.solver, order.start, labels, order.world.key(model))
    if key not in _problems:
        _problems[key] = wcmdp.Problem(model, n, order.solver, root=root, start=order.start)
    _problems.move_to_end(key)
    while len(_problems) > 1 and _keeps_too_much():
        _problems.popitem(last=False)
    return _problems[key]


def _keeps_too_much() -> bool:
    variables = sum(problem.packed.rewards.size for problem in _problems.values())
    return len(_problems) > KEPT_PROBLEMS or variables > KEPT_VARIABLES
