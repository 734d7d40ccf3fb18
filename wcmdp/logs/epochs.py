"""Put each row in an epoch. Rows are sorted by arm and time, and an *age* is a time in steps.

The rows that have states set an arm's epochs. Work that is logged at another time falls between
those: it neither stretches their gap, nor passes a state that was seen after it.
"""

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.logs.clock import rounded
from wcmdp.logs.rows import Rows

ROUND_OFF = 1e-9  # of an age


def whole_epochs(ages: Floats, same_arm: Bools) -> Ints:
    """Return each row's epoch, with each of an arm's gaps rounded on its own.

    Rows under half a step apart are timed from the first of them, lest a run of them vanish.
    """
    ticks = ages.astype(np.int64)
    if (ticks == ages).all():
        return ticks
    rows = np.arange(len(ages))
    is_close = same_arm & (np.diff(ages) < 0.5)
    run_starts = ages[np.maximum.accumulate(np.where(np.append(False, is_close), 0, rows))][:-1]
    gaps = rounded(ages[1:] - run_starts) - rounded(ages[:-1] - run_starts)
    ticks = np.append(0, np.cumsum(np.maximum(gaps, ~is_close) * same_arm))
    arms_first_row = np.maximum.accumulate(np.where(np.append(False, same_arm), 0, rows))
    return np.asarray(ticks - ticks[arms_first_row] + rounded(ages[arms_first_row]))


def with_work_placed(
    rows: Rows, moments: np.ndarray, is_work: Bools, is_any_time: Bools, recorded: str
) -> Rows:
    """Return the rows with their epochs set anew.

    Args:
        rows: those of the log.
        moments: [row], its time, as finely as it tells which of two rows came first.
        is_work: [row], whether it has an action but no state.
        is_any_time: [row], whether it is of a table of works, which are done at any time of an
            epoch. Any other row is of a visit, which is made near the epoch's start.
        recorded: "after" if a state goes with the action before it, and otherwise "before".
    """
    anchors = np.flatnonzero(~is_work)
    work = np.flatnonzero(is_work)
    ticks = rows.tick.copy()
    ticks[anchors] = whole_epochs(rows.age[anchors], np.diff(rows.arm[anchors]) == 0)

    # The rows on either side of each work, which count only if they are of its arm.
    places = np.searchsorted(anchors, work)
    earlier = anchors[np.maximum(places - 1, 0)]
    later = anchors[np.minimum(places, len(anchors) - 1)]
    has_earlier = (earlier < work) & (rows.arm[earlier] == rows.arm[work])
    has_later = (later > work) & (rows.arm[later] == rows.arm[work])

    nearest = np.where(has_earlier, earlier, later)
    has_anchor = has_earlier | has_later
    start_tick = np.where(has_anchor, ticks[nearest], 0)
    start_age = np.where(has_anchor, rows.age[nearest], 0.0)
    waited = rows.age[work] - start_age
    is_after = recorded == "after"
    within = np.ceil(waited - ROUND_OFF) if is_after else np.floor(waited + ROUND_OFF)
    tick = start_tick + np.where(is_any_time[work], within, rounded(waited)).astype(np.int64)

    lowest = np.where(has_earlier, ticks[earlier], np.iinfo(np.int64).min)
    highest = np.where(has_later, ticks[later], np.iinfo(np.int64).max)
    if is_after:
        tick = np.maximum(tick, lowest + (has_earlier & (moments[work] > moments[earlier])))
    else:
        tick = np.minimum(tick, highest - (has_later & (moments[work] < moments[later])))
    tick = np.where(has_later & (moments[work] == moments[later]), highest, tick)
    ticks[work] = np.clip(tick, lowest, highest)
    # A visit's epoch is rounded and a work's is not, which must not turn their order round.
    arms_apart = rows.arm * (np.ptp(ticks) + 1)
    ticks = np.maximum.accumulate(ticks + arms_apart) - arms_apart

    ages = rows.age.copy()
    ages[work] = np.where(is_any_time[work], start_age + ticks[work] - start_tick, ages[work])
    return rows._replace(tick=ticks, age=ages)
