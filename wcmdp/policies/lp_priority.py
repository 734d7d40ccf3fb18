"""LP-priority: one order for all epochs, from the stationary LP or from the user."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Ints
from wcmdp.decisions.greedy import Turns, in_order
from wcmdp.errors import ModelError, NotApplicableError
from wcmdp.lp.problem import Problem
from wcmdp.lp.stationary import stationary_of
from wcmdp.model import Model
from wcmdp.model.states import READINGS, positions
from wcmdp.policies.bandit import require_bandit, require_plain
from wcmdp.policies.priority import PriorityPolicy, water_filling


@dataclass(frozen=True)
class LPPriority(PriorityPolicy):
    """Activate whole states in one fixed order, until the budget is spent.

    Args:
        order: the states, the most urgent first; by default the stationary LP's order. With a `<=`
            budget it may leave out states, which are then never activated.
        by: "label" or "index". Without it, text is a label and a number is an index.
    """

    order: Sequence[int | str] | None = None
    by: str | None = None

    def __post_init__(self) -> None:
        checks.one_of("by", self.by, READINGS)
        if self.order is not None:
            if isinstance(self.order, str | int | float):
                raise ModelError(f"order is {self.order!r}; expected a list of states")
            object.__setattr__(self, "order", tuple(self.order))

    def check(self, model: Model) -> None:
        if self.order is None:  # a user's own order is a baseline
            require_plain(model, "lp_priority")
        require_bandit(model, "lp_priority", stationary=self.order is None)
        if self.order is not None:
            self._listed_states(model)

    def turns(self, problem: Problem, epoch: int) -> Turns:
        return problem.once(self, lambda: self._turns(problem))

    def _turns(self, problem: Problem) -> Turns:
        if self.order is not None:
            return in_order(self._listed_states(problem.model))
        stationary = stationary_of(problem)
        price = stationary.prices[0]
        return water_filling(problem, 0, stationary.plan, stationary.reduced_costs, price)

    def _listed_states(self, model: Model) -> Ints:
        """The states that `order` names. With an exact budget, it must name them all."""
        try:
            states = positions("order", self.order, model.states, self.by)
        except ModelError as error:
            raise NotApplicableError(str(error)) from None
        times = np.bincount(states, minlength=model.n_states)
        repeated = times > 1
        missing = (times == 0) & model.exact[0]
        faulty = repeated | missing
        if faulty.any():
            state = faulty.argmax()
            raise NotApplicableError(
                f"order lists state {model.states[state]!r} {times[state]} times, not once"
            )
        return states
