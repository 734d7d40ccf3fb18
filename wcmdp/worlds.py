"""What moves the arms: the model that is planned on, another one, or a draw from the evidence."""

from dataclasses import dataclass, replace

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Ints, Streams
from wcmdp.errors import ModelError
from wcmdp.estimation.posterior import draw_finer, draw_model, evidence_of, has_hidden_types
from wcmdp.kernels.simulation.sampling import new_streams
from wcmdp.limits import MAX_ARMS
from wcmdp.lp.problem import Problem
from wcmdp.lp.targets import with_penalties
from wcmdp.model import Model, replace_unchecked
from wcmdp.model.beliefs import Beliefs, beliefs_of, checked_beliefs, true_model
from wcmdp.model.budgets import start_counts

RULES = ("costs", "budgets", "allowed")
KEPT_NUMBERS = 500_000  # in the transitions and plans of the drawn truths that a problem keeps


class World:
    """The model itself. The other worlds have the same interface."""

    shared = True  # whether all replicas meet one true model

    def key(self, model: Model) -> str:
        """What the replicas of this model depend on, besides its digest."""
        return ""

    def facing(self, model: Model) -> tuple[Model, "World"]:
        """The model of a run and its world, made to fit each other. Raises if they cannot be."""
        self.key(model)
        return model, self

    def planned(self, model: Model, n: int) -> Model:
        """What a policy plans on."""
        return model

    def behind(self, problem: Problem, seed: int, replica: int) -> Problem:
        """The same arms under a replica's true model, whose root the gap is measured against."""
        return problem


@dataclass(frozen=True)
class Other(World):
    truth: Model

    def key(self, model: Model) -> str:
        return self.truth.digest

    def facing(self, model: Model) -> tuple[Model, World]:
        """The budgets, their carry and the time are the planner's, so that they can be swept."""
        truth = replace(
            self._like(model),
            **{k: getattr(model, k) for k in ("budgets", "carry", "horizon", "discount")},
        )
        check_truth(model, truth)
        return replace(model, initial=truth.initial), Other(truth)

    def planned(self, model: Model, n: int) -> Model:
        """A policy sees where the arms really start."""
        check_truth(model, truth := self._like(model))
        model = with_penalties(replace_unchecked(model, initial=truth.initial))
        return replace_unchecked(
            model, initial=start_counts(truth, n := checks.whole("n", n, 1, MAX_ARMS)) / n
        )

    def behind(self, problem: Problem, seed: int, replica: int) -> Problem:
        def build() -> Problem:
            return _under(problem, _held_to_targets(self._like(problem.model), problem.model))

        return problem.once(("truth", self.truth.digest), build)

    def _like(self, model: Model) -> Model:
        """The truth, seen as rarely as the model's arms are, and remembered as long."""
        ours, theirs = beliefs_of(model), beliefs_of(self.truth)
        if not ours or (theirs and theirs.memory == ours.memory):
            return self.truth
        beliefs = checked_beliefs(true_model(self.truth) or self.truth, ours.memory)
        if not theirs:
            return beliefs.chain()
        kind, own = np.divmod(np.arange(self.truth.n_states), theirs.size)
        places = beliefs.place(kind, *(each[own] for each in theirs.origins))
        return beliefs.chain(np.bincount(places, self.truth.initial, (kind[-1] + 1) * beliefs.size))


class Posterior(World):
    shared = False

    def key(self, model: Model) -> str:
        return evidence_of(model).digest + (model.underlying.digest if model.underlying else "")

    def behind(self, problem: Problem, seed: int, replica: int) -> Problem:
        """A replica meets the same truth under every policy, budget and N."""
        own = int(new_streams(seed, 0, replica, 1, family=2)[0, 0]) // 2
        kept: dict[int, Problem] = problem.once("drawn truths", dict)  # for the next policy
        if own in kept:
            return kept[own]
        if not has_hidden_types(problem.model):
            real = _under(problem, draw_model(problem.model, own))
        else:
            real = _Finer(problem, *draw_finer(problem.model, own, problem.start))
        numbers = (
            real.model.n_actions * real.model.n_states * (real.model.n_states + real.model.horizon)
        )
        if len(kept) < KEPT_NUMBERS // max(numbers, 1000):
            kept[own] = real
        return real


class _Finer(Problem):
    """Arms with true types. A policy sees only the given ones, so its actions fall at random."""

    def __init__(self, problem: Problem, truth: Model, places: Ints) -> None:
        super().__init__(truth, problem.n, problem.solver_name, epoch=problem.epoch)
        self._places = places  # [the policy's state, true type]

    def shown(self, counts: Ints) -> Ints:
        return np.asarray((counts[:, self._places] * (self._places >= 0)).sum(axis=-1))

    def dealt(self, actions: Ints, counts: Ints, streams: Streams) -> Ints:
        """For the one replica that meets this truth."""
        rng, dealt = (
            np.random.default_rng(streams[0]),
            np.zeros((*counts.shape, actions.shape[-1]), np.int64),
        )
        dealt[0, :, 0] = counts[0]
        for action in range(1, actions.shape[-1]):
            states = np.flatnonzero(actions[0, :, action])
            wanted, places = actions[0, states, action], self._places[states]
            resting = dealt[0, places, 0] * (places >= 0)
            later = resting.sum(axis=1, keepdims=True) - resting.cumsum(axis=1)
            for own, good, bad in zip(places.T, resting.T, later.T, strict=True):
                wanted -= (taken := rng.hypergeometric(good, bad, wanted))
                dealt[0, own[own >= 0], action] = taken[own >= 0]
            dealt[0, :, 0] -= dealt[0, :, action]
        return dealt


Truth = Model | str | World | None


def world_of(truth: Truth) -> World:
    """The meaning of an argument `truth=`."""
    if isinstance(truth, str):
        checks.one_of("truth", truth, ("posterior",))
        return Posterior()
    if truth is None or isinstance(truth, World):
        return truth or World()
    if not isinstance(truth, Model):
        raise ModelError(f"truth is {truth!r:.60}; expected a Model, or 'posterior'")
    return Other(truth)


def check_truth(model: Model, truth: Model) -> None:
    """Raise unless two models differ in their transitions, rewards, targets and start alone.

    Args:
        model: the one that is planned on.
        truth: the one that is to serve as its `truth=`.

    Raises:
        ModelError: they differ in something else, which the message names.
    """
    if not isinstance(truth, Model):
        raise ModelError(f"truth is {truth!r:.60}; expected a Model")
    for key in ("n_states", "n_actions", "n_resources", "horizon", "discount", "senses", "carry"):
        if (own := getattr(truth, key)) != (other := getattr(model, key)):
            raise ModelError(f"truth has {key} {own}, but the model has {other}")
    if model.stationary and not truth.stationary:
        raise ModelError("truth varies in time, but the model does not")
    for key in ("states", "actions"):
        theirs, ours = getattr(truth, key), getattr(model, key)
        if theirs != ours and set(theirs) == set(ours):
            raise ModelError(f"truth has the model's {key}, but in another order")
    for key in RULES:
        if not np.equal(getattr(truth, key), getattr(model, key)).all():
            raise ModelError(f"truth has other {key} than the model, whose actions might not fit")


def _held_to_targets(truth: Model, model: Model) -> Model:
    """A truth without targets takes the model's. One without a penalty takes its namesake's."""
    if truth.targets or not model.targets:
        missing = {k for k, own in truth.targets.items() if own.penalty is None} & set(
            model.targets
        )
        given = {k: replace(truth.targets[k], penalty=model.targets[k].penalty) for k in missing}
        return replace_unchecked(truth, targets={**truth.targets, **given}) if given else truth
    ours, theirs = true_model(model), true_model(truth)
    if ours and theirs and (beliefs := beliefs_of(truth)):  # the measures follow its own beliefs
        return Beliefs(replace_unchecked(theirs, targets=ours.targets), beliefs.memory).chain(
            truth.initial
        )
    return replace_unchecked(truth, targets=model.targets)


def _under(problem: Problem, truth: Model) -> Problem:
    real = Problem(truth, problem.n, problem.solver_name, epoch=problem.epoch)
    check_truth(problem.model, real.model)
    if not np.array_equal(real.start, problem.start):
        raise ModelError("truth starts elsewhere than the problem; give both the same `initial`")
    return real
