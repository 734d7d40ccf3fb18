"""What each arm must get in this epoch, what it may not get, and what it was told before."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wcmdp import checks
from wcmdp.arrays import Bools, Ints
from wcmdp.controller.arms import BLANKS, Names
from wcmdp.errors import ModelError
from wcmdp.model import Model
from wcmdp.model.states import positions
from wcmdp.model.transforms.held import with_copies
from wcmdp.model.transforms.weighted import Weighted

NO_ACTION = -1  # for an arm that is not committed, or that had no earlier order
Bars = Sequence[Iterable[int | str] | int | str | None]  # the actions of each arm


@dataclass(frozen=True)
class Restrictions:
    """The arrays are [arm]. An arm is *free* if the policy decides for it, and otherwise *held*."""

    eligible: Bools
    committed: Ints
    barred: Bools  # [arm, action]
    is_free: Bools

    @property
    def held_actions(self) -> Ints:
        """The action of each held arm, and rest for the others."""
        return np.maximum(self.committed, 0)

    @property
    def is_partly_barred(self) -> Bools:
        """The free arms that may not get some action."""
        return self.is_free & self.barred.any(axis=1)


def read_restrictions(
    model: Model,
    by: str | None,
    eligible: ArrayLike | None,
    committed: Names | None,
    barred: Bars | None,
    is_present: Bools,
    allowed: Bools,
) -> Restrictions:
    """Check the arguments for all arms, and return the restrictions of those that are present.

    `allowed` [present arm, action] is what their states allow.
    """
    n = len(is_present)
    may_act = _read_eligible(eligible, n)
    actions = read_actions("committed", committed, model, by, n)
    bars = _read_barred(barred, model, by, n)

    arms = np.flatnonzero(actions > 0)
    is_allowed = np.ones((n, model.n_actions), bool)
    is_allowed[is_present] = allowed
    for is_conflict, why in (
        (~is_present[arms], "the arm has left"),
        (~may_act[arms], "the arm is not eligible"),
        (bars[arms, actions[arms]], "that action is barred for the arm"),
        (~is_allowed[arms, actions[arms]], "the model does not allow that in the arm's state"),
    ):
        if is_conflict.any():
            arm = int(arms[is_conflict.argmax()])
            complaint = f"is {model.actions[actions[arm]]!r}, but {why}"
            raise checks.entry_error("committed", ("arm",), [arm], complaint)

    may_act, actions, bars = may_act[is_present], actions[is_present], bars[is_present]
    is_wholly_barred = bars.any(axis=1) & ~(allowed & ~bars)[:, 1:].any(axis=1)
    return Restrictions(may_act, actions, bars, may_act & (actions < 0) & ~is_wholly_barred)


def with_bars(arms: Weighted, restrictions: Restrictions) -> tuple[Weighted, Ints]:
    """Put the partly barred arms in states that allow less. Also return each arm's usual state."""
    chosen = np.flatnonzero(restrictions.is_partly_barred)
    if not len(chosen):
        return arms, arms.states
    cases = np.column_stack([arms.states[chosen], restrictions.barred[chosen]])
    distinct, case_of_arm = np.unique(cases, axis=0, return_inverse=True)
    bars = distinct[:, 1:].astype(bool)
    labels = np.array(arms.model.actions, dtype=object)
    remarks = [f"not {' or '.join(labels[row])}" for row in bars]
    model, originals, copies, origin = with_copies(arms.model, distinct[:, 0], ~bars, remarks)

    usual_states = originals[arms.states]
    states = usual_states.copy()
    states[chosen] = copies[case_of_arm.ravel()]
    wider = Weighted(model, states, arms.origin[origin], arms.weights[origin], arms.sizes[origin])
    return wider, usual_states


def read_actions(name: str, value: Names | None, model: Model, by: str | None, n: int) -> Ints:
    """Return an action for each arm, or NO_ACTION where its entry is empty."""
    actions = np.full(n, NO_ACTION)
    if value is None:
        return actions
    items = _one_for_each_arm(name, value, n)
    is_given = np.array([not _is_blank(item, model) for item in items])
    rest = 0 if by == "index" else model.actions[0]  # stands in, so that messages count all arms
    filled = [item if given else rest for item, given in zip(items, is_given, strict=True)]
    actions[is_given] = _action_indices(name, filled, model, by)[is_given]
    return actions


def _read_barred(value: Bars | None, model: Model, by: str | None, n: int) -> Bools:
    bars = np.zeros((n, model.n_actions), bool)
    if value is None:
        return bars
    indices: dict[tuple[object, ...], Ints] = {}
    for arm, entry in enumerate(_one_for_each_arm("barred", value, n)):
        is_list = isinstance(entry, Iterable) and not isinstance(entry, str)
        names = [name for name in (entry if is_list else [entry]) if not _is_blank(name, model)]
        if not names:
            continue
        key = tuple(map(repr, names))
        if key not in indices:
            indices[key] = _action_indices(f"barred[{arm}]", names, model, by)
        bars[arm, indices[key]] = True
    if bars[:, 0].any():
        raise ModelError(
            f"barred[{bars[:, 0].argmax()}] has {model.actions[0]!r}, but an arm can always rest; "
            "to make it get some action, commit it to that"
        )
    return bars


def _one_for_each_arm(name: str, value: Any, n: int) -> list[Any]:
    if isinstance(value, str | dict | set) or not isinstance(value, Iterable):
        raise ModelError(f"{name} is {value!r:.60}; expected a list with an entry for each arm")
    items = value.to_pylist() if hasattr(value, "to_pylist") else list(value)
    if len(items) != n:
        raise ModelError(f"states has {n} arms, but {name} has {len(items)}")
    return items


def _is_blank(item: object, model: Model) -> bool:
    is_label = isinstance(item, str) and item in model.actions
    return not is_label and str(item) in BLANKS


def _action_indices(name: str, items: list[Any], model: Model, by: str | None) -> Ints:
    """Text is a label even where the states are given by index."""
    has_text = any(isinstance(item, str) for item in items)
    return positions(name, items, model.actions, None if by == "index" and has_text else by)


def _read_eligible(value: ArrayLike | None, n: int) -> Bools:
    flags = np.ones(n, dtype=bool) if value is None else np.asarray(value)
    if flags.shape != (n,):
        raise ModelError(
            f"eligible has shape {flags.shape}; expected one flag for each of {n} arms"
        )
    if flags.dtype != bool:
        for arm, flag in enumerate(flags.tolist()):
            if not isinstance(flag, Real | np.bool_) or flag not in (0, 1):
                raise ModelError(f"eligible[{arm}] is {flag!r:.60}; expected True or False")
    return flags.astype(bool)
