"""Types that share all their numbers are solved as one.

The merged relaxation is the same LP with equal columns added up, so its certificate holds for the
whole. Its plan is then dealt out in the types' order, which splits one type at most for each split
of the merged plan. Equal shares would split them all, and the floor would rest every one.

Types that are only nearly equal are merged too, to guess the prices. So are those whose rewards and
costs differ by one factor, as a roster's do if its weights are its sizes.
"""

from collections.abc import Callable, Iterator

import numpy as np

from wcmdp.arm import Arm, runs, select
from wcmdp.arrays import Floats, Indices, Ints
from wcmdp.solvers.interface import Answers, Balances, Guide, Maker

LOOKED_AT = 500  # types
WORTH_MERGING = 0.9  # if at most this share of them is distinct
WORTH_GUESSING = 0.5
ROUGH_BITS = 41  # of a number, which are dropped to find types that are nearly equal
SAME = 1e-10  # scaled types that are this close differ by round-off
TICKS = 2.0**61  # in a mass of 1; running sums of whole ticks do not drift


def find_originals(arm: Arm, bounds: Indices) -> Ints | None:
    """For each state, the same state of the first equal type; None if few types repeat."""
    originals = _alike(arm, bounds, 0, WORTH_MERGING)
    return originals if originals is not None and _are_equal(arm, originals) else None


def find_nearly_equal(arm: Arm, bounds: Indices) -> tuple[Ints, float] | None:
    """The same for types that agree to three digits, and how far apart those are."""
    if (originals := _alike(arm, bounds, ROUGH_BITS, WORTH_GUESSING)) is None:
        return None
    sizes, pairs = np.diff(bounds).astype(np.int64), _pairs(arm, originals)
    apart = [np.abs(row - row[pairs]).max() for row in _numbers(arm, sizes, relative=True)]
    return originals, float(max(apart))


def find_scaled(
    arm: Arm, bounds: Indices, make: Maker
) -> Callable[[int, Floats, Balances], tuple[Floats, Floats]] | None:
    """If types repeat but for a factor, what gives a plan and prices from a start and its balance.

    A type that is twice as large counts as twice the mass of its original.
    """
    largest = np.abs(arm.costs).max(axis=(0, 1)).reshape(arm.states, -1).max(axis=1)
    factors = np.maximum.reduceat(largest, bounds[:-1]).repeat(np.diff(bounds))
    factors = np.where(factors > 0, factors, 1.0)
    by_pair = factors.repeat(arm.actions)
    unit = arm._replace(rewards=arm.rewards / by_pair, costs=arm.costs / by_pair)
    if (near := find_nearly_equal(unit, bounds)) is None or near[1] > SAME:
        return None

    def solve(epoch: int, start: Floats, balance: Balances) -> tuple[Floats, Floats]:
        own, mass = unit.between(epoch).with_balance(balance), float((start * factors).sum())
        solver = EqualTypesSolver(own._replace(budgets=own.budgets / mass), None, near[0], make)
        found = solver.solve(0, (start * factors / mass)[None], len(own.rewards))
        return found.plans[0] * (mass / by_pair), found.prices[0]

    return solve


def _alike(arm: Arm, bounds: Indices, dropped: int, distinct: float) -> Ints | None:
    """By a hash, unless more than the share `distinct` of a sample of the types is distinct."""
    sizes, rng = np.diff(bounds).astype(np.int64), np.random.default_rng(0)
    some = np.sort(rng.choice(len(sizes), min(LOOKED_AT, len(sizes)), replace=False))
    sample = select(arm, runs(bounds[some], bounds[some + 1]))
    if len(np.unique(_fingerprints(sample, sizes[some], dropped))) > distinct * len(some):
        return None
    codes = _fingerprints(arm, sizes, dropped)
    _, first, which = np.unique(codes, return_index=True, return_inverse=True)
    if not np.array_equal(sizes[first[which]], sizes):
        return None
    return runs(bounds[first[which]], bounds[first[which] + 1])


class EqualTypesSolver:
    """`make` gives the solver for the arm that has each distinct type once."""

    def __init__(self, arm: Arm, guide: Guide | None, originals: Ints, make: Maker) -> None:
        self.arm = arm
        kept, self._merged_state = np.unique(originals, return_inverse=True)
        self._order = np.argsort(originals, kind="stable")
        self._firsts = np.searchsorted(originals[self._order], kept)
        self.guide = guide
        if guide:
            plan = self._merge(guide.plan.reshape(len(guide.plan), arm.states, arm.actions))
            self.guide = guide._replace(plan=plan.reshape(len(plan), -1))
        self._solver = make(select(arm, kept), self.guide)

    def solve(self, epoch: int, starts: Floats, depth: int, balances: Balances = None) -> Answers:
        merged = self.merged(epoch, starts, depth, balances)
        plans = np.empty((len(starts), depth, self.arm.rewards.shape[1]))
        for mass, steps, plan in zip(starts, merged.plans, plans, strict=True):
            for t in range(depth):
                plan[t] = self._deal(steps[t].reshape(-1, self.arm.actions), mass).ravel()
                if t + 1 < depth:
                    mass = plan[t] @ self.arm.matrix(self.arm.layer[epoch + t])
        return merged._replace(plans=plans)

    def merged(self, epoch: int, starts: Floats, depth: int, balances: Balances = None) -> Answers:
        """The answers for each distinct type once. The prices are those of the whole."""
        answers = self._solver.solve(epoch, self._merge(starts), depth, balances)
        return answers.completed(self.guide, epoch, depth)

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


def _pairs(arm: Arm, states: Ints) -> Ints:
    return (states[:, None] * arm.actions + np.arange(arm.actions)).ravel()


def _numbers(arm: Arm, sizes: Ints, relative: bool = False) -> Iterator[Floats]:
    """Rows [pair] that tell types apart: the rewards, the costs, and a mix of the chances."""
    for rewards, scale in zip(arm.rewards, arm.reward_scale, strict=True):
        yield np.where(rewards > -np.inf, rewards / scale, 0.0) if relative else rewards
    yield from arm.costs.reshape(-1, arm.rewards.shape[1])
    by_place = np.random.default_rng(0).uniform(1, 2, sizes.max())[_places(sizes)]
    yield from (arm.matrix(layer) @ by_place for layer in range(len(arm.starts)))


def _places(sizes: Ints) -> Ints:
    """Each state's place within its type."""
    return np.arange(sizes.sum()) - np.repeat(sizes.cumsum() - sizes, sizes)


def _fingerprints(arm: Arm, sizes: Ints, dropped: int) -> Ints:
    """A hash of each type's numbers. Its sums are of whole numbers, which wrap round exactly."""
    code = np.zeros(arm.rewards.shape[1], dtype=np.int64)
    for numbers in _numbers(arm, sizes):
        # Round numbers would lie just where the dropped bits carry over.
        bits = (numbers * (np.pi if dropped else 1.0) + 0.0).view(np.int64) >> dropped
        code = (code ^ bits) * 0x2545F4914F6CDD1D
        code ^= code >> 29
    weights = np.random.default_rng(0).integers(2**62, size=(sizes.max(), arm.actions)) | 1
    return np.add.reduceat(
        code * weights[_places(sizes)].ravel(), (sizes.cumsum() - sizes) * arm.actions
    )


def _are_equal(arm: Arm, originals: Ints) -> bool:
    """Whether each state has just the numbers of its original. A hash alone could mislead."""
    pairs = _pairs(arm, originals)
    for starts in arm.starts:
        if not np.array_equal(np.diff(starts), np.diff(starts)[pairs]):
            return False
        own, theirs = slice(starts[0], starts[-1]), runs(starts[pairs], starts[pairs + 1])
        if not (
            np.array_equal(arm.chances[own], arm.chances[theirs])
            and np.array_equal(originals[arm.next_states[own]], arm.next_states[theirs])
        ):
            return False
    rows = (*arm.rewards, *arm.costs.reshape(-1, len(pairs)))
    return all(np.array_equal(row, row[pairs]) for row in rows)
