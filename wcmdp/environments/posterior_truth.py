"""The world in which each replica meets its own true model, drawn from a fit's posterior."""

from typing import NamedTuple

from wcmdp.arrays import Ints
from wcmdp.decisions.block import Block
from wcmdp.environments.drawn_truth import truth_seed
from wcmdp.environments.hidden_types import HiddenTypes
from wcmdp.environments.interface import Environment
from wcmdp.environments.model import ModelEnvironment
from wcmdp.environments.unseen_states import with_unseen_states
from wcmdp.environments.world import World
from wcmdp.estimation.posterior import draw_finer, draw_model, evidence_of, has_hidden_types
from wcmdp.lp.nearby import NearbyProblem
from wcmdp.lp.problem import Problem
from wcmdp.model import Model

# A problem keeps some of its solved draws, since the next policy meets the same ones.
CACHED_NUMBERS = 500_000  # in their transitions and plans
LEAST_NUMBERS = 1000  # what a small one counts as, for the objects around its arrays


class Draw(NamedTuple):
    truth: Problem
    finer_states: Ints | None  # with hidden types, as `HiddenTypes` takes them


class PosteriorTruth(World):
    has_one_truth = False

    def key(self, model: Model) -> str:
        true_states_digest = model.beliefs.model.digest if model.beliefs else ""
        return evidence_of(model).digest + true_states_digest

    def fitted_to(self, model: Model) -> tuple[Model, World]:
        evidence_of(model)  # refuses a model that was not fitted
        return model, self

    def true_problem(self, problem: Problem, seed: int, replica: int) -> Problem:
        return _draw_for(problem, seed, replica).truth

    def start(self, block: Block, seed: int, first: int) -> Environment:
        truth, finer_states = _draw_for(block.problem, seed, first)
        if finer_states is None:
            return with_unseen_states(ModelEnvironment(block, truth))
        return with_unseen_states(HiddenTypes(block, truth, finer_states))


def _draw_for(problem: Problem, seed: int, replica: int) -> Draw:
    own_seed = truth_seed(seed, replica, bits=63)
    cached: dict[int, Draw] = problem.once("drawn truths", dict)
    if own_seed in cached:
        return cached[own_seed]
    draw = _draw(problem, own_seed)
    model = draw.truth.model
    numbers = model.n_states * model.n_actions * (model.n_states + model.horizon)
    if len(cached) < CACHED_NUMBERS // max(numbers, LEAST_NUMBERS):
        cached[own_seed] = draw
    return draw


def _draw(problem: Problem, seed: int) -> Draw:
    if not has_hidden_types(problem.model):
        return Draw(NearbyProblem(draw_model(problem.model, seed), problem), None)
    finer_model, finer_states = draw_finer(problem.model, seed, problem.start)
    truth = Problem(finer_model, problem.n, problem.solver_name, epoch=problem.epoch)
    return Draw(truth, finer_states)
