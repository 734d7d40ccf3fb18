"""Types that share all their numbers are solved as one.

The merged relaxation is the same LP with equal columns added up, so its certificate holds for the
whole. Its plan is then dealt out in the types' order, which splits one type at most for each split
of the merged plan. Equal shares would split them all, and the floor would rest every one.

Types that are only nearly equal are merged too, to guess the prices. A state's *original* is the
same state of the first type that is equal, or nearly equal, to its own.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm, pairs_of, runs, select
from wcmdp.arrays import Floats, Indices, Ints
from wcmdp.solvers.interface import Answers, Balances, Guide, Maker
from wcmdp.solvers.types.fingerprints import cost_and_transition_rows, match_types, type_sizes

# The largest share of the types that may be distinct. A guess must save more to pay for itself,
# since a search still follows it.
WORTH_MERGING = 0.9
WORTH_GUESSING = 0.5

ROUGH_BITS = 41  # dropped from a float's 52 to find nearly equal types; about three digits remain
TICKS = 2.0**61  # in a mass of 1; running sums of whole ticks are exact, and fit in an int64


class NearlyEqual(NamedTuple):
    originals: Ints  # [state]
    spread: float  # the largest difference between a state's scaled numbers and its original's


def find_originals(arm: Arm, bounds: Indices) -> Ints | None:
    """Return each state's original [state] among exactly equal types; None if few types repeat."""
    originals = match_types(arm, bounds, dropped_bits=0, most_distinct=WORTH_MERGING)
    if originals is None or not _equal_their_originals(arm, originals):
        return None
    return originals


def find_nearly_equal(arm: Arm, bounds: Indices) -> NearlyEqual | None:
    """Match the types that agree to about three digits; return None if few do."""
    originals = match_types(arm, bounds, dropped_bits=ROUGH_BITS, most_distinct=WORTH_GUESSING)
    if originals is None:
        return None
    original_pairs = pairs_of(arm, originals)
    differences = []
    for rewards, scale in zip(arm.rewards, arm.reward_scale, strict=True):
        scaled = np.where(rewards > -np.inf, rewards / scale, 0.0)
        differences.append(np.abs(scaled - scaled[original_pairs]).max())
    for row in cost_and_transition_rows(arm, type_sizes(bounds)):
        differences.append(np.abs(row - row[original_pairs]).max())
    return NearlyEqual(originals, float(max(differences)))


def _equal_their_originals(arm: Arm, originals: Ints) -> bool:
    """Return whether each state has just the numbers of its original. A hash could mislead."""
    original_pairs = pairs_of(arm, originals)
    for starts in arm.starts:
        successors = np.diff(starts)
        if not np.array_equal(successors, successors[original_pairs]):
            return False
        entries = slice(starts[0], starts[-1])
        original_entries = runs(starts[original_pairs], starts[original_pairs + 1])
        if not np.array_equal(arm.chances[entries], arm.chances[original_entries]):
            return False
        next_originals = originals[arm.next_states[entries]]
        if not np.array_equal(next_originals, arm.next_states[original_entries]):
            return False
    rows = (*arm.rewards, *arm.costs.reshape(-1, len(original_pairs)))
    return all(np.array_equal(row, row[original_pairs]) for row in rows)


def _merged_arm(arm: Arm, originals: Ints, distinct_states: Ints) -> Arm:
    """Return the arm of the originals alone. A move to any state leads to its original."""
    redirected = arm._replace(next_states=originals[arm.next_states].astype(np.uint32))
    merged = select(redirected, distinct_states)
    # A pair's next states must rise, and each must be listed once.
    row_starts = np.append(merged.starts[:, :-1], merged.starts[-1, -1]).astype(np.int64)
    rows = np.repeat(np.arange(len(row_starts) - 1), np.diff(row_starts))
    moves, places = np.unique(rows * merged.states + merged.next_states, return_inverse=True)
    new_rows, next_states = np.divmod(moves, merged.states)
    layers, pairs = len(merged.starts), merged.rewards.shape[1]
    starts = np.searchsorted(new_rows, pairs * np.arange(layers)[:, None] + np.arange(pairs + 1))
    return merged._replace(
        starts=starts.astype(np.uint32),
        next_states=next_states.astype(np.uint32),
        chances=np.bincount(places, merged.chances).astype(float),
    )


class EqualTypesSolver:
    """A `Solver` that merges each state with its original, and deals the merged plan out again.

    A *group* is the states that have one original; it is a state of the merged arm. `make` makes
    the solver for that arm.
    """

    def __init__(self, arm: Arm, guide: Guide | None, originals: Ints, make: Maker) -> None:
        self.arm = arm
        distinct_states, self._group_of_state = np.unique(originals, return_inverse=True)
        self._states_by_group = np.argsort(originals, kind="stable")
        self._group_starts = np.searchsorted(originals[self._states_by_group], distinct_states)
        self._merged_guide = self._merge_guide(guide) if guide else None
        self._solver = make(_merged_arm(arm, originals, distinct_states), self._merged_guide)

    def solve(self, epoch: int, starts: Floats, depth: int, balances: Balances = None) -> Answers:
        merged = self.solve_merged(epoch, starts, depth, balances)
        plans = np.empty((len(starts), depth, self.arm.rewards.shape[1]))
        for start, merged_plan, plan in zip(starts, merged.plans, plans, strict=True):
            mass = start
            for t in range(depth):
                merged_step = merged_plan[t].reshape(-1, self.arm.actions)
                plan[t] = self._deal_out(merged_step, mass).ravel()
                if t + 1 < depth:
                    mass = plan[t] @ self.arm.matrix(self.arm.layer[epoch + t])
        return merged._replace(plans=plans)

    def solve_merged(
        self, epoch: int, starts: Floats, depth: int, balances: Balances = None
    ) -> Answers:
        """Like `solve`, but return the plans of the merged arm. The prices are the same."""
        answers = self._solver.solve(epoch, self._sum_by_group(starts), depth, balances)
        return answers.completed(self._merged_guide, epoch, depth)

    def _merge_guide(self, guide: Guide) -> Guide:
        epochs = len(guide.plan)
        plan = self._sum_by_group(guide.plan.reshape(epochs, self.arm.states, self.arm.actions))
        return guide._replace(plan=plan.reshape(epochs, -1))

    def _sum_by_group(self, masses: Floats) -> Floats:
        """Add up masses [any, state, ...] to [any, group, ...]."""
        in_group_order = masses.take(self._states_by_group, axis=1)
        return np.add.reduceat(in_group_order, self._group_starts, axis=1)

    def _deal_out(self, merged_step: Floats, mass: Floats) -> Floats:
        """Turn a merged step [group, action] into one [state, action] for this mass [state].

        The states of a group stand in a line, each as long as its mass. Action 0 takes its share
        from the front of the line, action 1 from where that ends, and so on.
        """
        action_ends = np.cumsum(merged_step, axis=1)
        # The last action that the step takes reaches past the end, and so gets any round-off.
        action_ends[action_ends >= action_ends[:, -1:]] = np.inf
        ends_within_state = action_ends[self._group_of_state] - self._mass_in_front(mass)[:, None]
        cumulative_step = np.clip(ends_within_state, 0.0, mass[:, None])
        return np.diff(cumulative_step, axis=1, prepend=0.0)

    def _mass_in_front(self, mass: Floats) -> Floats:
        """Return, for each state, the mass of the earlier states of its group."""
        ticks = np.rint(mass[self._states_by_group] * TICKS).astype(np.int64)
        ticks_before = np.cumsum(ticks) - ticks  # in group order, over all groups
        in_front = np.empty_like(ticks)
        in_front[self._states_by_group] = ticks_before
        before_group = ticks_before[self._group_starts]
        in_front -= before_group[self._group_of_state]
        return in_front / TICKS
