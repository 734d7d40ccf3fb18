"""What the workers do. These are plain functions; `graph` makes Ray tasks of them."""

import math
from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

import wcmdp
from pipeline.graph.plans import plan_rows
from pipeline.setup.plugins import check_sources
from pipeline.storage.blocks import block_table, totals_of
from pipeline.storage.tables import to_parquet
from wcmdp.statistics import Totals

KEPT_PROBLEMS = 16
KEPT_VARIABLES = 2_000_000
STATIONARY_STATES = 2000  # a larger model's stationary LP can take longer than its simulation

# A worker keeps its last problems, whose solvers are warm.
_problems: OrderedDict[tuple[Any, ...], wcmdp.Problem] = OrderedDict()


@dataclass(frozen=True)
class BlockOrder:
    label: dict[str, Any]  # instance, policy, n
    policy: wcmdp.Policy
    solver: str
    seed: int
    replicas: range
    root_key: str
    sources: dict[str, str]  # a hash of each module that the cell's key vouches for
    truth: wcmdp.Model | str | None = None
    truth_key: str | None = None


@dataclass(frozen=True)
class BlockResult:
    parquet: bytes
    totals: Totals


def solve_root(model: wcmdp.Model, n: int, solver: str) -> wcmdp.Relaxation:
    return wcmdp.Problem(model, n, solver).root


def train(model: wcmdp.Model, root: wcmdp.Relaxation, order: BlockOrder) -> Any:
    assert isinstance(order.policy, wcmdp.Lookahead)
    return order.policy.train(_problem(model, root, order))


def simulate_block(
    model: wcmdp.Model, root: wcmdp.Relaxation, order: BlockOrder, trained: Any = None
) -> BlockResult:
    problem = _problem(model, root, order)
    first, count = order.replicas.start, len(order.replicas)
    replicas = wcmdp.run_replicas(
        problem, trained or order.policy, first, count, order.seed, truth=order.truth
    )
    check_sources(order.sources)
    scale = replicas.scale._replace(training_seconds=trained.seconds if trained else math.nan)
    table = block_table(order.label, replicas, scale)
    return BlockResult(to_parquet(table), totals_of(table))


def follow_plan(
    model: wcmdp.Model, root: wcmdp.Relaxation, order: BlockOrder, trained: Any = None
) -> list[dict[str, Any]]:
    """A cell's rows in plans.parquet. With no replicas ordered, the plan alone."""
    problem, count = _problem(model, root, order), len(order.replicas)
    label, actions = order.label | {"policy": None}, None
    if count:
        policy, label = trained or order.policy, order.label
        actions = wcmdp.run_replicas(
            problem, policy, 0, count, order.seed, record=True, truth=order.truth
        ).actions
    return [label | row for row in plan_rows(problem, actions)]


def describe_model(
    model: wcmdp.Model, root: wcmdp.Relaxation | None, solver: str
) -> dict[str, Any]:
    """A model's columns in instances.parquet."""
    diagnosis = wcmdp.diagnose(model, solver=solver, root=root)
    steady = model.stationary and model.n_states <= STATIONARY_STATES
    return {
        **diagnosis.columns(),
        "diagnosis": "\n".join(diagnosis.explain()),
        "stationary_bound": wcmdp.relax_stationary(model).value if steady else None,
    }


def find_optimum(model: wcmdp.Model, n: int) -> float | None:
    try:
        return wcmdp.exact_value(model, n)
    except wcmdp.TooLargeError:
        return None


def _problem(model: wcmdp.Model, root: wcmdp.Relaxation, order: BlockOrder) -> wcmdp.Problem:
    labels = (model.name, model.states, model.actions, model.resources)
    key = (order.root_key, order.label["n"], order.solver, labels, order.truth_key)
    if key not in _problems:
        _problems[key] = wcmdp.Problem(model, order.label["n"], order.solver, root=root)
    _problems.move_to_end(key)
    while len(_problems) > KEPT_PROBLEMS or (
        len(_problems) > 1 and sum(p.root.plan.size for p in _problems.values()) > KEPT_VARIABLES
    ):
        _problems.popitem(last=False)
    return _problems[key]
