"""The world in which each replica meets its own true model, which a function makes of a seed."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wcmdp.environments.other_truth import as_truth_of, check_truth, with_choices_of
from wcmdp.environments.world import World
from wcmdp.errors import ModelError
from wcmdp.kernels.simulation.sampling import new_streams
from wcmdp.lp.nearby import NearbyProblem
from wcmdp.lp.problem import Problem
from wcmdp.model import Model
from wcmdp.model.budgets import at_size
from wcmdp.support.warning import without_repeated_warnings

TRUTH_STREAMS = 2  # the family of random streams that seeds the draws; no simulation uses it


def truth_seed(seed: int, replica: int, bits: int) -> int:
    """The seed of a replica's truth. It is the same under every policy and N."""
    stream = new_streams(seed, 0, replica, 1, family=TRUTH_STREAMS)[0]
    return int(stream[0]) >> (64 - bits)


@dataclass(frozen=True)
class DrawnTruth(World):
    draw: Callable[[int], Model]
    fingerprint: str = ""  # for a run: a hash of what `draw` does
    takes_choices: bool = False  # whether each truth gets the model's budgets and time

    has_one_truth = False

    def key(self, model: Model) -> str:
        return self.fingerprint + super().key(model)

    def fitted_to(self, model: Model) -> tuple[Model, World]:
        """Each truth takes the model's budgets and time, so that a run can sweep those."""
        fitted = replace(self, takes_choices=True)
        fitted._truth_of(model, 0)  # so that one that does not fit is refused before the run
        return model, fitted

    def true_problem(self, problem: Problem, seed: int, replica: int) -> Problem:
        own_seed = truth_seed(seed, replica, bits=32)  # which every library takes
        truth = self._truth_of(problem.model, own_seed, problem.n)
        return NearbyProblem(truth, problem)

    def _truth_of(self, model: Model, seed: int, n: int | None = None) -> Model:
        """With `n`, `model` is that of a problem, whose exact budgets are floored."""
        with without_repeated_warnings():
            truth = self.draw(seed)
        if not isinstance(truth, Model):
            raise ModelError(f"truth({seed}) is {truth!r:.60}; expected a Model")
        if self.takes_choices:
            truth = with_choices_of(model, truth)
        truth = as_truth_of(model, truth)
        _check_targets(model, truth)
        check_truth(model, at_size(truth, n) if n and truth.exact.any() else truth)
        return truth


def _check_targets(model: Model, truth: Model) -> None:
    """Misses are added up over the replicas, so all must have the same targets."""
    if list(truth.targets) == list(model.targets):
        true_terms = (truth.caps.levels, truth.caps.penalties)
        if np.array_equal(true_terms, (model.caps.levels, model.caps.penalties), equal_nan=True):
            return
    raise ModelError("a drawn truth has other targets than the model; give it the same, or none")
