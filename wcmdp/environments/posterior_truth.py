"""The world in which each replica meets its own true model, drawn from a fit's posterior."""

from typing import NamedTuple

from wcmdp.arrays import Ints
from wcmdp.decisions.block import Block
from wcmdp.environments.hidden_types import HiddenTypes
from wcmdp.environments.interface import Environment
from wcmdp.environments.model import ModelEnvironment
from wcmdp.environments.other_truth import under_truth
from wcmdp.environments.unseen_states import with_unseen_states
from wcmdp.environments.world import World
from wcmdp.estimation.posterior import draw_finer, draw_model, evidence_of, has_hidden_types
from wcmdp.kernels.simulation.sampling import new_streams
from wcmdp.lp.problem import Problem
from wcmdp.model import Model

TRUTH_STREAMS = 2  # the family of random streams that seeds the draws; no simulation uses it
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
    """A replica's truth. Its seed leaves out N, so it is the same under every policy and N."""
    stream = new_streams(seed, 0, replica, 1, family=TRUTH_STREAMS)[0]
    truth_seed = int(stream[0]) // 2  # a seed has 63 bits
    cached: dict[int, Draw] = problem.once("drawn truths", dict)
    if truth_seed in cached:
        return cached[truth_seed]
    draw = _draw(problem, truth_seed)
    model = draw.truth.model
    numbers = model.n_states * model.n_actions * (model.n_states + model.horizon)
    if len(cached) < CACHED_NUMBERS // max(numbers, LEAST_NUMBERS):
        cached[truth_seed] = draw
    return draw


def _draw(problem: Problem, truth_seed: int) -> Draw:
    if not has_hidden_types(problem.model):
        return Draw(under_truth(problem, draw_model(problem.model, truth_seed)), None)
    finer_model, finer_states = draw_finer(problem.model, truth_seed, problem.start)
    truth = Problem(finer_model, problem.n, problem.solver_name, epoch=problem.epoch)
    return Draw(truth, finer_states)
