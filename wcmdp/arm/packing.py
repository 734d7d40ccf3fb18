"""Pack a `Model` into an `Arm`: flatten it, scale its resources, and store each table once."""

from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from wcmdp.arm.arm import Arm, capped
from wcmdp.arrays import Bools, Floats, Indices
from wcmdp.model import Model
from wcmdp.model.offsets import without_offsets

DENSE_SHARE = 0.2  # from this share of non-zeros on, vectorised dense loops are faster
DENSE_ENTRIES = 4_000_000  # at most, as each of the two dense copies then takes 32 MB

Table = TypeVar("Table")


def pack(model: Model) -> Arm:
    """Return the model as an `Arm`. Its start, `model.initial`, is not a part of that."""
    model, offsets = without_offsets(model)
    epochs = _read_epochs(model)
    resources = _scale_resources(model, epochs.budgets)

    matrices, layer = _into_layers(epochs.transitions, key=id)  # epochs share the very object
    stacked = sparse.vstack(matrices, "csr") if len(matrices) > 1 else matrices[0]
    dense = _dense_layers(model, stacked)
    return Arm(
        rewards=epochs.rewards,
        offsets=offsets,
        reward_scale=largest_ahead(epochs.largest_rewards, 1.0),
        costs=resources.costs,
        cost_layer=resources.cost_layer,
        cost_scale=resources.cost_scale,
        budgets=resources.budgets,
        exact=resources.exact,
        penalties=resources.penalties,
        carried=resources.carried,
        layer=layer,
        starts=_starts_by_layer(stacked, len(matrices)),
        next_states=stacked.indices.astype(np.uint32),
        chances=stacked.data.copy(),
        dense=dense,
        dense_by_next=np.ascontiguousarray(dense.swapaxes(1, 2)),
        every_state=np.arange(model.n_states, dtype=np.uint32),
        least_reward=epochs.least_reward,
        states=model.n_states,
        actions=model.n_actions,
        first_target=model.n_resources,
        plain=model.plain,
    )


def largest_ahead(sizes: Floats, default: float) -> Floats:
    """Return, for each epoch, the largest of `sizes` [epoch] from there on, as a positive scale.

    Final epochs whose sizes are all 0 get the last scale before them. If every size is 0, all
    epochs get `default`, or 1 if that is 0 too.
    """
    largest = np.maximum.accumulate(sizes[::-1])[::-1]
    positive = largest[largest > 0]
    if not len(positive):
        return np.full(len(sizes), default or 1.0)
    return np.where(largest > 0, largest, positive[-1])


class _Epochs(NamedTuple):
    """What `Model.at` gives for every epoch, in the model's units."""

    rewards: Floats  # [epoch, pair], -inf where forbidden
    largest_rewards: Floats  # [epoch], the largest |reward| of an allowed pair
    least_reward: float  # the smallest such |reward| that is not zero; 0 if all are
    budgets: Floats  # [epoch, resource]
    transitions: list[sparse.csr_array]  # for each epoch, [pair, next state]


def _read_epochs(model: Model) -> _Epochs:
    """Gather the data of all epochs. They are read one at a time, as each may be large."""
    rewards = np.empty((model.horizon, model.n_states * model.n_actions))
    largest_rewards = np.empty(model.horizon)
    least_reward = np.inf
    budgets = np.empty((model.horizon, model.n_resources))
    transitions = []
    for epoch in range(model.horizon):
        data = model.at(epoch)
        rewards[epoch] = np.where(data.allowed, data.rewards, -np.inf).ravel()
        sizes = np.abs(data.rewards * data.allowed)
        largest_rewards[epoch] = sizes.max()
        least_reward = min(least_reward, sizes.min(where=sizes > 0, initial=np.inf))
        budgets[epoch] = data.budgets
        transitions.append(data.transitions)
    if least_reward == np.inf:
        least_reward = 0.0
    return _Epochs(rewards, largest_rewards, float(least_reward), budgets, transitions)


class _Resources(NamedTuple):
    """The fields of an `Arm` that have these names."""

    costs: Floats
    cost_layer: Indices
    cost_scale: Floats
    budgets: Floats
    exact: Bools
    penalties: Floats
    carried: Bools


def _scale_resources(model: Model, budgets: Floats) -> _Resources:
    """Append the targets to the resources, and divide each of them by its largest cost."""
    costs, cost_layer = _cost_layers(model)
    penalties = np.hstack([np.full(budgets.shape, np.inf), model.caps.penalties])
    budgets = np.hstack([budgets, model.caps.levels])
    false_for_targets = np.zeros(len(model.targets), dtype=bool)
    carried = np.append(np.array(model.carry, dtype=bool), false_for_targets)
    exact = np.append(model.exact, false_for_targets)

    largest_costs = np.abs(costs).max(axis=2)  # [cost layer, resource]
    # A balance must keep its unit from epoch to epoch, so a carried resource has just one scale.
    largest_costs[:, carried] = largest_costs[:, carried].max(axis=0)
    layer_scale = np.where(largest_costs > 0, largest_costs, 1.0)
    cost_scale = layer_scale[cost_layer]
    budgets = budgets / cost_scale

    # An exact budget of 0 that no action uses says only 0 = 0, so it is not marked as exact.
    vacuous = (largest_costs[cost_layer] == 0) & (budgets == 0)
    return _Resources(
        costs=np.ascontiguousarray(costs / layer_scale[:, :, None]),
        cost_layer=cost_layer,
        cost_scale=cost_scale,
        budgets=capped(budgets, carried),
        exact=exact & ~vacuous,
        penalties=penalties * cost_scale,
        carried=carried,
    )


def _cost_layers(model: Model) -> tuple[Floats, Indices]:
    """Return the distinct costs [layer, resource, pair], and the layer of each epoch.

    A forbidden pair costs nothing. The targets' measures follow the resources, in every layer.
    """
    pairs = model.n_states * model.n_actions
    costs = model.costs * model.allowed[..., None, :, :]
    cost_layer = np.zeros(model.horizon, dtype=np.uint32)
    varies_in_time = costs.ndim == 4  # [epoch, resource, state, action]
    if varies_in_time:
        distinct_costs, cost_layer = _into_layers(list(costs), key=np.ndarray.tobytes)
        costs = np.array(distinct_costs)
    layers = cost_layer.max() + 1
    costs = costs.reshape(layers, model.n_resources, pairs)
    if model.targets:
        measures = model.caps.measures.reshape(-1, pairs)
        costs = np.concatenate([costs, np.tile(measures, (layers, 1, 1))], axis=1)
    return costs, cost_layer


def _into_layers(
    tables: list[Table], key: Callable[[Table], Hashable]
) -> tuple[list[Table], Indices]:
    """Return the epochs' tables that differ in `key`, and each epoch's index among those."""
    layers: list[Table] = []
    layer_of_key: dict[Hashable, int] = {}
    layer_of_epoch = []
    for table in tables:
        table_key = key(table)
        if table_key not in layer_of_key:
            layer_of_key[table_key] = len(layers)
            layers.append(table)
        layer_of_epoch.append(layer_of_key[table_key])
    return layers, np.array(layer_of_epoch, dtype=np.uint32)


def _starts_by_layer(stacked: sparse.csr_array, layers: int) -> Indices:
    """Split the row pointers of the stacked layers into [layer, pair + 1]."""
    pairs = stacked.shape[0] // layers
    starts = [stacked.indptr[layer * pairs : (layer + 1) * pairs + 1] for layer in range(layers)]
    return np.array(starts, dtype=np.uint32)


def _dense_layers(model: Model, stacked: sparse.csr_array) -> Floats:
    """Return the stacked layers as [layer, pair, next state]; none if too sparse or too large."""
    entries = stacked.shape[0] * model.n_states
    is_dense = entries <= DENSE_ENTRIES and stacked.nnz >= DENSE_SHARE * entries
    dense = stacked.toarray() if is_dense else np.empty(0)
    return dense.reshape(-1, model.n_states * model.n_actions, model.n_states)
