"""Convert between a `FitRecord` and `from_log`, the mapping that files and `Model` have.

No other module knows that mapping's keys. docs/fitting.md gives their meanings.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Floats
from wcmdp.errors import ModelError
from wcmdp.model.evidence.log_format import ROLES, ColumnNames, LogFormat, ReadOptions, StoredClock
from wcmdp.model.evidence.read_only import read_only
from wcmdp.model.evidence.record import Backtest, Findings, FitRecord, Mixture

T = TypeVar("T")

AXES = ("type", "action", "state", "next")
# The keys that hold lists of text, and those that hold arrays, with their axes. A file has them in
# this order.
WORDS = (
    "doubts",
    "cannot_tell",
    "options",
    "clock",
    "missing",
    "decimal",
    "unlogged",
    "recorded_types",
    "hidden_types",
    *(f"{role}_columns" for role in ROLES),
)
NUMBERS = {
    "absorbing": ("place",),
    "bins": ("edge",),
    "epochs": ("point",),
    "logged_shares": ("point", "state"),
    "model_shares": ("point", "state"),
    "backtest_epochs": ("later point",),
    "backtest_rows": ("later point",),
    "backtest_forecast": ("later point", "state"),
    "backtest_actual": ("later point", "state"),
    "observations": ("type", "action", "state"),
    "class_counts": ("recorded",),
    "recorded": ("type",),
    "firsts": ("recorded", "class", "state"),
    "classes": ("recorded", "class", "action", "state", "next"),
    "blend": ("type", "state", "class"),
    # A chain is a type, or with hidden types a pair of a recorded type and a class.
    "draws": ("draw", "chain", "action", "state", "next"),
    "mixing": ("draw", "type", "state or unseen", "class"),
}
# How a clock counts a gap: by its length, or by the calendar, whose weeks may begin on any day.
_LATER_WEEKDAYS = ("Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_CALENDARS: dict[int | None, str] = {None: "by length", 0: "by calendar"}
_CALENDARS |= {day: f"by weeks from {name}" for day, name in enumerate(_LATER_WEEKDAYS, start=1)}
_INDEXED_AXIS = {"absorbing": "state", "recorded": "recorded"}  # of the keys that hold indices
_DISTRIBUTIONS = ("classes", "blend", "draws", "mixing")  # their last axis sums to 1
_ONLY_OF_A_MIXTURE = ("class_counts", "recorded", "firsts", "classes", "blend", "mixing")
_OF_A_BACKTEST = {f"backtest_{field.name}": field.name for field in fields(Backtest)}


def record_to_mapping(record: FitRecord) -> dict[str, Any]:
    """Return the record in the files' form: a new dict of new lists and read-only arrays."""
    values = _format_entries(record.log_format) | _findings_entries(record.findings)
    if record.mixture is None:
        values["draws"] = record.refits
    else:
        values |= _mixture_entries(record.mixture)
    words = {key: list(values[key]) for key in WORDS if values.get(key) is not None}
    numbers = {key: read_only(values[key]) for key in NUMBERS if values.get(key) is not None}
    return words | numbers


def _format_entries(log_format: LogFormat) -> dict[str, Any]:
    entries: dict[str, Any] = {"recorded_types": log_format.recorded_types}
    for role, names in log_format.columns.by_role().items():
        entries[f"{role}_columns"] = names
    options = log_format.options.by_name()
    if options:
        entries["options"] = [f"{name}={value}" for name, value in options.items()]
    if log_format.clock is not None:
        spelling, calendar, first_time = log_format.clock
        entries["clock"] = [spelling, _CALENDARS[calendar], first_time]
    entries["missing"] = log_format.missing
    entries["decimal"] = None if log_format.decimal is None else [log_format.decimal]
    if log_format.unlogged is not None:
        entries["unlogged"] = [log_format.unlogged]
    if log_format.bins is not None:
        entries["bins"] = np.array(log_format.bins, dtype=np.float64)
    if log_format.absorbing is not None:
        entries["absorbing"] = np.array(log_format.absorbing, dtype=np.int64)
    return entries


def _findings_entries(findings: Findings) -> dict[str, Any]:
    backtest = {key: getattr(findings.backtest, name, None) for key, name in _OF_A_BACKTEST.items()}
    return backtest | {
        "doubts": findings.doubts,
        "cannot_tell": findings.cannot_tell,
        "hidden_types": findings.hidden_types,
        "observations": findings.observations,
        "epochs": findings.epochs,
        "logged_shares": findings.logged_shares,
        "model_shares": findings.predicted_shares,
    }


def _mixture_entries(mixture: Mixture) -> dict[str, Any]:
    draws = mixture.drawn_transitions
    return {
        "class_counts": mixture.class_counts.astype(np.float64),  # as .npz files have them
        "recorded": mixture.recorded,
        "firsts": mixture.first_chances,
        "classes": mixture.class_transitions,
        "blend": mixture.blend,
        "draws": draws.reshape(len(draws), -1, *draws.shape[-3:]),
        "mixing": mixture.drawn_memberships,
    }


def mapping_to_record(from_log: Mapping[str, Any]) -> FitRecord:
    """Return the record of a mapping that `checked_mapping` or `record_to_mapping` gave."""

    def tuple_of(key: str, convert: Callable[[Any], T]) -> tuple[T, ...] | None:
        return tuple(map(convert, from_log[key])) if key in from_log else None

    log_format = LogFormat(
        columns=ColumnNames(*(tuple_of(f"{role}_columns", str) for role in ROLES)),
        options=_parse_options(from_log.get("options", ())),
        bins=tuple_of("bins", float),
        absorbing=tuple_of("absorbing", int),
        recorded_types=tuple_of("recorded_types", str),
        clock=_parse_clock(from_log["clock"]) if "clock" in from_log else None,
        missing=tuple_of("missing", str),
        decimal="".join(from_log.get("decimal", ())) or None,
        unlogged=next(iter(from_log.get("unlogged", ())), None),
    )
    findings = Findings(
        doubts=tuple_of("doubts", str),
        cannot_tell=tuple_of("cannot_tell", str),
        hidden_types=tuple_of("hidden_types", str),
        observations=from_log.get("observations"),
        epochs=from_log.get("epochs"),
        logged_shares=from_log.get("logged_shares"),
        predicted_shares=from_log.get("model_shares"),
        backtest=_parse_backtest(from_log),
    )
    if "classes" not in from_log:
        return FitRecord(log_format, findings, refits=from_log.get("draws"))
    mixture = Mixture(
        class_counts=from_log["class_counts"].astype(np.int64),
        recorded=from_log["recorded"],
        first_chances=from_log["firsts"],
        class_transitions=from_log["classes"],
        blend=from_log["blend"],
        drawn_transitions=from_log["draws"].reshape(-1, *from_log["classes"].shape),
        drawn_memberships=from_log["mixing"],
    )
    return FitRecord(log_format, findings, mixture=mixture)


def _parse_clock(words: list[str]) -> StoredClock:
    calendar_of = {word: calendar for calendar, word in _CALENDARS.items()}
    if len(words) != 3 or words[1] not in calendar_of:
        raise ModelError(
            f"from_log.clock is {words!r:.80}; expected the times' spelling, one of "
            f"{', '.join(map(repr, calendar_of))}, and the first time"
        )
    return StoredClock(words[0], calendar_of[words[1]], words[2])


def _parse_backtest(from_log: Mapping[str, Any]) -> Backtest | None:
    if not from_log.keys() & _OF_A_BACKTEST:
        return None
    return Backtest(**{name: from_log[key] for key, name in _OF_A_BACKTEST.items()})


def _parse_options(words: Iterable[str]) -> ReadOptions:
    """Read words such as "gaps=rest"."""
    options = {}
    for word in words:
        name, equals, value = word.partition("=")
        if not equals or name not in ReadOptions._fields:
            raise ModelError(
                f"from_log.options has {word!r:.60}; expected NAME=VALUE, with a name among "
                f"{', '.join(ReadOptions._fields)}"
            )
        options[name] = value
    return ReadOptions(**options)


def checked_mapping(from_log: object, shape: tuple[int, ...]) -> dict[str, Any]:
    """Check a user's or a file's `from_log`, and give its arrays all their axes.

    `shape` is that of the model's counts, [type, action, state, next].
    """
    all_keys = [*WORDS, *NUMBERS]
    if not isinstance(from_log, Mapping) or set(from_log) - set(all_keys):
        raise ModelError(f"from_log must be a mapping with keys among {', '.join(all_keys)}")
    checked: dict[str, Any] = {
        key: list(map(str, from_log[key])) for key in WORDS if key in from_log
    }

    sizes = dict(zip(AXES, shape, strict=True))  # of the axes; the arrays tell the other ones
    sizes["state or unseen"] = sizes["state"] + 1
    sizes["chain"] = sizes["type"]
    for key, axes in NUMBERS.items():
        if key not in from_log:
            continue
        field = f"from_log.{key}"
        values = _with_all_axes(field, from_log[key], axes, sizes)
        if key == "class_counts":
            sizes["class"] = int(values.max(initial=1))
            sizes["chain"] = len(values) * sizes["class"]
        if key in _INDEXED_AXIS:
            indices = np.arange(sizes.get(_INDEXED_AXIS[key], 0))
            checks.forbid(field, axes, values, ~np.isin(values, indices), "not an index")
            values = values.astype(np.int64)
        if key in _DISTRIBUTIONS and not _holds_distributions(values):
            raise ModelError(f"{field} must hold chances, in rows that sum to 1")
        checked[key] = values

    _check_together(checked, _ONLY_OF_A_MIXTURE, needed=(*_ONLY_OF_A_MIXTURE, "draws"))
    _check_together(checked, _OF_A_BACKTEST, needed=_OF_A_BACKTEST)
    return checked


def _check_together(
    from_log: Mapping[str, Any], keys: Iterable[str], needed: Iterable[str]
) -> None:
    """Check that a mapping with any of these `keys` has all the `needed` ones."""
    present = from_log.keys() & keys
    missing = set(needed) - from_log.keys()
    if present and missing:
        raise ModelError(f"from_log has {min(present)}, so it needs {min(missing)}")


def _with_all_axes(
    field: str, value: object, axes: tuple[str, ...], sizes: dict[str, int]
) -> Floats:
    """Return an array with these axes. In a file, all axes but the first are joined into one.

    If `sizes` does not have the first axis yet, this array's length is added to it.
    """
    if isinstance(value, np.ndarray) and value.ndim > 2:
        value = value.reshape(len(value), -1)
    joined_axes = axes if len(axes) == 1 else (axes[0], "cell")
    values = checks.array(field, value, joined_axes)
    sizes.setdefault(axes[0], len(values))
    shape = tuple(sizes.get(axis, 0) for axis in axes)
    if len(values) != shape[0] or values.size != np.prod(shape):
        raise ModelError(
            f"{field} has shape {values.shape}; expected {shape}, for [{', '.join(axes)}]"
        )
    return values.reshape(shape)


def _holds_distributions(values: Floats) -> bool:
    if not values.size or values.min() < 0:
        return False
    return bool(checks.sums_to_one(values.sum(axis=-1), True).all())
