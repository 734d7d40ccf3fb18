"""What is settled before an epoch is decided: committed work, barred actions, earlier orders."""

import re
from collections.abc import Sequence

import numpy as np

from pipeline.errors import UsageError
from pipeline.planner.sheets import read_sheet
from wcmdp.arrays import Bools, Ints
from wcmdp.logs.column import Column
from wcmdp.logs.labels import BLANK, action_positions, identifiers
from wcmdp.support.spelling import FLAGS, NOT_GIVEN, label_key, listing, takes_flags

# In a column of contracts or of bars these mean that there is none, even if rest is so named.
NOTHING = NOT_GIVEN | {"none", "no", "false", "0"}
SEPARATORS = re.compile(r"[,;|+/]")


def read_committed(column: Column, actions: Sequence[str]) -> Ints:
    """Return each row's action, or BLANK. Of two actions, *yes* commits to the second."""
    by_value = np.full(len(column.values), BLANK)
    for code, text in enumerate(column.texts):
        named = _actions_named(text, actions)
        if named is None or len(named) > 1:
            column.refuse(code, f"expected one of {listing(actions)}, or an empty cell")
        by_value[code] = named[0] if named else BLANK
    return np.asarray(by_value[column.codes])


def read_barred(column: Column, actions: Sequence[str]) -> Bools:
    """Return the barred actions [row, action]. A cell may list several, and *yes* bars them all."""
    by_value = np.zeros((len(column.values), len(actions)), bool)
    for code, text in enumerate(column.texts):
        named = _actions_named(text, actions)
        if named is None and FLAGS.get(label_key(text)):
            named = list(range(1, len(actions)))
        if named is None or 0 in named:
            column.refuse(code, f"expected some of {listing(actions[1:])}, or yes for them all")
        by_value[code, named] = True
    return np.asarray(by_value[column.codes])


def _actions_named(text: str, actions: Sequence[str]) -> list[int] | None:
    """Return the actions that a cell lists, or None if it has other words."""
    keys = [label_key(action) for action in actions]
    key = label_key(text)
    if key in keys[1:]:
        return [actions.index(text) if text in actions else keys.index(key, 1)]
    if key in NOTHING:
        return []
    if takes_flags(actions) and key in FLAGS:
        return [1] if FLAGS[key] else []
    parts = [label_key(part) for part in SEPARATORS.split(text) if part.strip()]
    if not parts or not set(parts) <= set(keys):
        return None
    return [keys.index(part) for part in parts]


def read_earlier_orders(
    path: str, arm_columns: Sequence[str], ids: Column, actions: Sequence[str]
) -> Ints:
    """Return the action that a file of orders gave each row's arm, or BLANK if it has none."""
    sheet = read_sheet(path, [*arm_columns, "action"], others=False)
    key = sheet.key(arm_columns, cased=True)
    earlier_ids, arm_of_row = identifiers(key)
    if len(earlier_ids) < len(sheet):
        repeated = earlier_ids[np.bincount(arm_of_row).argmax()]
        raise UsageError(f"keep={path} has several rows for arm {repeated!r:.60}; an arm has one")
    by_row = action_positions(sheet.column("action"), actions)
    action_of = {earlier_ids[arm]: action for arm, action in zip(arm_of_row, by_row, strict=True)}

    present_ids, present_arm = identifiers(ids)
    if action_of.keys().isdisjoint(present_ids):
        raise UsageError(
            f"keep={path} has none of the roster's arms: it names them as in "
            f"{earlier_ids[0]!r:.60}, and the roster as in {present_ids[0]!r:.60}"
        )
    by_arm = np.array([action_of.get(name, BLANK) for name in present_ids], dtype=np.int64)
    return np.asarray(by_arm[present_arm])
