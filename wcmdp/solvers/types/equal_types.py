"""Types that share all their numbers are solved as one.

The merged relaxation is the same LP with equal columns added up, so its certificate holds for the
whole. Its plan is then dealt out in the types' order, which splits one type at most for each split
of the merged plan. Equal shares would split them all, and the floor would rest every one.
"""

from collections.abc import Callable

import numpy as np

from wcmdp.arrays import Floats, Indices, Ints
from wcmdp.lp.arm import Arm, runs, select
from wcmdp.solvers.interface import Answers, Guide, Solver

LOOKED_AT = 500  # types
WORTH_MERGING = 0.9  # if at most this share of them is distinct
TICKS = 2.0**61  # in a mass of 1; running sums of whole ticks do not drift


def find_originals(arm: Arm, bounds: Indices) -> Ints | None:
    """For each state, the same state of the first equal type; None if few types repeat."""
    sizes, rng = np.diff(bounds).astype(np.int64), np.random.default_rng(0)
    some = np.sort(rng.choice(len(sizes), min(LOOKED_AT, len(sizes)), replace=False))
    sample = select(arm, runs(bounds[some], bounds[some + 1]))
    if len(np.unique(_fingerprints(sample, sizes[some]))) > WORTH_MERGING * len(some):
        return None
    _, first, which = np.unique(_fingerprints(arm, sizes), return_index=True, return_inverse=True)
    if not np.array_equal(sizes[first[which]], sizes):
        return None
    originals = runs(bounds[first[which]], bounds[first[which] + 1])
    return originals if _are_equal(arm, originals) else None


class EqualTypesSolver:
    """`make` gives the solver for the arm that has each distinct type once."""

    def __init__(
        self,
        arm: Arm,
        guide: Guide | None,
        originals: Ints,
        make: Callable[[Arm, Guide | None], Solver],
    ) -> None:
        self.arm = arm
        kept, self._merged_state = np.unique(originals, return_inverse=True)
        self._order = np.argsort(originals, kind="stable")
        self._firsts = np.searchsorted(originals[self._order], kept)
        self.guide = guide
        if guide:
            plan = self._merge(guide.plan.reshape(len(guide.plan), arm.states, arm.actions))
            self.guide = guide._replace(plan=plan.reshape(len(plan), -1))
        self._solver = make(select(arm, kept), self.guide)

    def solve(self, epoch: int, starts: Floats, depth: int) -> Answers:
        merged = self._solver.solve(epoch, self._merge(starts), depth)
        merged = merged.completed(self.guide, epoch, depth)
        plans = np.empty((len(starts), depth, self.arm.rewards.shape[1]))
        for mass, steps, plan in zip(starts, merged.plans, plans, strict=True):
            for t in range(depth):
                plan[t] = self._deal(steps[t].reshape(-1, self.arm.actions), mass).ravel()
                if t + 1 < depth:
                    mass = plan[t] @ self.arm.matrix(self.arm.layer[epoch + t])
        return merged._replace(plans=plans)

    def _merge(self, masses: Floats) -> Floats:
        """Add up equal states along axis 1."""
        return np.add.reduceat(masses.take(self._order, axis=1), self._firsts, axis=1)

    def _deal(self, step: Floats, mass: Floats) -> Floats:
        """Line up the `mass` of equal states, and cut the line where `step` changes action."""
        ticks = np.rint(mass[self._order] * TICKS).astype(np.int64)
        sums, ahead = np.cumsum(ticks) - ticks, np.empty_like(ticks)
        ahead[self._order] = sums
        ahead -= sums[self._firsts][self._merged_state]
        cuts = np.cumsum(step, axis=1)
        cuts[cuts >= cuts[:, -1:]] = np.inf  # round-off goes to an action that the step takes
        within = np.clip(cuts[self._merged_state] - ahead[:, None] / TICKS, 0.0, mass[:, None])
        return np.diff(within, axis=1, prepend=0.0)


def _fingerprints(arm: Arm, sizes: Ints) -> Ints:
    """A hash of each type's numbers. Its sums are of whole numbers, which wrap round exactly."""
    rng, firsts = np.random.default_rng(0), np.cumsum(sizes) - sizes
    place = np.arange(arm.states) - np.repeat(firsts, sizes)
    by_place = rng.uniform(1, 2, sizes.max())[place]
    moves = [arm.matrix(layer) @ by_place for layer in range(len(arm.starts))]
    code = np.zeros(arm.rewards.shape[1], dtype=np.int64)
    for numbers in (*arm.rewards, *arm.costs.reshape(-1, len(code)), *moves):
        code = (code ^ (numbers + 0.0).view(np.int64)) * 0x2545F4914F6CDD1D
        code ^= code >> 29
    weights = rng.integers(2**62, size=(sizes.max(), arm.actions)) | 1
    return np.add.reduceat(code * weights[place].ravel(), firsts * arm.actions)


def _are_equal(arm: Arm, originals: Ints) -> bool:
    """Whether each state has just the numbers of its original. A hash alone could mislead."""
    pairs = (originals[:, None] * arm.actions + np.arange(arm.actions)).ravel()
    for starts in arm.starts:
        if not np.array_equal(np.diff(starts), np.diff(starts)[pairs]):
            return False
        own, theirs = slice(starts[0], starts[-1]), runs(starts[pairs], starts[pairs + 1])
        if not (
            np.array_equal(arm.chances[own], arm.chances[theirs])
            and np.array_equal(originals[arm.targets[own]], arm.targets[theirs])
        ):
            return False
    rows = (*arm.rewards, *arm.costs.reshape(-1, len(pairs)))
    return all(np.array_equal(row, row[pairs]) for row in rows)
