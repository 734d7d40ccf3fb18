"""Beta beliefs about a chance of success, as the states of an arm."""

from math import comb, prod
from typing import Any

from scipy import sparse

from wcmdp import checks
from wcmdp.errors import ModelError


def records(limit: int) -> list[tuple[int, int]]:
    """Every (successes, failures) of at most `limit` trials."""
    return [(wins, trials - wins) for trials in range(limit + 1) for wins in range(trials + 1)]


def count_records(limit: int) -> int:
    return (limit + 1) * (limit + 2) // 2


def read_prior(name: str, prior: Any) -> tuple[float, float]:
    values = checks.array(name, prior, ("parameter",))
    if values.shape != (2,) or (values <= 0).any():
        raise ModelError(f"{name} is {values.tolist()}; a beta prior is two positive numbers")
    return float(values[0]), float(values[1])


def means(prior: tuple[float, float], limit: int) -> list[float]:
    return [(prior[0] + wins) / (sum(prior) + wins + losses) for wins, losses in records(limit)]


def after_trials(prior: tuple[float, float], limit: int, trials: int) -> Any:
    """The [record, next] matrix of so many more trials. A record that would pass `limit` stays."""
    index = {record: i for i, record in enumerate(records(limit))}
    matrix = sparse.dok_array((len(index), len(index)))
    for (wins, losses), i in index.items():
        more = trials if wins + losses + trials <= limit else 0
        a, b = prior[0] + wins, prior[1] + losses
        for won in range(more + 1):  # the beta-binomial law
            ways = comb(more, won) * _rising(a, won) * _rising(b, more - won)
            matrix[i, index[wins + won, losses + more - won]] = ways / _rising(a + b, more)
    return matrix.tocsr()


def _rising(value: float, factors: int) -> float:
    return prod(value + i for i in range(factors))
