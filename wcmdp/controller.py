"""Use a policy on real arms."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.feasibility import checked_act
from wcmdp.decisions.policy import Decider, Observer, Policy, check_policy, start_decider
from wcmdp.lp.problem import Problem
from wcmdp.model import Model, changed
from wcmdp.model.states import typed_positions
from wcmdp.solvers import check_solver


@dataclass(frozen=True)
class _Decision:
    problem: Problem
    decider: Decider
    epoch: int
    pairs: Ints  # each arm's state · n_actions + action


class Controller:
    """Each arm's state in, each arm's action out, within the budgets.

    Calls for consecutive epochs, with the same arms in the same order, continue one course of
    the policy. Any other call starts afresh from the states given, so a new controller can take
    over at any epoch.
    """

    def __init__(
        self, model: Model, policy: Policy, seed: int = 0, *, solver: str = "structured"
    ) -> None:
        check_policy(policy, model)
        self.model, self.policy = model, policy
        self._seed, self._solver = checks.whole("seed", seed), check_solver(solver)
        self._calls: Counter[int] = Counter()
        self._last: _Decision | None = None

    def act(
        self,
        epoch: int,
        states: Sequence[int | str] | Ints,
        *,
        by: str | None = None,
        types: Sequence[int | str] | Ints | None = None,
    ) -> Ints:
        """Each arm's action, as an index into `model.actions`.

        `by` is "label" or "index". Without it, text is a label and a number is an index.
        With each arm's type in `types`, its state is named within that type.
        """
        model = self.model
        epoch = checks.whole("epoch", epoch, 0, model.horizon - 1)
        indices = typed_positions(states, types, model, by)
        if not len(indices):
            raise ValueError("states is empty; give the state of each arm")
        counts = np.bincount(indices, minlength=model.n_states)
        # Seeded by epoch, or a controller restarted each day would favour the same arms each day.
        rng = np.random.default_rng([self._seed, epoch, self._calls[epoch]])
        self._calls[epoch] += 1

        last, self._last = self._last, None
        if last is not None and _continues(last, epoch, indices):
            problem, decider = last.problem, last.decider
        else:
            here = changed(model, initial=counts / len(indices))
            problem = Problem(here, len(indices), self._solver, epoch=epoch)
            decider = start_decider(self.policy, Block(problem, seed=int(rng.integers(2**62))))
        (totals,), _ = checked_act(decider, problem, epoch, counts[None])

        shuffled = rng.permutation(len(indices))
        by_state = shuffled[np.argsort(indices[shuffled], kind="stable")]
        pairs = np.empty_like(indices)
        pairs[by_state] = np.repeat(np.arange(totals.size), totals.ravel())
        self._last = _Decision(problem, decider, epoch, pairs)
        return pairs % model.n_actions


def _continues(last: _Decision, epoch: int, states: Ints) -> bool:
    """Whether the last decider can go on. If it follows moves, tell it of them."""
    if epoch != last.epoch + 1 or len(states) != len(last.pairs):
        return False
    if isinstance(last.decider, Observer):
        matrix = last.problem.model.at(last.epoch).transitions
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        possible = rows * matrix.shape[1] + matrix.indices
        seen = last.pairs * matrix.shape[1] + states
        if not np.isin(seen, possible).all():  # the world did what the model rules out
            return False
        moves = np.bincount(np.searchsorted(possible, seen), minlength=len(possible))
        last.decider.observe(last.epoch, moves[None])
    return True
