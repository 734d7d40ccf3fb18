"""What one replica knows of the transitions: a posterior, to which it adds the moves that it sees.

    no evidence         a Dirichlet law for each row, from one pseudo-count an entry
    a log's counts      the fit's own posterior, as if the log had gone on
    a log with gaps     a Dirichlet law around each fitted row, as wide as the fit's posterior

None of them is ever shown the truth.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.moves import Moves
from wcmdp.errors import NotApplicableError
from wcmdp.estimation.posterior import counts_posterior, fitted_transitions, posterior_of
from wcmdp.limits import MASS
from wcmdp.model import Model
from wcmdp.model.evidence import Evidence
from wcmdp.policies.learner.support import Support

MATCHED_DRAWS = 200  # they give a row's variance to about a tenth


class Rows(NamedTuple):
    """Transitions to plan on."""

    support: Support
    chances: Floats  # [entry]

    @classmethod
    def of(cls, support: Support, weights: Floats) -> "Rows":
        """Chances that are too small to change a value are dropped, as they trouble the solvers."""
        chances = support.normalized(weights)
        if chances.min() < MASS:
            chances = support.normalized(np.where(chances < MASS, 0.0, chances))
        return cls(support, chances)


class Knowledge(Protocol):
    def copy(self) -> "Knowledge": ...

    def add(self, epoch: int, moves: Moves) -> None: ...

    def draw(self, rng: np.random.Generator) -> Rows: ...

    def mean(self) -> Rows: ...


def check_learnable(model: Model) -> None:
    if model.beliefs:
        raise NotApplicableError(
            "a learner needs to see every move, but these arms are seen only when acted on"
        )
    if model.evidence is None:
        return
    if model.evidence.mixture is not None:
        raise NotApplicableError("a learner cannot learn hidden types; fit the log without them")
    if Support.of(model)[0].layer.any():
        raise NotApplicableError(
            "the model's transitions vary in time, but its counts do not; give counts=None"
        )


def prior_of(model: Model) -> Knowledge:
    evidence = model.evidence
    if evidence is not None and evidence.refits is None:
        return LongerLog(Support.within_types(model, evidence.counts.shape[-1]), evidence)
    support, chances = Support.of(model)
    if evidence is None:
        return Dirichlet(support, np.ones(len(chances)))
    return Dirichlet(support, chances * _observations_worth(support, chances, evidence))


@dataclass
class Dirichlet:
    """Independent rows. A move that was held impossible becomes possible once it is seen."""

    support: Support
    counts: Floats  # [entry], with the pseudo-counts

    def copy(self) -> "Dirichlet":
        return Dirichlet(self.support, self.counts.copy())

    def add(self, epoch: int, moves: Moves) -> None:
        keys = self.support.keys_of(epoch, moves)
        entries = self.support.keys.searchsorted(keys)
        if (self.support.keys.take(entries, mode="clip") != keys).any():
            self._widen(keys)
            entries = self.support.keys.searchsorted(keys)
        self.counts[entries] += moves.arms

    def draw(self, rng: np.random.Generator) -> Rows:
        return Rows.of(self.support, rng.standard_gamma(self.counts))

    def mean(self) -> Rows:
        return Rows.of(self.support, self.counts)

    def _widen(self, keys: Ints) -> None:
        wider = self.support.with_keys(keys)
        counts = np.zeros(len(wider.keys))
        counts[wider.keys.searchsorted(self.support.keys)] = self.counts
        self.support = wider
        self.counts = counts


@dataclass
class LongerLog:
    """The moves join the log's counts, and the types go on borrowing from each other."""

    support: Support
    evidence: Evidence

    def copy(self) -> "LongerLog":
        return replace(self)

    def add(self, epoch: int, moves: Moves) -> None:
        counts = self.evidence.counts.copy()
        type_size = counts.shape[-1]
        kind, state = np.divmod(moves.state, type_size)
        counts[kind, moves.action, state, moves.next_state % type_size] += moves.arms
        self.evidence = replace(self.evidence, counts=counts)

    def draw(self, rng: np.random.Generator) -> Rows:
        return self._rows(counts_posterior(self.evidence).draw_transitions(rng))

    def mean(self) -> Rows:
        return self._rows(fitted_transitions(self.evidence))

    def _rows(self, transitions: Floats) -> Rows:
        return Rows.of(self.support, transitions.swapaxes(1, 2).ravel())


def _observations_worth(support: Support, chances: Floats, evidence: Evidence) -> Floats:
    """[entry], the weight of the Dirichlet law that varies around its row as the posterior does.

    With the weight w, an entry p has the variance p (1 − p) / (w + 1). The least weight is 1.
    """
    type_size = evidence.counts.shape[-1]
    typed_state, action = np.divmod(support.row, support.n_actions)
    kind, state = np.divmod(typed_state, type_size)
    entries = (kind, action, state, support.keys % type_size)

    posterior = posterior_of(evidence)
    rng = np.random.default_rng(0)
    variances = np.zeros(len(chances))
    for _ in range(MATCHED_DRAWS):
        variances += (posterior.draw_transitions(rng)[entries] - chances) ** 2 / MATCHED_DRAWS
    of_one_move = np.bincount(support.row, chances * (1 - chances))
    weights = of_one_move / np.maximum(np.bincount(support.row, variances), MASS) - 1
    return np.asarray(np.maximum(weights, 1.0)[support.row])
