"""One arm's data as flat arrays. A *pair* is state · actions + action.

A target stands among the resources, after the model's own. Its measure is its cost, and its level
is a budget that may be passed, at a penalty.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from wcmdp.arrays import Bools, Floats, Indices, Ints
from wcmdp.model import Model
from wcmdp.model.offsets import without_offsets

DENSE_SHARE = 0.2  # from this share of non-zeros on, vectorised dense loops are faster
DENSE_ENTRIES = 4_000_000
_TIMED = "rewards offsets reward_scale cost_layer cost_scale budgets exact penalties layer".split()  # noqa: SIM905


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
    penalties: Floats  # [epoch, resource], for each unit past the budget; infinite but for targets
    carried: Bools  # [resource]
    layer: Indices  # [epoch], which transitions apply
    starts: Indices  # [layer, pair + 1]; with the next two, the transitions in CSR form
    next_states: Indices
    chances: Floats
    dense: Floats  # [layer, pair, next]; empty for a sparse model
    dense_by_next: Floats  # [layer, next, pair]
    every_state: Indices  # 0, 1, 2, …
    least_reward: float  # the smallest |reward| that is not zero
    states: int
    actions: int
    first_target: int  # among the resources
    plain: bool  # whether it has neither carry nor targets

    def between(self, first: int, end: int | None = None) -> "Arm":
        """The epochs first, …, end − 1, as views."""
        return self._replace(**{name: getattr(self, name)[first:end] for name in _TIMED})

    def with_balance(self, balance: Floats | None) -> "Arm":
        """With a balance [resource] added to the first epoch's budgets."""
        if balance is None:
            return self
        return self._replace(budgets=np.vstack([self.budgets[0] + balance, self.budgets[1:]]))

    def handed_on(self, epoch: int, balances: Floats, steps: Floats) -> Floats:
        """The balances [start, resource] that these steps [start, pair] leave to the next epoch."""
        costs, flat = self.costs[self.cost_layer[epoch]], steps.reshape(len(steps), -1)
        left = balances + self.budgets[epoch] - np.einsum("rp,jp->rj", flat, costs)
        return np.asarray(np.maximum(left, 0.0) * self.carried)

    def carrying_rows(self) -> Ints:
        """The budget rows, flat over [epoch, resource], that hand a balance to the next epoch."""
        return np.flatnonzero(np.tile(self.carried, len(self.budgets) - 1))

    def unused(self, plan: Floats) -> Floats:
        """What a plan [epoch, pair] leaves of each epoch's own budgets [epoch, resource]."""
        steps = zip(self.cost_layer, plan, strict=False)
        use = [(self.costs[layer] * step.ravel()).sum(axis=1) for layer, step in steps]
        return np.asarray(
            self.budgets[: len(plan)] - np.reshape(use, (len(plan), len(self.carried)))
        )

    def matrix(self, layer: int) -> Any:
        """A layer's transitions [pair, next], in SciPy's CSR form."""
        starts = self.starts[layer].astype(np.int64)
        entries = slice(starts[0], starts[-1])
        parts = self.chances[entries], self.next_states[entries], starts - starts[0]
        return sparse.csr_array(parts, (len(starts) - 1, self.states))


class Rules(NamedTuple):
    """What the actions of N arms must respect in one epoch."""

    allowed: Bools  # [state, action]
    costs: Floats  # [resource, state, action]
    limits: Floats  # [resource], N × budgets
    exact: Bools  # [resource]
    snap: float  # a number of arms this close to an integer is that integer
    each: Floats = np.empty((0, 0))  # [replica, resource], in place of `limits` if it has rows

    @property
    def available(self) -> Floats:
        """[replica, resource], or one row for all."""
        return self.each if len(self.each) else self.limits[None]

    def with_balances(self, balances: Floats) -> "Rules":
        """For replicas with these balances [replica, resource], of the leading resources."""
        if not balances.any():
            return self
        each = np.tile(self.limits, (len(balances), 1))
        each[:, : balances.shape[1]] += balances
        return self._replace(each=each)

    def at_balance(self, balance: Floats) -> "Rules":
        """For one population, whose balance [resource] is then in `limits`."""
        return self.with_balances(balance[None]).of(0)

    def among(self, replicas: Any) -> "Rules":
        return self._replace(each=self.each[replicas]) if len(self.each) else self

    def of(self, replica: Any) -> "Rules":
        return Rules(*self[:2], self.each[replica], *self[3:5]) if len(self.each) else self


def pack(model: Model) -> Arm:
    model, offsets = without_offsets(model)
    pairs = model.n_states * model.n_actions
    rewards, sizes = np.empty((model.horizon, pairs)), np.empty(model.horizon)
    budgets, least, transitions = np.empty((model.horizon, model.n_resources)), np.inf, []
    for epoch in range(model.horizon):  # one at a time, as each may be large
        data = model.at(epoch)
        size = np.abs(data.rewards * data.allowed)
        sizes[epoch], least = size.max(), min(least, size.min(where=size > 0, initial=np.inf))
        rewards[epoch] = np.where(data.allowed, data.rewards, -np.inf).ravel()
        budgets[epoch] = data.budgets
        transitions.append(data.transitions)

    costs = model.costs * model.allowed[..., None, :, :]
    cost_layer = np.zeros(model.horizon, dtype=np.uint32)
    if costs.ndim == 4:
        usable, cost_layer = _layers(list(costs), np.ndarray.tobytes)
        costs = np.array(usable)
    costs = costs.reshape(cost_layer.max() + 1, model.n_resources, pairs)
    measures = model.caps.measures.reshape(-1, pairs)
    costs = np.hstack([costs, np.tile(measures, (len(costs), 1, 1))]) if len(measures) else costs
    carried, exact = (
        np.pad(np.array(x, bool), (0, len(measures))) for x in (model.carry, model.exact)
    )
    largest = np.abs(costs).max(axis=2)
    largest[:, carried] = largest[:, carried].max(axis=0)  # a balance keeps its unit
    scale = np.where(largest > 0, largest, 1.0)
    penalties = np.hstack([np.full(budgets.shape, np.inf), model.caps.penalties])
    budgets = np.hstack([budgets, model.caps.levels]) / scale[cost_layer]
    vacuous = (largest[cost_layer] == 0) & (budgets == 0)

    matrices, layer = _layers(transitions, id)
    stacked = sparse.vstack(matrices, "csr") if len(matrices) > 1 else matrices[0]
    entries = stacked.shape[0] * model.n_states
    is_dense = entries <= DENSE_ENTRIES and stacked.nnz >= DENSE_SHARE * entries
    dense = stacked.toarray() if is_dense else np.empty(0)
    dense = dense.reshape(-1, pairs, model.n_states)
    starts = [stacked.indptr[i * pairs : (i + 1) * pairs + 1] for i in range(len(matrices))]
    return Arm(
        rewards=rewards,
        offsets=offsets,
        reward_scale=largest_ahead(sizes, 1.0),
        costs=np.ascontiguousarray(costs / scale[:, :, None]),
        cost_layer=cost_layer,
        cost_scale=scale[cost_layer],
        budgets=capped(budgets, carried),
        exact=exact & ~vacuous,
        penalties=penalties * scale[cost_layer],
        carried=carried,
        layer=layer,
        starts=np.array(starts, dtype=np.uint32),
        next_states=stacked.indices.astype(np.uint32),
        chances=stacked.data.copy(),
        dense=dense,
        dense_by_next=np.ascontiguousarray(dense.swapaxes(1, 2)),
        every_state=np.arange(model.n_states, dtype=np.uint32),
        least_reward=float(min(least, sizes.max())),
        states=model.n_states,
        actions=model.n_actions,
        first_target=model.n_resources,
        plain=model.plain,
    )


def capped(budgets: Floats, carried: Bools) -> Floats:
    """An epoch's use is at most 1, and huge slacks would cost digits."""
    return np.minimum(budgets, np.where(carried, len(budgets) + 1.0, 2.0))


def worth_of_slack(arm: Arm, prices: Floats) -> Floats:
    """What a unit left unspent loses: its price [..., epoch, resource], less any that it keeps."""
    if arm.plain:
        return prices
    worth = prices.copy()
    worth[..., :-1, :] -= prices[..., 1:, :] * arm.carried
    return worth


def select(arm: Arm, states: Ints) -> Arm:
    """The arm cut down to these states, in rising order, and sparse. No action may leave them."""
    pairs = (states[:, None] * arm.actions + np.arange(arm.actions)).ravel()
    low, high = arm.starts[:, pairs].ravel(), arm.starts[:, pairs + 1].ravel()
    entries, ends = runs(low, high), np.append(0, np.cumsum(high - low, dtype=np.int64))
    rows = len(pairs) * np.arange(len(arm.starts))[:, None] + np.arange(len(pairs) + 1)
    return arm._replace(
        rewards=arm.rewards.take(pairs, axis=1),
        costs=arm.costs.take(pairs, axis=2),
        starts=ends[rows].astype(np.uint32),
        next_states=np.searchsorted(states, arm.next_states[entries]).astype(np.uint32),
        chances=arm.chances[entries],
        dense=arm.dense[:0],
        dense_by_next=arm.dense_by_next[:0],
        every_state=arm.every_state[: len(states)],
        states=len(states),
    )


def runs(low: Indices | Ints, high: Indices | Ints) -> Ints:
    """The ranges from each `low` up to its `high`, end to end."""
    sizes = (high - low).astype(np.int64)
    return np.arange(sizes.sum()) + np.repeat(high - np.cumsum(sizes), sizes)


def _layers(items: list[Any], key: Callable[[Any], Any]) -> tuple[list[Any], Indices]:
    """The distinct items, and where each item stands among them."""
    seen: dict[Any, tuple[int, Any]] = {}
    index = [seen.setdefault(key(item), (len(seen), item))[0] for item in items]
    return [item for _, item in seen.values()], np.array(index, dtype=np.uint32)


def largest_ahead(sizes: Floats, default: float) -> Floats:
    """The maximum from each epoch on. Where that is zero, the last one that is not."""
    ahead = np.maximum.accumulate(sizes[::-1])[::-1]
    return np.where(ahead > 0, ahead, ahead[ahead > 0][-1] if ahead[0] > 0 else default or 1.0)
