"""One arm's data as flat arrays. A *pair* is state · actions + action."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from wcmdp.arrays import Bools, Floats, Indices
from wcmdp.limits import MASS
from wcmdp.model import Model
from wcmdp.model.offsets import without_offsets

DENSE_SHARE = 0.2  # from this share of non-zeros on, vectorised dense loops are faster
DENSE_ENTRIES = 4_000_000
MISFIT = 1e-3  # a reward scale is refitted when a plan collects less than this share of it
LEAST_SCALE = 1e-15  # of the largest reward; general solvers take no wider range of costs
_TIMED = "rewards offsets reward_scale cost_layer cost_scale budgets exact layer".split()  # noqa: SIM905


class Arm(NamedTuple):
    """Costs and budgets are divided by each resource's largest cost in the epoch."""

    rewards: Floats  # [epoch, pair]; -inf where forbidden, so that no maximum picks it
    offsets: Floats  # [epoch], a constant that was taken out of the rewards
    reward_scale: Floats  # [epoch], the size of the rewards that matter from that epoch on
    costs: Floats  # [cost layer, resource, pair]
    cost_layer: Indices  # [epoch]
    cost_scale: Floats  # [epoch, resource]
    budgets: Floats  # [epoch, resource]
    exact: Bools  # [epoch, resource]
    layer: Indices  # [epoch], which transitions apply
    starts: Indices  # [layer, pair + 1]; with the next two, the transitions in CSR form
    targets: Indices
    chances: Floats
    dense: Floats  # [layer, pair, next]; empty for a sparse model
    dense_by_next: Floats  # [layer, next, pair]
    every_state: Indices  # 0, 1, 2, …
    least_reward: float  # the smallest |reward| that is not zero
    states: int
    actions: int

    def between(self, first: int, end: int | None = None) -> "Arm":
        """The epochs first, …, end − 1, as views."""
        return self._replace(**{name: getattr(self, name)[first:end] for name in _TIMED})


class Rules(NamedTuple):
    """What the actions of N arms must respect in one epoch."""

    allowed: Bools  # [state, action]
    costs: Floats  # [resource, state, action]
    limits: Floats  # [resource], N × budgets
    exact: Bools  # [resource]
    whole: float  # a number of arms this close to an integer is that integer


def pack(model: Model) -> Arm:
    model, offsets = without_offsets(model)
    epochs = [model.at(epoch) for epoch in range(model.horizon)]
    pairs = model.n_states * model.n_actions
    allowed = np.array([epoch.allowed.ravel() for epoch in epochs])
    rewards = np.array([epoch.rewards.ravel() for epoch in epochs]) * allowed

    usable, cost_layer = _layers(
        [epoch.costs * epoch.allowed for epoch in epochs], np.ndarray.tobytes
    )
    costs = np.array(usable).reshape(len(usable), model.n_resources, pairs)
    largest = costs.max(axis=2)
    scale = np.where(largest > 0, largest, 1.0)
    budgets = np.array([epoch.budgets for epoch in epochs]) / scale[cost_layer]
    vacuous = (largest[cost_layer] == 0) & (budgets == 0)

    matrices, layer = _layers([epoch.transitions for epoch in epochs], id)
    stacked = sparse.vstack(matrices, "csr")
    entries = stacked.shape[0] * model.n_states
    is_dense = entries <= DENSE_ENTRIES and stacked.nnz >= DENSE_SHARE * entries
    dense = stacked.toarray() if is_dense else np.empty(0)
    dense = dense.reshape(-1, pairs, model.n_states)
    starts = stacked.indptr[pairs * np.arange(len(matrices))[:, None] + np.arange(pairs + 1)]
    return Arm(
        rewards=np.where(allowed, rewards, -np.inf),
        offsets=offsets,
        reward_scale=_largest_ahead(np.abs(rewards).max(axis=1), 1.0),
        costs=costs / scale[:, :, None],
        cost_layer=cost_layer,
        cost_scale=scale[cost_layer],
        budgets=np.minimum(budgets, 2.0),  # use is at most 1, and huge slacks would cost digits
        exact=model.exact & ~vacuous,
        layer=layer,
        starts=starts.astype(np.uint32),
        targets=stacked.indices.astype(np.uint32),
        chances=stacked.data.copy(),
        dense=dense,
        dense_by_next=np.ascontiguousarray(dense.swapaxes(1, 2)),
        every_state=np.arange(model.n_states, dtype=np.uint32),
        least_reward=float(np.abs(rewards[rewards != 0]).min(initial=np.abs(rewards).max())),
        states=model.n_states,
        actions=model.n_actions,
    )


def _layers(items: list[Any], key: Callable[[Any], Any]) -> tuple[list[Any], Indices]:
    """The distinct items, and where each item stands among them."""
    seen: dict[Any, tuple[int, Any]] = {}
    index = [seen.setdefault(key(item), (len(seen), item))[0] for item in items]
    return [item for _, item in seen.values()], np.array(index, dtype=np.uint32)


def fitted(arm: Arm, plan: Floats) -> Arm:
    """The arm with its reward scale set by what a plan collects, if that is far less.

    Tolerances follow the scale, so a huge penalty that no plan pays would drown the other rewards.
    """
    plan = plan.reshape(len(plan), -1)
    first = len(arm.rewards) - len(plan)
    collected = (plan * np.abs(np.where(plan > MASS, arm.rewards[first:], 0.0))).sum(axis=1)
    scale = arm.reward_scale.copy()
    ahead = np.maximum(_largest_ahead(collected, arm.least_reward), LEAST_SCALE * scale[first:])
    np.copyto(scale[first:], ahead, where=ahead < MISFIT * scale[first:])
    return arm._replace(reward_scale=scale)


def _largest_ahead(sizes: Floats, default: float) -> Floats:
    """The maximum from each epoch on. Where that is zero, the last one that is not."""
    ahead = np.maximum.accumulate(sizes[::-1])[::-1]
    return np.where(ahead > 0, ahead, ahead[ahead > 0][-1] if ahead[0] > 0 else default or 1.0)
