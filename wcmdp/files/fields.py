"""From a file's keys to a Model. The short forms that a file may use are all expanded here."""

import difflib
import inspect
import re
from typing import Any

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Floats
from wcmdp.errors import ModelError
from wcmdp.files import sizes
from wcmdp.files.entries import is_entry_list, read_entries
from wcmdp.files.hints import label_hint
from wcmdp.files.text import depth, is_null, numbers
from wcmdp.model.model import PAIR, Model, _horizon, check_size

KEYS = ("format_version", *inspect.signature(Model).parameters)
REQUIRED = ("transitions", "rewards", "costs", "budgets", "initial")
LABELS = ("states", "actions", "resources")


def check_keys(document: Any) -> dict[str, Any]:
    """The document's keys and values, less those left empty."""
    if not isinstance(document, dict):
        raise ModelError(f"holds {document!r:.40}; expected the keys {', '.join(REQUIRED)}")
    fields = {key: value for key, value in document.items() if not is_null(value)}
    # The version comes first, as a newer format may have keys that this one does not know.
    version = checks.whole("format_version", _scalar(fields.pop("format_version", 1)), 1)
    if version > sizes.FORMAT_VERSION:
        raise ModelError(
            f"format_version is {version}, but this release of wcmdp reads formats up to "
            f"{sizes.FORMAT_VERSION}; upgrade wcmdp"
        )
    for key in document:
        if key not in KEYS:
            close = difflib.get_close_matches(key[:60].lower(), KEYS, n=1)
            advice = f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(KEYS)}"
            raise ModelError(f"the key {key!r:.60} is unknown; {advice}")
    for key in REQUIRED:
        if key not in fields:
            raise ModelError(f"{key} is {'empty' if key in document else 'missing'}")
    return fields


def build_model(fields: dict[str, Any], default_name: str) -> Model:
    labels = {key: _texts(key, fields[key]) for key in LABELS if key in fields}
    discount = checks.number("discount", _scalar(fields.get("discount", 1)), 0, 1)
    horizon = _horizon(_count_of_epochs(fields.get("horizon")), discount)
    with label_hint(labels):
        rewards = checks.array("rewards", numbers(fields["rewards"]), PAIR, horizon)
        n_states, n_actions = rewards.shape[-2:]
        check_size(horizon, n_states, n_actions)
        states = checks.labels("states", labels.get("states"), n_states)
        actions = checks.labels("actions", labels.get("actions"), n_actions)
        budgets = _budgets(fields["budgets"], horizon)
        n_resources = budgets.shape[-1]
        return Model(
            transitions=_transitions(fields["transitions"], states, actions, horizon),
            rewards=rewards,
            costs=_costs(fields["costs"], n_resources, n_states, n_actions),
            budgets=budgets,
            initial=numbers(fields["initial"]),
            horizon=horizon,
            allowed=numbers(fields.get("allowed"), flags=True),
            senses=_senses(fields.get("senses", "<="), n_resources),
            discount=discount,
            name=_text("name", fields.get("name", default_name)),
            description=_text("description", fields.get("description", "")),
            states=states,
            actions=actions,
            resources=labels.get("resources"),
        )


def _scalar(value: Any) -> Any:
    """A number, without a decimal point if it is whole, so that an error shows it as typed."""
    number = numbers(value)
    is_whole = isinstance(number, float) and number.is_integer() and abs(number) < 2**53
    return int(number) if is_whole else number


def _count_of_epochs(value: Any) -> Any:
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.000", value):
        small, large = value.removesuffix(".000"), value.replace(".", "")
        raise ModelError(
            f"horizon is {value}, which may mean {small} or {large}; write one of them"
        )
    return _scalar(value)


def _text(where: str, value: Any) -> str:
    if not isinstance(value, str | int | float):
        raise ModelError(f"{where} is {value!r:.60}; expected text, in quotes if it has : [ or {{")
    return str(value)


def _texts(key: str, value: Any) -> list[str]:
    """A list of text; one item needs no brackets."""
    if isinstance(value, np.ndarray):
        sizes.check_array_bytes(key, 64 * value.size)
        value = value.tolist()
    if not isinstance(value, list):
        return [_text(key, value)]
    return [_text(f"{key}[{index}]", item) for index, item in enumerate(value)]


def _senses(value: Any, resources: int) -> list[str]:
    senses = _texts("senses", value)
    return senses * resources if isinstance(value, str) else senses


def _budgets(value: Any, horizon: int) -> Floats:
    listed = value if depth(value) else [value]
    return checks.array("budgets", numbers(listed), ("resource",), horizon)


def _transitions(
    value: Any, states: tuple[str, ...], actions: tuple[str, ...], horizon: int
) -> Any:
    if is_entry_list(value):
        return read_entries(value, states, actions, horizon)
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
