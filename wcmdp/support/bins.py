"""A measurement, cut into states."""

from collections.abc import Sequence

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.errors import ModelError


def check_bins(edges: Sequence[float], states: int) -> None:
    steps = np.diff(edges)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise ModelError(f"bins is {list(edges)}; its edges must all rise, or all fall")
    if not 0 < len(edges) < states:
        raise ModelError(f"bins has {len(edges)} edges, but {states} states need {states - 1}")


def binned(values: Floats, edges: Sequence[float]) -> Ints:
    """Each value's state. A value on an edge goes with the larger ones."""
    return np.digitize(values, edges)
