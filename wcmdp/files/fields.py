"""From a file's keys to a Model. The short forms that a file may use are all expanded here."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from wcmdp import checks
from wcmdp.errors import ModelError
from wcmdp.files import sizes
from wcmdp.files.entries import is_entry_list, read_entries
from wcmdp.files.hints import label_hint
from wcmdp.files.keys import LABELS, OF_BELIEFS
from wcmdp.files.text import depth, is_null, numbers, scalar
from wcmdp.files.types import combined
from wcmdp.model import Model
from wcmdp.model.evidence import WORDS
from wcmdp.model.input import layouts
from wcmdp.model.input.fields import read_horizon, read_rewards
from wcmdp.model.transforms.seen import checked_beliefs


def build_model(fields: dict[str, Any], default_name: str) -> Model:
    model = build_chain({k: v for k, v in fields.items() if k not in OF_BELIEFS}, default_name)
    if not is_seen_when_acted(fields):
        return model
    beliefs = checked_beliefs(model, scalar(fields.get("memory")))
    return beliefs.belief_model(numbers(fields.get("initial_beliefs")))


def is_seen_when_acted(fields: dict[str, Any]) -> bool:
    seen = _text("seen", fields.get("seen", "always"))
    checks.one_of("seen", seen, ("always", "when_acted"))
    if seen == "always" and (extra := fields.keys() & OF_BELIEFS[1:]):
        raise ModelError(f"{min(extra)} goes with `seen: when_acted`")
    return seen == "when_acted"


def build_chain(fields: dict[str, Any], default_name: str = "") -> Model:
    """The model of the true states."""
    if misplaced := fields.keys() & OF_BELIEFS:
        raise ModelError(f"has {min(misplaced)} of its own, but all types share it")
    words = {
        "name": _text("name", fields.get("name", default_name)),
        "description": _text("description", fields.get("description", "")),
    }
    if isinstance(fields.get("types"), dict):
        return combined(fields, build_chain, **words)
    labels = {key: texts(key, fields[key]) for key in LABELS if key in fields}
    types: dict[str, Any] = {"types": texts("types", fields["types"])} if "types" in fields else {}
    if "type_sizes" in fields:
        types["type_sizes"] = numbers(fields["type_sizes"])
    stacked = list(types) == ["types"]  # whether the arrays lead with a type axis
    discount = checks.number("discount", scalar(fields.get("discount", 1)), 0, 1)
    horizon = read_horizon(_count_of_epochs(fields.get("horizon")), discount)
    axes = layouts.read_axes(fields.get("axes"), "type" if stacked else "epoch")
    moves, rewards = fields["transitions"], numbers(fields["rewards"])
    with label_hint(labels if stacked or not types else {}):
        n_states, n_actions = _sizes(moves, axes, rewards, labels, None if stacked else horizon)
        states = checks.labels("states", labels.get("states"), n_states)
        actions = checks.labels("actions", labels.get("actions"), n_actions)
        budgets = checks.array("budgets", typed_budgets(fields["budgets"]), ("resource",), horizon)
        n_resources = budgets.shape[-1]
        if listed := is_entry_list(moves):
            leading = types["types"] if stacked else horizon
            moves = read_entries(moves, states, actions, leading, axes)
        return (Model.of_types if stacked else Model)(
            moves if listed else _matrices(moves),
            rewards=rewards,
            costs=_costs(fields["costs"], n_resources, n_states, n_actions),
            budgets=budgets,
            initial=numbers(fields["initial"]),
            horizon=horizon,
            allowed=numbers(fields.get("allowed"), flags=True),
            senses=_senses(fields.get("senses", "<="), n_resources),
            discount=discount,
            terminal=numbers(fields.get("terminal")),
            carry=typed_carry(fields.get("carry", False)),
            targets=_targets(fields.get("targets")),
            axes=None if listed else axes,
            rescale=_flag("rescale", fields.get("rescale", False)),
            states=labels.get("states"),
            actions=actions,
            resources=labels.get("resources"),
            counts=numbers(fields.get("counts")),
            prior=scalar(fields.get("prior")),
            prior_transitions=numbers(fields.get("prior_transitions")),
            from_log=_from_log(fields.get("from_log")),
            **words | types,
        )


def _targets(value: Any) -> Any:
    """What is not of the right form stays as it is, for `Model` to report."""
    if not isinstance(value, dict):
        return value
    return {
        name: {key: scalar(term) for key, term in own.items() if not is_null(term)}
        if isinstance(own, dict)
        else own
        for name, own in value.items()
    }


def typed_carry(value: Any) -> Any:
    """One flag stands for all resources."""
    return numbers(value, flags=True) if depth(value) else _flag("carry", value)


def _from_log(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {k: texts(k, own) if k in WORDS else numbers(own) for k, own in value.items()}


def _sizes(
    moves: Any, axes: Sequence[str], rewards: Any, labels: dict[str, list[str]], horizon: int | None
) -> tuple[int, int]:
    """The numbers of states and actions, which the rewards set. With types, `horizon` is None."""
    shown = None if is_entry_list(moves) else layouts.sizes_of(moves, axes)
    if not shown and "states" in labels and "actions" in labels:
        shown = len(labels["states"]), len(labels["actions"])
    shape = layouts.shape_of(rewards)
    if shown and (horizon or len(shape) < 3):
        layouts.check_rewards(shape, *shown, horizon or 1)
    if horizon or len(shape) < 2:
        shape = read_rewards(rewards, None, horizon or 1)[0].shape
    return shape[-2], shape[-1]


def typed_budgets(value: Any) -> Any:
    """One budget needs no brackets."""
    return numbers(list(value) if isinstance(value, tuple) else value if depth(value) else [value])


def _flag(key: str, value: Any) -> bool:
    flag = numbers(value, flags=True)
    if depth(flag) or flag not in (0, 1):
        raise ModelError(f"{key} is {value!r:.40}, not true or false")
    return bool(flag)


def _count_of_epochs(value: Any) -> Any:
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.000", value):
        small, large = value.removesuffix(".000"), value.replace(".", "")
        raise ModelError(
            f"horizon is {value}, which may mean {small} or {large}; write one of them"
        )
    return scalar(value)


def _text(where: str, value: Any) -> str:
    if not isinstance(value, str | int | float):
        raise ModelError(f"{where} is {value!r:.60}; expected text, in quotes if it has : [ or {{")
    return str(value)


def texts(key: str, value: Any) -> list[str]:
    """A list of text; one item needs no brackets."""
    if isinstance(value, np.ndarray):
        sizes.check_array_bytes(key, 64 * value.size)
        value = value.tolist()
    if not isinstance(value, list):
        return [_text(key, value)]
    return [_text(f"{key}[{index}]", item) for index, item in enumerate(value)]


def _senses(value: Any, resources: int) -> list[str]:
    senses = texts("senses", value)
    return senses * resources if isinstance(value, str) else senses


def _matrices(value: Any) -> Any:
    if depth(value) == 0:
        raise ModelError(
            f"transitions is {value!r:.40}; expected one [state, next] matrix an action, "
            "or a list of [action, state, next, probability] entries"
        )
    return numbers(value)


def _costs(value: Any, resources: int, states: int, actions: int) -> Any:
    """Expand the short forms. The number of budgets leaves each shape one meaning at most."""
    rank = depth(value)
    if rank not in (1, 2):
        return numbers(value)
    rows = "state" if resources == 1 and len(value) > 1 else "resource"
    costs = checks.array("costs", numbers(value), (rows, "action")[-rank:])
    if resources == 0 and costs.shape[-1] == 0:  # empty lists cannot show their inner axes
        return costs.reshape(*costs.shape, states, actions)
    sizes.check_array_bytes("costs", 8 * resources * states * actions)
    if costs.shape == (resources, actions):
        return np.broadcast_to(costs[:, None], (resources, states, actions))
    if resources == 1 and costs.shape in ((actions,), (states, actions)):
        return np.broadcast_to(costs, (1, states, actions))
    short = f"[resource={resources}, action={actions}]"
    if resources == 1:
        short = f"[action={actions}], [state={states}, action={actions}]"
    raise ModelError(
        f"costs has shape {costs.shape}; as budgets lists {resources}, expected {short} "
        f"or [resource={resources}, state={states}, action={actions}]"
    )
