"""The length of an epoch: as a user writes it, or as the spacing of a log's times shows it.

`times` are sorted within each arm, and `same_arm` tells which share their arm with the next.
"""

import re
from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.errors import ModelError

DAY = 86_400
MONTH = 30.44 * DAY  # on average
SECONDS = {"week": 7 * DAY, "day": DAY, "hour": 3600, "minute": 60, "second": 1}
MONTHS = {"year": 12, "quarter": 3, "month": 1}
WORKDAY = "workday"
_UNITS = "|".join([*SECONDS, *MONTHS, WORKDAY])
_STEP = re.compile(rf"(\d{{1,16}}(?:\.\d+)?)? ?(?:({_UNITS})s?)?")
_WORKDAYS = re.compile(r"(week|work|working|business)[ _]?day")
# In days that a spreadsheet has numbered, a few gaps of 1 may stand among those of 7. So the step
# is in doubt if the usual gap is this many times as common.
RARE_ONES = 4
FRACTION_ERROR = 0.02  # of a gap, as thirds and twelfths are typed to a few digits
SHORT_GAP = 0.75  # uneven times that are usually closer than this are not in steps of 1


class Step(NamedTuple):
    size: float
    unit: str | None = None  # None if the times are numbers

    def __str__(self) -> str:
        if self.unit is None:
            return f"{self.size:.15g}"
        return f"{self.size:g} {self.unit}{'' if self.size == 1 else 's'}"


def read_step(step: object) -> Step:
    """Read a step such as 7, "week" or "3 months"."""
    found = _STEP.fullmatch(_WORKDAYS.sub(WORKDAY, str(step).strip().lower()))
    if not found or not found[0] or not float(found[1] or 1):
        raise ModelError(
            f"step is {step!r}; expected a number, or for dates one like day, workday, week, "
            "2weeks or month"
        )
    return Step(float(found[1] or 1), found[2])


def numbered_step(times: np.ndarray, same_arm: Bools, has_gaps: bool) -> Step:
    """Return the step of numbered times. `has_gaps` says that the user knows of any gaps."""
    if times.dtype.kind == "f":
        return Step(_fractional_step(np.diff(times)[same_arm]))
    gaps = gaps_in(times, same_arm)
    if len(gaps):
        usual = np.gcd.reduce(gaps) if has_gaps else _commonest(gaps)
        if RARE_ONES * np.count_nonzero(gaps == 1) < np.count_nonzero(gaps == usual):
            one = "step=1" if has_gaps else "step=1 with gaps=rest"
            raise ModelError(
                f"an arm's rows are most often {usual} epochs apart; give step={usual} if that is "
                f"one step, or {one} if the epochs between are missing"
            )
    return Step(1)


def _fractional_step(gaps: Floats) -> float:
    """Return the usual gap, if all are multiples of it; or 1, if times seem to be in steps."""
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return 1
    shortest = gaps[gaps < 1.25 * np.quantile(gaps, 0.1)]
    usual = float(np.median(shortest))
    multiples = gaps / usual
    if (np.abs(multiples - np.rint(multiples)) < FRACTION_ERROR * multiples).all():
        return float(f"{usual:.6g}")
    median = float(np.median(gaps))
    if median < SHORT_GAP:
        raise ModelError(
            f"the step is unclear, as an arm's times are unevenly spaced, often by {median:.3g}; "
            f"give the length of one epoch, such as step={median:.2g}, and gaps=rest"
        )
    return 1


def dated_step(times: np.ndarray, same_arm: Bools, code_unit: str | None) -> Step:
    """Return the step of dates. `code_unit` is the period that they name, if they are codes."""
    if code_unit == "year":
        return Step(1, "year")
    if code_unit in MONTHS:
        months = gaps_in(times.astype("datetime64[M]"), same_arm)
        return Step(int(np.gcd.reduce(months)) or MONTHS[code_unit], "month")
    seconds = gaps_in(times, same_arm)
    if not len(seconds):
        return Step(1, code_unit or "day")

    if _commonest(seconds) >= DAY / 2:  # the time of day then plays no part
        days = times.astype("datetime64[D]")
        whole_days = gaps_in(days, same_arm)
        seconds = DAY * whole_days if len(whole_days) else seconds
        months_apart = _monthly_step(days, same_arm) if _commonest(seconds) >= 28 * DAY else None
        if months_apart:
            return Step(months_apart, "month")
    gap = _regular(seconds)
    if gap is None:
        raise _unclear(_commonest(seconds))
    unit = next(unit for unit, length in SECONDS.items() if gap % length == 0)
    return Step(gap // SECONDS[unit], unit)


def counted_step(size: float, code_unit: str, times: np.ndarray, same_arm: Bools) -> Step:
    """Return the step that a plain number means, where the times are codes of periods."""
    if code_unit in MONTHS:
        is_quarterly = not (times.astype("datetime64[M]").astype(np.int64) % 3).any()
        if code_unit == "month" and is_quarterly and size % 3:
            return Step(size, "quarter")
        return Step(size, code_unit)
    is_weekly = not (gaps_in(times.astype("datetime64[D]"), same_arm) % 7).any()
    return Step(size, "week" if is_weekly and size % 7 else "day")


def gaps_in(times: np.ndarray, same_arm: Bools) -> Ints:
    """Return the gaps between each arm's distinct times, in the unit of their array."""
    numbers: Ints = times.astype(np.int64, copy=False)
    gaps = (numbers[1:] - numbers[:-1])[same_arm]
    return gaps[gaps > 0]


def _unclear(usual_seconds: int) -> ModelError:
    lengths = SECONDS | {unit: MONTH * months for unit, months in MONTHS.items()}
    nearest = min(lengths, key=lambda unit: abs(np.log(lengths[unit] / usual_seconds)))
    return ModelError(
        f"the step is unclear, as an arm's dates are unevenly spaced, most often by "
        f"{usual_seconds / DAY:.3g} days; give one, such as step={nearest}, and gaps=rest to use "
        "rows that are further apart"
    )


def _commonest(gaps: Ints) -> int:
    values, counts = np.unique(gaps, return_counts=True)
    return int(values[counts.argmax()])


def _regular(gaps: Ints) -> int | None:
    """Return the commonest gap, if all others are multiples of it."""
    usual = _commonest(gaps)
    return None if (gaps % usual).any() else usual


def _monthly_step(days: np.ndarray, same_arm: Bools) -> int | None:
    """Return the step in months, if each arm keeps to its day of the month, or to the last."""
    months = days.astype("datetime64[M]")
    is_last_day = (days + 1).astype("datetime64[M]") != months
    change = np.diff((days - months).astype(np.int64))
    keeps_its_day = change == 0
    keeps_its_day |= is_last_day[1:] & (change < 0)
    keeps_its_day |= is_last_day[:-1] & (change > 0)
    return _regular(gaps_in(months, same_arm)) if keeps_its_day[same_arm].all() else None
