"""The step from one epoch to the next: given, or else plain from the log."""

import re
from typing import Any

import numpy as np

from wcmdp.arrays import Bools, Ints
from wcmdp.errors import ModelError

DAY = 86_400
SECONDS = {"week": 7 * DAY, "day": DAY, "hour": 3600, "minute": 60, "second": 1}
MONTHS = {"year": 12, "quarter": 3, "month": 1}
_MONDAY = 4 * DAY  # 5 January 1970
_STEP = re.compile(rf"([1-9]\d{{0,15}})? ?(?:({'|'.join([*SECONDS, *MONTHS])})s?)?")


def ticks(epochs: Any, same_arm: Bools, step: int | str | None) -> tuple[Ints, int, str]:
    """Epochs as whole numbers, how many of those make a step, and the step in words.

    `epochs` are sorted within each arm. `same_arm` tells which rows share an arm with the next.
    """
    dated = epochs.dtype.kind == "M"
    if step is None:
        step = _dated_step(epochs, same_arm) if dated else _numbered_step(epochs, same_arm)
    found = _STEP.fullmatch(str(step).strip().lower())
    if not found or not found[0] or bool(found[2]) != dated:
        like = (
            "dates, so give one like day, week, 2weeks or month"
            if dated
            else "numbers, so give a whole number"
        )
        raise ModelError(f"step is {step!r}; the epochs are {like}")
    size, unit = int(found[1] or 1), found[2]
    if not dated:
        return epochs, size, str(size)
    if unit in MONTHS:
        values = epochs.astype("datetime64[M]").astype(np.int64) // MONTHS[unit]
    else:
        values = (epochs.astype(np.int64) - _MONDAY) // SECONDS[unit]
    return values, size, f"{size} {unit}{'s' * (size > 1)}"


def _gaps(values: Any, same_arm: Bools) -> Ints:
    gaps = np.diff(values.astype(np.int64, copy=False))[same_arm]
    return gaps[gaps > 0]


def _commonest(gaps: Ints) -> int:
    values, times = np.unique(gaps, return_counts=True)
    return int(values[times.argmax()])


def _regular(gaps: Ints) -> int | None:
    """The commonest gap, if all others are multiples of it."""
    return None if (gaps % (gap := _commonest(gaps))).any() else gap


def _numbered_step(epochs: Ints, same_arm: Bools) -> int:
    gaps = _gaps(epochs, same_arm)
    # In days numbered by a spreadsheet, a few gaps of 1 may stand among those of 7.
    if len(gaps) and 4 * np.count_nonzero(gaps == 1) < np.count_nonzero(gaps == _commonest(gaps)):
        gap = _commonest(gaps)
        raise ModelError(
            f"an arm's rows are most often {gap} epochs apart; give step={gap} if that is one "
            "step, or step=1 if the epochs between are missing"
        )
    return 1


def _dated_step(epochs: Any, same_arm: Bools) -> str:
    if not len(seconds := _gaps(epochs, same_arm)):
        return "day"
    if (usual := _commonest(seconds)) < DAY / 2:
        gap = _regular(seconds)
    else:
        days = epochs.astype("datetime64[D]")
        gaps = _gaps(days, same_arm)
        usual, gap = DAY * _commonest(gaps), _regular(DAY * gaps)
        if usual >= 28 * DAY and (months := _monthly(days, same_arm)):
            return f"{months} months"
    if gap:
        unit = next(unit for unit, size in SECONDS.items() if gap % size == 0)
        return f"{gap // SECONDS[unit]} {unit}"
    lengths = SECONDS | {unit: 30.4 * DAY * size for unit, size in MONTHS.items()}
    unit = min(lengths, key=lambda unit: abs(np.log(lengths[unit] / usual)))
    raise ModelError(
        f"the step is unclear, as an arm's dates are unevenly spaced, most often by "
        f"{usual / DAY:.3g} days; give one, such as step={unit} for each calendar {unit}"
    )


def _monthly(days: Any, same_arm: Bools) -> int | None:
    """The step in months, if each arm keeps to its day of the month, or to the last."""
    months = days.astype("datetime64[M]")
    day, is_last = (days - months).astype(np.int64), (days + 1).astype("datetime64[M]") != months
    change = np.diff(day)
    keeps = (change == 0) | (is_last[1:] & (change < 0)) | (is_last[:-1] & (change > 0))
    return _regular(_gaps(months, same_arm)) if keeps[same_arm].all() else None
