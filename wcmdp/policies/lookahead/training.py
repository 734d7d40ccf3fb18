"""Learn the cuts, by stochastic dual dynamic programming on the real noise.

Each round plays a few replicas with the present cuts. Then, from the last epoch back, it draws next
populations X for each action that they took, and solves the next epoch's problem at each. With g
the mean of the duals, the new cut is

    W_t(m) ≥ mean L_{t+1}(X) + g · (m − mean X).

Centring on the draws' own mean removes most of their noise. What is left would pile up in a maximum
of cuts, so the samples grow from round to round, and cuts from much smaller ones are dropped.
"""

from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np

from wcmdp.arrays import Ints, Streams
from wcmdp.decisions.block import Block, distinct
from wcmdp.decisions.epochs import next_counts, play
from wcmdp.kernels.simulation.sampling import new_streams
from wcmdp.lp.problem import Problem
from wcmdp.policies.lookahead.cuts import Cuts, without_cuts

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


@dataclass
class _Explorer:
    """Follows the cuts, and remembers where they led."""

    cuts: list[Cuts]
    visited: list[deque[Ints]]
    effort: int = 0
    block: Block = field(init=False)

    def start(self, block: Block) -> "_Explorer":
        self.block = block
        return self

    def act(self, epoch: int, counts: Ints) -> Ints:
        t = epoch - self.block.problem.epoch
        actions, _, effort = self.cuts[t].decide(self.block.problem, epoch, counts, NODES)
        self.visited[t].append(actions[distinct(actions.reshape(len(actions), -1))[0]])
        self.effort += effort
        return actions


def learn(source: Source, effort: float) -> list[Cuts]:
    """It stops after a count of rounds or of multiplications, never by a clock."""
    cuts, draws = without_cuts(source.problem), DRAWS[0]
    visited: list[deque[Ints]] = [deque(maxlen=MEMORY) for _ in cuts]
    left = effort * EFFORT * max(1, len(cuts) / 50)
    for rounds_left in reversed(range(int(ROUNDS * max(effort, 1)))):
        play(source.block(source.streams(REPLICAS)), explorer := _Explorer(cuts, visited))
        backward = (
            _add_cuts(source, cuts, t, visited[t], draws) for t in reversed(range(len(cuts) - 1))
        )
        cost = explorer.effort + sum(backward)
        if (left := left - cost) <= 0:
            break
        affordable = draws * left / max(rounds_left, 1) / cost
        draws = int(np.clip(affordable, DRAWS[0], min(DRAWS[1], GROWTH * draws + 1)))
    return cuts


def _add_cuts(source: Source, cuts: list[Cuts], t: int, visited: deque[Ints], draws: int) -> int:
    """Add to `cuts[t]` one at each of the last round's actions. Returns the effort."""
    problem, taken, epoch = source.problem, visited[-1], source.problem.epoch + t
    repeated = np.repeat(taken, REPLICAS * draws // len(taken), axis=0)
    landed, _ = next_counts(problem.arm, epoch, source.streams(len(repeated)), repeated)
    landed = landed.reshape(len(taken), -1, problem.model.n_states)
    losses, slopes, basis, effort = cuts[t + 1].sample(landed)
    cuts[t + 1] = replace(cuts[t + 1], warm=basis)
    # The arms' total is fixed, so a constant moves from the slopes to the level.
    slopes -= (slopes * landed.mean(axis=1)).sum(axis=1, keepdims=True) / problem.n
    grown = cuts[t].adding(problem.model.at(epoch).transitions @ slopes.T, losses, draws)
    heights = np.where(
        OUTGROWN * grown.draws >= draws, grown.ahead(np.concatenate(visited)), -np.inf
    )
    cuts[t] = grown.keeping(np.isin(np.arange(len(grown.draws)), heights.argmax(axis=1)))
    return effort
