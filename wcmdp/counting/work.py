"""The limits on an exact computation. Work is counted, not timed, so a refusal is repeatable."""

from wcmdp.errors import TooLargeError

MAX_WORK = 1e10  # operations on array entries; up to about a minute
MAX_ENTRIES = 3e7  # in one array
MAX_CACHED = 3e7  # entries in the cache of tables and laws
CALL_WORK = 1e4  # the fixed cost of a few calls to NumPy
DECISION_WORK = 1e5  # of asking a policy about one population
LOG_WORK = 10  # of one term in the logarithm of a chance
PRODUCT_SPEED = 20  # multiplications of a matrix product in the time of one operation
NEGLIGIBLE = 1e-18  # a case of smaller chance is dropped; together they stay below round-off


class Meter:
    """Refuses a case from an estimate of its work, or failing that as the work is done.

    Args:
        case: how a refusal begins.
        limit: the most work that may be spent.
    """

    def __init__(self, case: str, limit: float = MAX_WORK) -> None:
        self.case = case
        self.limit = limit
        self.spent = 0.0

    def check(self, work: float = 0.0, entries: float = 0.0) -> None:
        """Refuse if this much more work, or an array of so many entries, would pass a limit."""
        if entries > MAX_ENTRIES:
            raise self._refusal(f"an array of {entries:.3g} numbers", MAX_ENTRIES)
        if self.spent + work > self.limit:
            raise self._refusal(f"{self.spent + work:.3g} operations or more", self.limit)

    def spend(self, work: float, entries: float = 0.0) -> None:
        """`check`, and then count the work as done."""
        self.check(work, entries)
        self.spent += work

    def _refusal(self, need: str, limit: float) -> TooLargeError:
        return TooLargeError(
            f"{self.case}: that takes {need}, and the limit is {limit:.3g}; "
            "lower n or the horizon, or simulate"
        )
