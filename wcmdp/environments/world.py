"""The world in which the planned model is true. Every other world changes some of its answers."""

from wcmdp.decisions.block import Block
from wcmdp.environments.interface import Environment
from wcmdp.environments.model import ModelEnvironment
from wcmdp.environments.unseen_states import true_states_key, with_unseen_states
from wcmdp.lp.problem import Problem
from wcmdp.model import Model
from wcmdp.model.targets import Targets


class World:
    """Settings only, so that it can be sent to a worker.

    A world can change the planned model at two points. A run calls `fitted_to` once, before it
    knows N. `simulate` and `compare` call `planned_model` instead, with their N. `run_replicas` is
    given a finished problem, and calls neither. So a world that changes the model needs both.
    """

    has_one_truth = True  # for all replicas; if not, `start` is given blocks of one replica

    def key(self, model: Model) -> str:
        """What this model's replicas depend on besides its digest, for the key of their rows."""
        learners_prior = model.evidence.digest if model.evidence else ""
        return learners_prior + true_states_key(model)

    def fitted_to(self, model: Model) -> tuple[Model, "World"]:
        """For a run: its model and its world, made to fit each other, or else a ModelError."""
        return model, self

    def planned_model(self, model: Model, n: int) -> Model:
        """For the library: the model that a policy plans on."""
        return model

    def paid_targets(self, problem: Problem) -> Targets:
        """The targets that the arms pay for. A drawn truth has those of the planned model."""
        truth = self.true_problem(problem, seed=0, replica=0) if self.has_one_truth else problem
        return truth.model.targets

    def given_penalties(self, model: Model) -> set[str]:
        """The targets that pay a penalty of the user's own, and not the default."""
        return {name for name, target in model.targets.items() if target.penalty is not None}

    def true_problem(self, problem: Problem, seed: int, replica: int) -> Problem:
        """The same arms under a replica's true model."""
        return problem

    def start(self, block: Block, seed: int, first: int) -> Environment:
        """The environment of a block, whose first replica has this number."""
        truth = self.true_problem(block.problem, seed, first)
        return with_unseen_states(ModelEnvironment(block, truth))
