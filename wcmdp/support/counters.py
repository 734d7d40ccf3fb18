"""What is counted for each replica, and how an incident is told."""

from collections.abc import Mapping
from typing import NamedTuple


class Incident(NamedTuple):
    """Something rare in a simulation that its user should know of."""

    title: str
    what: str  # a clause, with room for the count
    mend: str = ""  # what the user can do about it, if anything


RESOLVES = ("resolves", "resolves_rank", "resolves_unplanned", "resolves_infeasible")
INCIDENTS = {
    "handovers": Incident(
        "Hand-overs", "another solver stood in for the one asked for in {:,} solves"
    ),
    "node_limit_hits": Incident(
        "Node-limit hits",
        "some integer programs were cut short, {:,} in all, so their actions may not be the best",
        "raise node_limit",
    ),
    "imperfect_roundings": Incident(
        "Imperfect roundings",
        "the randomized rounding is not perfect here: it rounded down {:,} times, which biases it",
        "rounding='nearest' may lose less",
    ),
    "fallbacks": Incident(
        "Fallbacks",
        "what lookahead learned did not beat lp_update_knapsack, which ran {:,} replicas for it",
        "a higher effort may change that",
    ),
}
COUNTERS = (*RESOLVES, *INCIDENTS)


def describe_incidents(totals: Mapping[str, int]) -> list[str]:
    """A clause on each incident that these totals count."""
    clauses = []
    for name, incident in INCIDENTS.items():
        if totals.get(name):
            clause = f"{incident.what.format(totals[name])} (see {name})"
            clauses.append(f"{clause}; {incident.mend}" if incident.mend else clause)
    return clauses
