"""The world in which the arms start, move and earn by another model than the planned one."""

from dataclasses import dataclass, replace

import numpy as np

from wcmdp import checks
from wcmdp.environments.unseen_states import true_states_key
from wcmdp.environments.world import World
from wcmdp.errors import ModelError
from wcmdp.limits import MAX_ARMS
from wcmdp.lp.problem import Problem
from wcmdp.lp.targets import with_penalties
from wcmdp.model import Model, replace_unchecked
from wcmdp.model.budgets import start_counts
from wcmdp.model.targets import remeasured
from wcmdp.model.transforms.seen import checked_beliefs, true_model, true_targets
from wcmdp.support.warning import without_repeated_warnings

SAME_SHAPE = ("n_states", "n_actions", "n_resources", "horizon", "discount", "senses", "carry")
SAME_RULES = ("costs", "budgets", "allowed")  # or the policy's actions might not be feasible
PLANNERS_CHOICE = ("budgets", "carry", "horizon", "discount")


@dataclass(frozen=True)
class OtherTruth(World):
    truth: Model

    def key(self, model: Model) -> str:
        return self.truth.digest + super().key(self.truth) + super().key(model)

    def fitted_to(self, model: Model) -> tuple[Model, World]:
        """The truth takes the model's budgets and time, so that a run can sweep those."""
        truth = with_choices_of(model, self.truth)
        check_truth(model, truth)
        with without_repeated_warnings():
            return replace(model, initial=truth.initial), OtherTruth(truth)

    def planned_model(self, model: Model, n: int) -> Model:
        """A policy sees where the arms really start."""
        truth = _on_beliefs_of(self.truth, model)
        check_truth(model, truth)
        # Penalties are found before the start is rounded, so that they are the same at every N.
        model = with_penalties(replace_unchecked(model, initial=truth.initial))
        if np.array_equal(model.type_sizes, truth.type_sizes):  # the two then round alike
            return model
        n = checks.whole("n", n, 1, MAX_ARMS)
        return replace_unchecked(model, initial=start_counts(truth, n) / n)

    def given_penalties(self, model: Model) -> set[str]:
        return super().given_penalties(model) | super().given_penalties(self.truth)

    def true_problem(self, problem: Problem, seed: int, replica: int) -> Problem:
        def build() -> Problem:
            return under_truth(problem, as_truth_of(problem.model, self.truth))

        return problem.once(("truth", self.truth.digest, true_states_key(self.truth)), build)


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
    for name in SAME_SHAPE:
        true_value = getattr(truth, name)
        planned_value = getattr(model, name)
        if true_value != planned_value:
            raise ModelError(f"truth has {name} {true_value}, but the model has {planned_value}")
    if truth.episodes != model.episodes:
        raise ModelError(
            f"truth has {truth.episodes} episodes, but the model has {model.episodes}; "
            "give both to repeated"
        )
    for name in ("states", "actions"):
        true_labels = getattr(truth, name)
        planned_labels = getattr(model, name)
        if true_labels != planned_labels and set(true_labels) == set(planned_labels):
            raise ModelError(f"truth has the model's {name}, but in another order")
    for name in SAME_RULES:
        if not np.equal(getattr(truth, name), getattr(model, name)).all():
            raise ModelError(f"truth has other {name} than the model, whose actions might not fit")


def under_truth(problem: Problem, truth: Model) -> Problem:
    """The problem's arms under another model. Raises ModelError unless that can serve as truth."""
    true_problem = problem.with_model(truth)
    check_truth(problem.model, true_problem.model)
    if not np.array_equal(true_problem.start, problem.start):
        raise ModelError("truth starts elsewhere than the problem; give both the same `initial`")
    return true_problem


def with_choices_of(model: Model, truth: Model) -> Model:
    """The truth with the model's budgets, carry, horizon and discount."""
    truth = _on_beliefs_of(truth, model)
    chosen = {name: getattr(model, name) for name in PLANNERS_CHOICE}
    if all(np.array_equal(value, getattr(truth, name)) for name, value in chosen.items()):
        return truth
    with without_repeated_warnings():
        return replace(truth, **chosen)


def as_truth_of(model: Model, truth: Model) -> Model:
    """The truth on the model's states, and held to its targets."""
    return _held_to_targets(_on_beliefs_of(truth, model), model)


def _on_beliefs_of(truth: Model, model: Model) -> Model:
    """If the model is a belief MDP, the truth as one with the same memory, and so the same states.

    The arms of a truth that was given by its true states all start unseen.
    """
    if not model.beliefs:
        return truth
    memory = model.beliefs.memory
    if not truth.beliefs:
        return checked_beliefs(truth, memory).belief_model()
    if truth.beliefs.memory == memory:
        return truth

    # Its arms start with the same last sightings, which have other places under this memory.
    # A sighting that was as old as the former memory is taken to be just that old.
    beliefs = checked_beliefs(true_model(truth, "be the truth for another memory"), memory)
    kind, belief = np.divmod(np.arange(truth.n_states), truth.beliefs.size)
    last = truth.beliefs.origins
    places = beliefs.place(kind, last.state[belief], last.since[belief], last.action[belief])
    initial = np.bincount(places, weights=truth.initial, minlength=beliefs.n_types * beliefs.size)
    return beliefs.belief_model(initial)


def _held_to_targets(truth: Model, model: Model) -> Model:
    """The truth, with the model's targets if it has none, and else with any missing penalties."""
    if model.targets and not truth.targets:
        return _with_targets_of(truth, model)
    completed = {
        name: replace(target, penalty=model.targets[name].penalty)
        for name, target in truth.targets.items()
        if target.penalty is None and name in model.targets
    }
    if not completed:
        return truth
    return replace_unchecked(truth, targets={**truth.targets, **completed})


def _with_targets_of(truth: Model, model: Model) -> Model:
    """A measure on unseen states takes its means under the truth's beliefs, not the model's."""
    if not (model.beliefs and truth.beliefs):
        return replace_unchecked(truth, targets=model.targets, beliefs=None)
    on_true_states = true_targets(model)
    underlying = replace_unchecked(truth.beliefs.model, targets=on_true_states)
    return replace_unchecked(
        truth,
        targets={**model.targets, **remeasured(on_true_states, truth.beliefs.expected)},
        beliefs=replace(truth.beliefs, model=underlying),
    )
