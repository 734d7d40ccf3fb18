"""From times to epochs. A gap counts by its length, rounded to whole steps.

The step is given, or else plain from the log.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.errors import ModelError

DAY = 86_400
SECONDS = {"week": 7 * DAY, "day": DAY, "hour": 3600, "minute": 60, "second": 1}
MONTHS = {"year": 12, "quarter": 3, "month": 1}
WORKDAY = "workday"
_MONDAY = 4 * DAY  # 5 January 1970
_UNITS = "|".join([*SECONDS, *MONTHS, WORKDAY])
_STEP = re.compile(rf"(\d{{1,16}}(?:\.\d+)?)? ?(?:({_UNITS})s?)?")
_WORKDAYS = re.compile(r"(week|work|working|business)[ _]?day")
SCATTER = 0.4  # steps; visits on any day of their periods miss whole gaps by a third on average


class Clock(NamedTuple):
    ages: Floats  # [row], the steps since the log began
    ticks: Ints  # [row], the same in whole epochs, with each of an arm's gaps rounded on its own
    step: str
    one_a_period: bool = False  # whether no arm has two rows in a calendar period of one step
    skips_weekends: bool = False  # although its step is a day


def read_clock(epochs: Any, same_arm: Bools, step: float | str | None, sparse: bool) -> Clock:
    """`epochs` are sorted within each arm, and `same_arm` tells which share an arm with the next.

    `sparse` says that the user knows of the gaps.
    """
    is_given, dated = step is not None, epochs.dtype.kind == "M"
    if not dated:
        step = step if is_given else _numbered_step(epochs, same_arm, sparse)
        size, _ = _read_step(step, dated=False)
        return _clock((epochs - epochs.min()) / size, same_arm, f"{size:.15g}")
    coded = np.datetime_data(epochs.dtype)[0]  # the unit of a code such as 202312
    if is_given and coded in ("Y", "M", "D") and re.fullmatch(r"[\d.]+", str(step)):
        step = _counted(float(step), epochs, coded, same_arm)  # type: ignore[arg-type]
    epochs = epochs.astype("datetime64[s]")
    if not is_given:
        step = "year" if coded == "Y" else _dated_step(epochs, same_arm, coded == "M")
    size, unit = _read_step(step, dated=True)
    name = f"{size:g} {unit}{'s' * (size != 1)}"
    periods = [each / size for each in _periods(epochs, unit)]
    ages = periods[0]
    if is_given and unit != WORKDAY:
        ages = _by_length_or_period(_lengths(epochs, unit) / size, periods, same_arm)
    weekdays = name == "1 day" and bool(np.is_busday(epochs.astype("datetime64[D]")).all())
    apart = bool((np.diff(periods[0])[same_arm] >= 1).all())
    return _clock(ages - ages.min(), same_arm, name)._replace(
        one_a_period=apart, skips_weekends=weekdays
    )


def epochs_since(times: Any, now: Any, step: float | str) -> Ints:
    """From each of these numbers or dates to `now`, in whole steps and at least 1."""
    if (now.dtype.kind == "M") != (times.dtype.kind == "M") or now[0] < times.max():
        raise ModelError(f"today is {now[0]}, but the latest time seen is {times.max()}")
    both = np.append(times, now)
    size, unit = _read_step(step, dated := both.dtype.kind == "M")
    if dated:
        both = both.astype("datetime64[s]")
        both = next(_periods(both, unit)) if unit == WORKDAY else _lengths(both, unit)
    return np.maximum(_rounded((both[-1] - both[:-1]) / size), 1)


def _read_step(step: Any, dated: bool) -> tuple[float, str]:
    found = _STEP.fullmatch(_WORKDAYS.sub(WORKDAY, str(step).strip().lower()))
    if not found or not found[0] or bool(found[2]) != dated or not float(found[1] or 1):
        like = "dates, so give one like day, workday, week, 2weeks or month"
        like = like if dated else "numbers, so give a number, such as 7 if they count days"
        raise ModelError(f"step is {step!r}; the epochs are {like}")
    return float(found[1] or 1), found[2]


def _counted(step: float, epochs: Any, coded: str, same_arm: Bools) -> str:
    """A plain number of steps, where the epochs are codes of periods."""
    is_weekly = not (_gaps(epochs, same_arm) % 7).any() and step % 7
    is_quarterly = not (epochs.astype(np.int64) % 3).any() and step % 3
    units = {"Y": "year", "M": "quarter" if is_quarterly else "month"}
    return f"{step:g} {units.get(coded, 'week' if is_weekly else 'day')}"


def _clock(ages: Floats, same_arm: Bools, step: str) -> Clock:
    """Rows under half a step apart are timed from the first of them, lest a run of them vanish."""
    rows, close = np.arange(len(ages)), same_arm & (np.diff(ages) < 0.5)
    anchors = ages[np.maximum.accumulate(np.where(np.append(False, close), 0, rows))]
    gaps = _rounded(ages[1:] - anchors[:-1]) - _rounded(ages[:-1] - anchors[:-1])
    ticks = np.append(0, np.cumsum(np.maximum(gaps, ~close) * same_arm))
    firsts = np.maximum.accumulate(np.where(np.append(False, same_arm), 0, rows))
    return Clock(ages, ticks - ticks[firsts] + _rounded(ages[firsts]), step)


def _rounded(steps: Floats) -> Ints:
    return np.floor(steps + 0.5).astype(np.int64)


def _lengths(epochs: Any, unit: str) -> Floats:
    if unit in SECONDS:
        return np.asarray(epochs.astype(np.int64) / SECONDS[unit])
    months = epochs.astype("datetime64[M]")
    part = (epochs - months).astype(np.int64) / (30.44 * DAY)
    return np.asarray((months.astype(np.int64) + part) / MONTHS[unit])


def _periods(epochs: Any, unit: str) -> Iterator[Ints]:
    """The number of each time's calendar period. Weeks may begin on any day, from Monday on."""
    if unit == WORKDAY:
        yield np.busday_count("1970-01-01", epochs.astype("datetime64[D]"))
    elif unit in MONTHS:
        yield epochs.astype("datetime64[M]").astype(np.int64) // MONTHS[unit]
    else:
        for day in range(7 if unit == "week" else 1):
            yield (epochs.astype(np.int64) - _MONDAY - day * DAY) // SECONDS[unit]


def _by_length_or_period(lengths: Floats, calendars: list[Floats], same_arm: Bools) -> Floats:
    """A log with one row a period, on any day of it, is counted in those periods."""
    real = np.diff(lengths)[same_arm]
    best, most = lengths, float(np.count_nonzero(_rounded(real) == 1) + 0.05 * len(real))
    for periods in calendars:
        gaps = np.diff(periods)[same_arm]
        moves = np.count_nonzero(gaps == 1)
        if moves > most and gaps.min() >= 1 and np.abs(gaps - real).mean() < SCATTER:
            best, most = periods, float(moves)
    return best


def _gaps(values: Any, same_arm: Bools) -> Ints:
    gaps = np.diff(values.astype(np.int64, copy=False))[same_arm]
    return gaps[gaps > 0]


def _commonest(gaps: Ints) -> int:
    values, times = np.unique(gaps, return_counts=True)
    return int(values[times.argmax()])


def _regular(gaps: Ints) -> int | None:
    """The commonest gap, if all others are multiples of it."""
    return None if (gaps % (gap := _commonest(gaps))).any() else gap


def _numbered_step(epochs: Any, same_arm: Bools, sparse: bool) -> float:
    if epochs.dtype.kind == "f":
        return _fractional_step(np.diff(epochs)[same_arm])
    if not len(gaps := _gaps(epochs, same_arm)):
        return 1
    # In days numbered by a spreadsheet, a few gaps of 1 may stand among those of 7.
    gap = np.gcd.reduce(gaps) if sparse else _commonest(gaps)
    if 4 * np.count_nonzero(gaps == 1) < np.count_nonzero(gaps == gap):
        raise ModelError(
            f"an arm's rows are most often {gap} epochs apart; give step={gap} if that is one "
            f"step, or step=1{' with gaps=rest' * (not sparse)} if the epochs between are missing"
        )
    return 1


def _fractional_step(gaps: Floats) -> float:
    """The usual gap, if all are multiples of it. Else 1, if the times seem to be in steps."""
    if not len(gaps := gaps[gaps > 0]):
        return 1
    usual = float(np.median(gaps[gaps < 1.25 * np.quantile(gaps, 0.1)]))
    if (np.abs(gaps / usual - np.rint(gaps / usual)) < 0.02 * gaps / usual).all():
        return float(f"{usual:.6g}")
    if (usual := float(np.median(gaps))) < 0.75:
        raise ModelError(
            f"the step is unclear, as an arm's times are unevenly spaced, often by {usual:.3g}; "
            f"give the length of one epoch, such as step={usual:.2g}, and gaps=rest"
        )
    return 1


def _dated_step(epochs: Any, same_arm: Bools, monthly: bool) -> str:
    if monthly and len(gaps := _gaps(epochs.astype("datetime64[M]"), same_arm)):
        return f"{np.gcd.reduce(gaps)} months"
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
        f"{usual / DAY:.3g} days; give one, such as step={unit}, and gaps=rest to use "
        "rows that are further apart"
    )


def _monthly(days: Any, same_arm: Bools) -> int | None:
    """The step in months, if each arm keeps to its day of the month, or to the last."""
    months = days.astype("datetime64[M]")
    day, is_last = (days - months).astype(np.int64), (days + 1).astype("datetime64[M]") != months
    change = np.diff(day)
    keeps = (change == 0) | (is_last[1:] & (change < 0)) | (is_last[:-1] & (change > 0))
    return _regular(_gaps(months, same_arm)) if keeps[same_arm].all() else None
