"""A column of states, which may be labels or a measurement that bins cut into states."""

from collections.abc import Container, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.errors import ModelError
from wcmdp.logs.column import SMALL_INT, Column
from wcmdp.logs.labels import BLANK, positions
from wcmdp.logs.numbers import readings_of
from wcmdp.support.spelling import NOT_SEEN, label_key, tidy

SINGLE_PRECISION = 1e-7  # the relative error of a number that was once stored in 32 bits


def check_bins(edges: Sequence[float], states: int) -> None:
    steps = np.diff(edges)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise ModelError(f"bins is {list(edges)}; its edges must all rise, or all fall")
    if not 0 < len(edges) < states:
        raise ModelError(f"bins has {len(edges)} edges, but {states} states need {states - 1}")


def without_missing(column: Column, missing: Sequence[str]) -> Column:
    """Return the column with an empty cell for each of the user's codes for "not measured"."""
    if not missing:
        return column
    codes = [readings_of(tidy(code))[0] for code in missing]

    def is_a_code(numbers: ArrayLike) -> Bools:
        is_close = np.isclose(np.c_[numbers], codes, rtol=SINGLE_PRECISION, atol=0)
        return np.asarray(is_close.any(axis=1))

    if column.holds("iuf"):
        return column.with_values(np.where(is_a_code(column.values), np.nan, column.values))
    readings = list(map(readings_of, column.tidy_texts))
    is_missing = is_a_code([x[0] for x in readings]) | is_a_code([x[-1] for x in readings])
    is_missing |= np.isin(list(map(label_key, column.texts)), list(map(label_key, missing)))
    cells = zip(column.values, is_missing, strict=True)
    return column.with_values([None if is_code else cell for cell, is_code in cells])


def binned_states(
    column: Column,
    numbers: Floats,
    states: Sequence[str],
    edges: Sequence[float],
    blanks: Container[str] = NOT_SEEN,
) -> Ints:
    """Return each row's state. One of `numbers` [value] is cut at the edges, and a word is a label.

    A number on an edge goes with the larger ones.
    """
    cuts = np.array(edges)
    with np.errstate(over="ignore"):
        if np.array_equal(numbers, numbers.astype(np.float32), equal_nan=True):
            cuts = cuts.astype(np.float32)  # so that a 1.3 of 32 bits is on the edge 1.3
    is_word = np.isnan(numbers)
    by_row = np.where(is_word, BLANK, np.digitize(numbers, cuts)).astype(SMALL_INT)[column.codes]
    if is_word.any():
        rows = is_word[column.codes]
        by_row[rows] = positions(column.among(rows), states, "states", blanks)
    return by_row


def bin_ranges(edges: Sequence[float]) -> list[str]:
    """Return each bin's range in words, in the order of the states."""
    rising = sorted(edges)
    ranges = [
        f"below {rising[0]:g}",
        *(f"from {low:g} to below {high:g}" for low, high in pairwise(rising)),
        f"from {rising[-1]:g} up",
    ]
    return ranges if rising == list(edges) else ranges[::-1]
