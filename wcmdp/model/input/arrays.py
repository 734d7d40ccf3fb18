"""Check a model's arrays against each other, in the order that gives the clearest error."""

from collections.abc import Mapping, Sequence
from typing import Any

from wcmdp import checks
from wcmdp.model.input import fields, layouts
from wcmdp.model.input.transitions import read_transitions
from wcmdp.model.slices import Slices


def read_arrays(
    arrays: Mapping[str, Any],
    labels: Mapping[str, Any],
    axes: Sequence[str],
    slices: Slices,
    horizon: int,
    rescale: bool,
) -> dict[str, Any]:
    """The checked arrays and labels, under the names of `Model`'s fields.

    The rewards set the numbers of states and actions, and the costs that of resources. `axes` are
    those of the transitions.
    """
    if sizes := layouts.sizes_of(arrays["transitions"], axes):
        layouts.check_rewards(layouts.shape_of(arrays["rewards"]), *sizes, horizon)
    rewards, allowed = fields.read_rewards(arrays["rewards"], arrays["allowed"], horizon)
    n_states, n_actions = rewards.shape[-2:]
    transitions, stacked = read_transitions(arrays["transitions"], axes, allowed, horizon, rescale)
    costs = fields.read_costs(arrays["costs"], n_states, n_actions, horizon)
    n_resources = costs.shape[-3]
    states = labels["states"]
    if slices.types:
        states = slices.checked_states(states, stacked)
    return {
        "transitions": transitions,
        "_stacked": stacked,
        "rewards": rewards,
        "allowed": allowed,
        "costs": costs,
        "budgets": fields.read_budgets(arrays["budgets"], n_resources, horizon),
        "initial": fields.read_shares("initial", arrays["initial"], n_states, rescale),
        "senses": fields.read_senses(arrays["senses"], n_resources),
        "terminal": fields.read_terminal(arrays["terminal"], n_states),
        "states": checks.labels("states", states, n_states),
        "actions": checks.labels("actions", labels["actions"], n_actions),
        "resources": checks.labels("resources", labels["resources"], n_resources),
        "types": slices.types,
        "type_sizes": slices.sizes,
    }
