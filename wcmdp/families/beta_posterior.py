"""An arm whose state is the beta posterior of its chance of success.

From the prior Beta(a, b), a *record* of w successes and l failures gives the posterior
Beta(a + w, b + l). Of m more trials, k then succeed with the beta-binomial probability

    C(m, k) · (a + w)^(k) · (b + l)^(m − k) / (a + w + b + l)^(m),

where x^(k) is the rising factorial. The states are the records of at most `max_trials` trials.
"""

from math import comb, prod
from typing import NamedTuple

from scipy import sparse

from wcmdp import checks
from wcmdp.errors import ModelError


class Beta(NamedTuple):
    """The parameters of a beta distribution."""

    a: float
    b: float


class Record(NamedTuple):
    """The outcomes of an arm's trials so far."""

    successes: int
    failures: int

    @property
    def trials(self) -> int:
        return self.successes + self.failures


def read_prior(name: str, prior: object) -> Beta:
    """Check a user's prior. `name` names it in an error."""
    values = checks.array(name, prior, ("parameter",))
    if values.shape != (2,) or (values <= 0).any():
        raise ModelError(f"{name} is {values.tolist()}; a beta prior is two positive numbers")
    return Beta(float(values[0]), float(values[1]))


def records(max_trials: int) -> list[Record]:
    """Return every record in the order of the states: by trials, and then by successes."""
    return [
        Record(successes, trials - successes)
        for trials in range(max_trials + 1)
        for successes in range(trials + 1)
    ]


def count_records(max_trials: int) -> int:
    """Return the number of records, without listing them."""
    return (max_trials + 1) * (max_trials + 2) // 2


def means(prior: Beta, max_trials: int) -> list[float]:
    """Return the posterior mean of each record."""
    return [
        (prior.a + successes) / (prior.a + prior.b + successes + failures)
        for successes, failures in records(max_trials)
    ]


def transitions(prior: Beta, max_trials: int, trials: int) -> sparse.csr_array:
    """Return the matrix [record, next] of more trials. A record that has no room for them stays."""
    state_of = {record: state for state, record in enumerate(records(max_trials))}
    matrix = sparse.dok_array((len(state_of), len(state_of)))
    for record, state in state_of.items():
        if record.trials + trials > max_trials:
            matrix[state, state] = 1.0
            continue
        posterior = Beta(prior.a + record.successes, prior.b + record.failures)
        for successes in range(trials + 1):
            failures = trials - successes
            next_record = Record(record.successes + successes, record.failures + failures)
            matrix[state, state_of[next_record]] = _beta_binomial(posterior, successes, failures)
    return matrix.tocsr()


def _beta_binomial(beta: Beta, successes: int, failures: int) -> float:
    """Return the probability of so many successes and failures, in any order."""
    trials = successes + failures
    numerator = comb(trials, successes) * _rising(beta.a, successes) * _rising(beta.b, failures)
    return numerator / _rising(beta.a + beta.b, trials)


def _rising(value: float, factors: int) -> float:
    """Return the rising factorial, value · (value + 1) · …, with so many factors."""
    return prod(value + i for i in range(factors))
