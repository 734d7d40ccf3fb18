"""Read the value of a single key, and expand the short forms that a file may use.

A value of a wrong form mostly stays as it is, for `Model` to report.
"""

import re

import numpy as np

from wcmdp import checks
from wcmdp.arrays import ArrayInput
from wcmdp.errors import ModelError
from wcmdp.files import sizes
from wcmdp.files.text import count_axes, is_null, parse_numbers, parse_scalar

_ONE_OR_A_THOUSAND = re.compile(r"[1-9]\d{0,2}\.000")  # the point may separate thousands


def read_word(place: str, value: object) -> str:
    """Return a single piece of text. `place` names it in an error."""
    if not isinstance(value, str | int | float):
        raise ModelError(f"{place} is {value!r:.60}; expected text, in quotes if it has : [ or {{")
    return str(value)


def read_words(key: str, value: object) -> list[str]:
    """Return a list of text. One item needs no brackets."""
    if isinstance(value, np.ndarray):
        sizes.check_array_bytes(key, sizes.BYTES_PER_STRING * value.size)
        value = value.tolist()
    if not isinstance(value, list):
        return [read_word(key, value)]
    return [read_word(f"{key}[{index}]", item) for index, item in enumerate(value)]


def read_flag(key: str, value: object) -> bool:
    """Return a single true or false."""
    flag = parse_numbers(value, flags=True)
    if count_axes(flag) > 0 or flag not in (0, 1):
        raise ModelError(f"{key} is {value!r:.40}, not true or false")
    return bool(flag)


def parse_horizon(value: object) -> object:
    """Return the horizon as a number, unless it could be read in two ways."""
    if isinstance(value, str) and _ONE_OR_A_THOUSAND.fullmatch(value):
        small = value.removesuffix(".000")
        large = value.replace(".", "")
        raise ModelError(
            f"horizon is {value}, which may mean {small} or {large}; write one of them"
        )
    return parse_scalar(value)


def read_budgets(value: object) -> ArrayInput:
    """Return the budgets as a list or an array. One budget needs no brackets."""
    if isinstance(value, tuple):
        value = list(value)
    elif count_axes(value) == 0:
        value = [value]
    return parse_numbers(value)


def read_carry(value: object) -> ArrayInput:
    """Return a flag for each resource, or one that stands for all."""
    if count_axes(value) == 0:
        return read_flag("carry", value)
    return parse_numbers(value, flags=True)


def read_senses(value: object, n_resources: int) -> list[str]:
    """Return a sense for each resource. One without brackets stands for all."""
    senses = read_words("senses", value)
    return senses * n_resources if isinstance(value, str) else senses


def read_costs(value: ArrayInput, n_resources: int, n_states: int, n_actions: int) -> ArrayInput:
    """Return the costs with all their axes.

    The short forms are [resource, action] and, with one resource, [action] and [state, action].
    The number of resources leaves each shape one meaning at most.
    """
    n_axes = count_axes(value)
    if n_axes not in (1, 2):
        return parse_numbers(value)
    if n_axes == 1:
        axes: tuple[str, ...] = ("action",)
    elif n_resources == 1 and len(value) > 1:
        axes = ("state", "action")
    else:
        axes = ("resource", "action")
    costs = checks.array("costs", parse_numbers(value), axes)
    if n_resources == 0 and costs.shape[-1] == 0:  # empty lists cannot show their inner axes
        return costs.reshape(*costs.shape, n_states, n_actions)

    full_shape = (n_resources, n_states, n_actions)
    sizes.check_array_bytes("costs", sizes.BYTES_PER_NUMBER * n_resources * n_states * n_actions)
    if costs.shape == (n_resources, n_actions):
        return np.broadcast_to(costs[:, None], full_shape)
    if n_resources == 1 and costs.shape in ((n_actions,), (n_states, n_actions)):
        return np.broadcast_to(costs, full_shape)

    if n_resources == 1:
        short_shapes = f"[action={n_actions}], [state={n_states}, action={n_actions}]"
    else:
        short_shapes = f"[resource={n_resources}, action={n_actions}]"
    raise ModelError(
        f"costs has shape {costs.shape}; as budgets lists {n_resources}, expected {short_shapes} "
        f"or [resource={n_resources}, state={n_states}, action={n_actions}]"
    )


def read_targets(value: ArrayInput) -> ArrayInput:
    """Return the targets with their terms as numbers, less the terms that were left empty."""
    if not isinstance(value, dict):
        return value
    targets = dict(value)
    for name, terms in value.items():
        if isinstance(terms, dict):
            targets[name] = {
                key: parse_scalar(term) for key, term in terms.items() if not is_null(term)
            }
    return targets
