"""Learn the cuts, by stochastic dual dynamic programming on the real noise.

Each round plays a few replicas with the present cuts. Then, from the last epoch back, it draws next
populations X for each action that they took, and solves the next epoch's problem at each. With g
the mean of the duals, the new cut is

    W_t(m) ≥ mean L_{t+1}(X) + g · (m − mean X).

With carry it has a slope in the balance too.

Centring on the draws' own mean removes most of their noise. What is left would pile up in a maximum
of cuts, so the samples grow from round to round, and cuts from much smaller ones are dropped.
"""

from collections import deque
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from wcmdp.arrays import Floats, Ints, Streams
from wcmdp.decisions.block import Block
from wcmdp.environments.model import next_counts
from wcmdp.kernels.simulation.sampling import new_streams
from wcmdp.limits import ROUND_OFF
from wcmdp.lp.problem import Problem
from wcmdp.policies.lookahead.cuts import Cuts, without_cuts
from wcmdp.simulation.epochs import gaps_on_model

EFFORT = 6e9  # multiplications for up to 50 epochs, at `effort=1`
ROUNDS = 40
REPLICAS = 8  # a round
DRAWS = (8, 1000)  # the fewest and the most, for each of them and each epoch
GROWTH = 1.13
OUTGROWN = 3
NODES = 9  # while it learns, rough actions will do
MEMORY = 10  # a cut is dropped if it is the highest at none of this many rounds' actions


@dataclass
class Source:
    """Random streams, each given out once. No simulation has any of them, whatever its seed."""

    problem: Problem
    seed: int
    used: int = 0

    def streams(self, count: int) -> Streams:
        self.used += count
        return new_streams(self.seed, self.problem.n, self.used - count, count, family=1)

    def block(self, streams: Streams) -> Block:
        block = Block(self.problem, len(streams))
        block.streams = streams.copy()
        return block


class Visit(NamedTuple):
    actions: Ints  # [case, state, action]
    balances: Floats  # [case, resource], before them


@dataclass
class _Explorer:
    """Follows the cuts, and remembers where they led."""

    cuts: list[Cuts]
    visited: list[deque[Visit]]
    effort: int = 0
    block: Block = field(init=False)

    def start(self, block: Block) -> "_Explorer":
        self.block = block
        return self

    def act(self, epoch: int, counts: Ints) -> Ints:
        t = epoch - self.block.problem.epoch
        actions, _, effort = self.cuts[t].decide(self.block, epoch, counts, NODES)
        rows, _ = self.block.distinct(actions.reshape(len(actions), -1))
        self.visited[t].append(Visit(actions[rows], self.block.balances[rows]))
        self.effort += effort
        return actions


def learn(source: Source, effort: float) -> list[Cuts]:
    """It stops after a count of rounds or of multiplications, never by a clock."""
    cuts, draws = without_cuts(source.problem), DRAWS[0]
    visited: list[deque[Visit]] = [deque(maxlen=MEMORY) for _ in cuts]
    left = effort * EFFORT * max(1, len(cuts) / 50)
    for rounds_left in reversed(range(int(ROUNDS * max(effort, 1)))):
        gaps_on_model(source.block(source.streams(REPLICAS)), explorer := _Explorer(cuts, visited))
        backward = (
            _add_cuts(source, cuts, t, visited[t], draws) for t in reversed(range(len(cuts) - 1))
        )
        cost = explorer.effort + sum(backward)
        if (left := left - cost) <= 0:
            break
        affordable = draws * left / max(rounds_left, 1) / cost
        draws = int(np.clip(affordable, DRAWS[0], min(DRAWS[1], GROWTH * draws + 1)))
    return cuts


def _add_cuts(source: Source, cuts: list[Cuts], t: int, visited: deque[Visit], draws: int) -> int:
    """Add to `cuts[t]` one at each of the last round's actions. Returns the effort."""
    problem, (taken, held), epoch = source.problem, visited[-1], source.problem.epoch + t
    repeated = np.repeat(taken, REPLICAS * draws // len(taken), axis=0)
    landed, _ = next_counts(problem.arm, epoch, source.streams(len(repeated)), repeated)
    landed = landed.reshape(len(taken), -1, problem.model.n_states)
    rules = problem.rules(epoch)
    used = np.einsum("rsa,jsa->rj", taken, rules.costs)
    left = np.maximum(held + rules.limits - used, 0.0) * problem.model.carry
    losses, slopes, by_balance, basis, effort = cuts[t + 1].sample(landed, left)
    cuts[t + 1] = replace(cuts[t + 1], warm=basis)
    # The arms' total is fixed, so a constant moves from the slopes to the level.
    slopes -= (slopes * landed.mean(axis=1)).sum(axis=1, keepdims=True) / problem.n
    moves = problem.model.at(epoch).transitions
    by_pair = moves @ slopes.T
    by_pair -= np.einsum("jsa,cj->sac", rules.costs, by_balance).reshape(by_pair.shape)
    levels = losses + (by_balance * (rules.limits - left)).sum(axis=1)
    fine_slopes, fine_levels = _expected_fines(moves, cuts[t + 1], taken)
    grown = cuts[t].adding(by_pair + fine_slopes, levels + fine_levels, by_balance, draws)
    ahead = grown.ahead(*map(np.concatenate, zip(*visited, strict=True)))
    heights = np.where(OUTGROWN * grown.draws >= draws, ahead, -np.inf)
    cuts[t] = grown.keeping(np.isin(np.arange(len(grown.draws)), heights.argmax(axis=1)))
    return effort


def _expected_fines(moves: Any, later: Cuts, taken: Ints) -> tuple[Floats, Floats]:
    """The slopes [pair, case] and levels of the next epoch's fines on its states, at each action.

    A measure's total is taken as normal. Draws would be noisy, and would miss a rare, dear excess.
    """
    fines, flat = later.of_states, taken.reshape(len(taken), -1).astype(float)
    means = moves @ fines.slopes
    variances = np.maximum(moves @ fines.slopes**2 - means**2, 0.0)
    total, variance = (np.einsum("cp,pk->ck", flat, each) for each in (means, variances))
    spread = np.sqrt(variance) + ROUND_OFF * (1 + np.abs(fines.limits))
    z = (total - fines.limits) / spread
    density, chance = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), ndtr(z)
    # Actions steer the variance too. Below about one arm's, its slope would have no end.
    by_variance = density / (2 * np.maximum(spread, np.abs(fines.slopes).max(axis=0) / 4))
    slopes = np.einsum("pk,ck->pc", means, chance) + np.einsum("pk,ck->pc", variances, by_variance)
    levels = spread * density - chance * fines.limits - by_variance * variance
    return later.unit * slopes, later.unit * levels.sum(axis=1)
