"""Times and measurements that lie far from all others, as a typing slip or a missing code does."""

from collections.abc import Sequence

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.logs.column import Column

# A value is far if the gap before it is this many times as wide as any nearer the middle,
FAR_GAPS = 5
FAR_SPAN = 0.5  # and this share of the span of those nearer values.
# A single measurement must be further, as the largest of a skewed sample often stands apart.
LONE_SPAN = 3
FEW_ROWS = 0.02  # of all; more that are far off are a second period or population
FEW_CODES = 3  # however many rows have them


def stray_times(columns: Sequence[Column], times: Sequence[Floats]) -> list[str]:
    """Return a sentence on each side that has stray times. `times` is [value], or NaN to ignore."""
    values, uses = _pooled(columns, times)
    doubts = []
    for far, _ in _far_sides(values):
        if uses[far].sum() <= max(FEW_ROWS * uses.sum(), 1):
            doubts.append(
                f"{_first_cell(columns, times, values[far[0]])}, which is far from all other times"
                f"{_likewise(uses[far])}; correct it, or delete the row. "
                "A fit can leave it out with window=."
            )
    return doubts


def stray_measurements(columns: Sequence[Column], numbers: Sequence[Floats]) -> list[str]:
    """As `stray_times`, for the numbers that bins cut."""
    values, uses = _pooled(columns, numbers)
    doubts = []
    for far, spans in _far_sides(values):
        is_few = len(far) <= FEW_CODES or uses[far].sum() <= FEW_ROWS * uses.sum()
        if is_few and (uses[far].max() > 1 or spans > LONE_SPAN):
            commonest = values[far[uses[far].argmax()]]
            doubts.append(
                f"{_first_cell(columns, numbers, commonest)}, which is far from all other values"
                f"{_likewise(uses[far])}; if it means not measured, give missing={commonest:g}."
            )
    return doubts


def _pooled(columns: Sequence[Column], numbers: Sequence[Floats]) -> tuple[Floats, Ints]:
    """Return the distinct numbers of all columns, sorted, and the rows that have each."""
    every = np.concatenate(numbers)
    uses = np.concatenate([column.uses for column in columns])
    is_number = np.isfinite(every)
    values, places = np.unique(every[is_number], return_inverse=True)
    return values, np.bincount(places, uses[is_number]).astype(np.int64)


def _far_sides(values: Floats) -> list[tuple[Ints, float]]:
    """Return the far ones among sorted values, above and below, each with their gap in spans.

    It goes outwards from the middle half of the values, so that no far one hides another.
    """
    if len(values) < 4:
        return []
    outer = len(values) // 4
    sides = []
    for places in (np.arange(len(values)), np.arange(len(values))[::-1]):
        distances = np.abs(values[places[outer:]] - values[places[outer]])
        gaps = np.diff(distances)
        widest_before = np.append(np.inf, np.maximum.accumulate(gaps)[:-1])
        widest_before = np.maximum(widest_before, np.median(np.diff(values)))  # among few values
        is_far = (gaps > FAR_GAPS * widest_before) & (gaps > FAR_SPAN * distances[:-1])
        is_far[: len(values) - 2 * outer - 1] = False
        if is_far.any():
            gap = int(is_far.argmax())
            sides.append((places[outer + gap + 1 :], float(gaps[gap] / distances[gap])))
    return sides


def _first_cell(columns: Sequence[Column], numbers: Sequence[Floats], value: float) -> str:
    return next(
        column.cell(column.first_of(by_value == value))
        for column, by_value in zip(columns, numbers, strict=True)
        if (by_value == value).any()
    )


def _likewise(uses: Ints) -> str:
    return f" ({uses.sum():,} such rows in all)" if uses.sum() > 1 else ""
