"""What a log says of a roster's arms, and how long ago each was seen."""

import datetime
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import wcmdp
from pipeline.errors import UsageError
from pipeline.planner.log import ROLES, Labels, naming, read_log
from pipeline.planner.sheets import Column, Sheet
from wcmdp.estimation.steps import epochs_since
from wcmdp.model.beliefs import beliefs_of

Ints = NDArray[np.int64]


@dataclass(frozen=True)
class History:
    """An entry is −1 for what the log does not tell."""

    roster: Sheet  # the log's arms, by the columns that name them
    ids: list[str]
    kind: Ints
    state: Ints
    since: Ints
    action: Ints

    def of(self, ids: Column) -> "History":
        """For these arms, in their order."""
        places, (names, rows) = {name: i for i, name in enumerate(self.ids)}, ids.identifiers()
        found = np.array([places.get(name, -1) for name in names])[rows]
        if (found < 0).all():
            raise UsageError(f"{self.roster.path.name} has none of the arms of {ids.file}")
        if missing := np.count_nonzero(found < 0):
            warnings.warn(f"{missing:,} of {len(found):,} arms are not in the log", stacklevel=1)
        own = {
            key: np.append(getattr(self, key), -1)[found]
            for key in ("kind", "state", "since", "action")
        }
        return replace(self, ids=[names[row] for row in rows], **own)

    def states(self, kinds: Any, model: wcmdp.Model, ids: Column) -> Ints:
        if beliefs := beliefs_of(model):
            return beliefs.place(kinds, self.state, np.maximum(self.since, 0), self.action)
        if self.state.min() < 0:
            ids.refuse(
                ids.codes[self.state.argmin()], "neither the log nor the roster has its state"
            )
        return np.asarray(kinds * (model.n_states // (len(model.types) or 1)) + self.state)


def notes_of(model: wcmdp.Model) -> dict[str, Any]:
    """What a fitted model remembers of its log."""
    known = (model.underlying or model).evidence
    return (known and known.from_log) or {}


def read_history(
    path: str,
    columns: dict[str, list[str]],
    model: wcmdp.Model,
    dates: str | None,
    hidden_rows: str | None,
    today: str | None,
    step: str | None,
    alone: bool,
) -> History:
    """Unless the log is `alone`, `columns` are the roster's, and the fit's own go first."""
    notes, chain = notes_of(model), model.underlying or model
    logged = {role: notes[f"{role}_columns"] for role in ROLES if f"{role}_columns" in notes}
    given = {role: own for role, own in columns.items() if role in ROLES}
    names, types = (
        logged | given if alone else given | logged,
        notes.get("recorded_types", chain.types),
    )
    states = chain.slices.own_labels(chain.states, 0) if chain.types else chain.states
    labels = Labels(types, states, model.actions, list(notes.get("bins", ())))
    names |= {"type": []} if len(types) < 2 else {}
    table, roles, names, sheet = read_log(path, names, labels, dates, hidden_rows)
    if not roles["arm"]:
        raise UsageError(f"{sheet.path.name} needs a column that names the arms: columns.arm=")
    with naming(sheet):
        options = {"bins": None, "row_numbers": sheet.rows} | ({"step": step} if step else {})
        now = _today(today, dates)[0] if today else None
        arms = wcmdp.read_arms(table, model, now, **roles, **options)

    def places(column: str, known: Any) -> Ints:
        index = {label: i for i, label in enumerate(known)} | {None: -1}
        return np.array([index[label] for label in arms[column]])

    since = np.array([epochs or -1 for epochs in arms["since"]])
    firsts = np.unique(sheet.key(names["arm"], cased=True).identifiers()[1], return_index=True)[1]
    kind = places("type", model.types) if model.types else 0 * since
    roster = sheet.only(names["arm"]).take(np.sort(firsts))
    return History(
        roster,
        arms["arm"],
        kind,
        places("state", states),
        since,
        places("last_action", model.actions),
    )


def read_since(
    column: Column,
    seen: Any,
    model: wcmdp.Model,
    dates: str | None,
    today: str | None,
    step: str | None,
) -> Ints:
    """From a number of epochs, or a date. An arm that was never seen needs neither."""
    since = np.zeros(len(seen), np.int64)
    if not seen.any():
        return since
    column = column.among(seen)
    if (times := column.epochs(dates)).dtype.kind == "M":
        if not today:
            today = str(datetime.date.today())
            warnings.warn(
                f"times are counted up to {today}; today= gives another day", stacklevel=1
            )
        times = _until(times, model, dates, today, step)
    if (wrong := (times < 1) | (times % 1 > 0)).any():
        column.refuse(column.codes[wrong.argmax()], "expected whole epochs from 1, or dates")
    since[seen] = times
    return since


def _until(times: Any, model: wcmdp.Model, dates: str | None, today: str, step: str | None) -> Ints:
    step = step or dict(word.split("=", 1) for word in notes_of(model).get("options", [])).get(
        "step"
    )
    if (step or "1")[-1].isdigit():
        raise UsageError("dates need the length of an epoch; give one such as step=week")
    return epochs_since(times, _today(today, dates), step or 1)


def _today(text: str, dates: str | None) -> Any:
    return Column("the command", "today", [text], np.zeros(1, int), np.ones(1, int)).epochs(dates)
