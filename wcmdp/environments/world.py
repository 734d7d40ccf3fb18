"""The world in which the planned model is true. Every other world changes some of its answers."""

from wcmdp.decisions.block import Block
from wcmdp.environments.interface import Environment
from wcmdp.environments.model import ModelEnvironment
from wcmdp.environments.unseen_states import with_unseen_states
from wcmdp.lp.problem import Problem
from wcmdp.model import Model


class World:
    """Settings only, so that it can be sent to a worker. Nothing outside asks which world it is."""

    shared = True  # whether all replicas meet one true model; if not, a block has one replica

    def key(self, model: Model) -> str:
        """What this model's replicas depend on besides its digest, for the key of their rows."""
        return ""

    def fitted_to(self, model: Model) -> tuple[Model, "World"]:
        """A run's model and its world, made to fit each other. Raises ModelError if they cannot."""
        return model, self

    def planned_model(self, model: Model, n: int) -> Model:
        """The model that a policy plans on."""
        return model

    def true_problem(self, problem: Problem, seed: int, replica: int) -> Problem:
        """The same arms under a replica's true model."""
        return problem

    def start(self, block: Block, seed: int, first: int) -> Environment:
        """The environment of a block, whose first replica has this number."""
        truth = self.true_problem(block.problem, seed, first)
        return with_unseen_states(ModelEnvironment(block, truth), block)
