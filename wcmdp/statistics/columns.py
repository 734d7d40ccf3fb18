"""A column of results: one value for each replica, and the way that a cell's values are summed."""

from enum import StrEnum
from typing import NamedTuple


class Kind(StrEnum):
    """What a column holds, and so what a summary makes of it. A summary has them in this order."""

    ESTIMATE = "estimate"  # a real number; it gives NAME_mean and NAME_se
    BOUND = "bound"  # a real number, where replicas have their own; it gives its mean, as NAME
    COUNT = "count"  # a whole number; it gives NAME_mean
    TIME = "time"  # seconds, which no second run repeats; it gives NAME_mean
    INCIDENT = "incident"  # a count of something rare; it gives its sum, as NAME
    MARKS = "marks"  # flags [epoch, item]; they are counted, as `MissCounts`
    METRIC = "metric"  # a user's real number; it gives NAME_mean, NAME_se, NAME_low and NAME_high
    CURVE = "curve"  # real numbers [epoch]; only their `SumsByEpoch` are stored
    ARRAY = "array"  # too large for a table: a result has it, but it is not stored or summed


class Column(NamedTuple):
    name: str
    kind: Kind
