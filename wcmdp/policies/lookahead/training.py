"""Learn the cuts, by stochastic dual dynamic programming (SDDP) on the real noise.

Each round has a *forward pass*, which plays a few replicas with the present cuts. The actions that
they take are its *trial points*. The *backward pass* then goes from the last epoch to the first. It
draws next populations X for each trial point, and solves the next epoch's problem at each. With g
the mean of the duals, the new Benders cut is

    W_t(m) ≥ mean L_{t+1}(X) + g · (m − mean X).

With carry it has a slope in the balance too.

Centring on the draws' own mean removes most of their noise. What is left would pile up in a maximum
of cuts, so the samples grow from round to round, and cuts from much smaller ones are dropped.
"""

from collections import deque
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from wcmdp.arrays import Floats, Ints, Streams
from wcmdp.decisions.block import Block
from wcmdp.environments.model import next_counts
from wcmdp.kernels.simulation.sampling import new_streams
from wcmdp.limits import ROUND_OFF
from wcmdp.lp.problem import Problem
from wcmdp.policies.lookahead.cuts import StageProblem, stages_without_cuts
from wcmdp.simulation.epochs import gaps_on_model

# A training's length at `effort=1`. These trade its time for the quality of the cuts.
ROUNDS = 40
MULTIPLICATIONS = 6e9  # for up to USUAL_EPOCHS; a longer horizon gets more in proportion
USUAL_EPOCHS = 50
REPLICAS = 8  # of a forward pass
FORWARD_NODES = 9  # of each search in it: while it learns, rough actions will do

# The draws for each replica and epoch. Early cuts are soon replaced, so few will do for them.
FEWEST_DRAWS = 8
MOST_DRAWS = 1000
DRAW_GROWTH = 1.13  # a round; at this rate the draws come to their most within ROUNDS

# Cut selection, which keeps the LPs small and the noise of early cuts out of them.
OUTGROWN = 3  # a cut is dropped once the samples are more than this many times its own
REMEMBERED_ROUNDS = 10  # or if it is the highest at no trial point of this many rounds


@dataclass
class TrainingStreams:
    """Random streams, each given out once. No simulation has any of them, whatever its seed."""

    problem: Problem
    seed: int
    used: int = 0

    def take(self, count: int) -> Streams:
        """Return the next `count` streams."""
        first = self.used
        self.used += count
        return new_streams(self.seed, self.problem.n, first, count, family=1)

    def block(self, streams: Streams) -> Block:
        """Return a block that draws from a copy of these streams, so another can draw the same."""
        block = Block(self.problem, len(streams))
        block.streams = streams.copy()
        return block


class TrialPoints(NamedTuple):
    """The distinct decisions that one forward pass took in one epoch."""

    actions: Ints  # [point, state, action]
    balances: Floats  # [point, resource], before them


@dataclass
class _ForwardPass:
    """A policy that follows the cuts, and adds its trial points to each stage's history."""

    stages: list[StageProblem]
    histories: list[deque[TrialPoints]]
    multiplications: int = 0
    block: Block = field(init=False)

    def start(self, block: Block) -> "_ForwardPass":
        self.block = block
        return self

    def act(self, epoch: int, counts: Ints) -> Ints:
        t = epoch - self.block.problem.epoch
        decision = self.stages[t].decide(self.block, epoch, counts, FORWARD_NODES)
        actions = decision.actions
        replicas, _ = self.block.distinct(actions.reshape(len(actions), -1))
        self.histories[t].append(TrialPoints(actions[replicas], self.block.balances[replicas]))
        self.multiplications += decision.multiplications
        return actions


def learn_cuts(source: TrainingStreams, effort: float) -> list[StageProblem]:
    """Return each epoch's stage problem, with the cuts that SDDP learns.

    It stops after a count of rounds or of multiplications, never by a clock.
    """
    stages = stages_without_cuts(source.problem)
    histories: list[deque[TrialPoints]] = [deque(maxlen=REMEMBERED_ROUNDS) for _ in stages]
    work_left = effort * MULTIPLICATIONS * max(1, len(stages) / USUAL_EPOCHS)
    draws = FEWEST_DRAWS
    for rounds_left in reversed(range(int(ROUNDS * max(effort, 1)))):
        forward_pass = _ForwardPass(stages, histories)
        block = source.block(source.take(REPLICAS))
        gaps_on_model(block, forward_pass)  # it is run for its trial points alone
        work = forward_pass.multiplications
        for t in reversed(range(len(stages) - 1)):
            work += _backward_step(source, stages, t, histories[t], draws)

        work_left -= work
        if work_left <= 0:
            break
        affordable = draws * work_left / max(rounds_left, 1) / work
        most = min(MOST_DRAWS, DRAW_GROWTH * draws + 1)
        draws = int(np.clip(affordable, FEWEST_DRAWS, most))
    return stages


def _backward_step(
    source: TrainingStreams,
    stages: list[StageProblem],
    t: int,
    history: deque[TrialPoints],
    draws: int,
) -> int:
    """Give `stages[t]` a cut at each of its latest trial points. Return the multiplications."""
    problem = source.problem
    epoch = problem.epoch + t
    rules = problem.rules(epoch)
    transitions = problem.model.at(epoch).transitions
    actions, balances = history[-1]

    populations = _draw_next_populations(source, epoch, actions, draws)
    used = np.einsum("rsa,jsa->rj", actions, rules.costs)
    next_balances = np.maximum(balances + rules.limits - used, 0.0) * problem.model.carry
    means = stages[t + 1].sample_means(populations, next_balances)
    stages[t + 1] = replace(stages[t + 1], warm_start=means.basis)

    # The arms' total is fixed, so the slopes can be shifted until g · mean X is 0.
    at_mean = (means.slopes * populations.mean(axis=1)).sum(axis=1, keepdims=True)
    state_slopes = means.slopes - at_mean / problem.n
    # An action changes the next population's mean, and takes its costs from the next balance.
    slopes = transitions @ state_slopes.T  # [pair, point]
    slopes -= np.einsum("jsa,cj->sac", rules.costs, means.balance_slopes).reshape(slopes.shape)
    intercepts = means.losses + (means.balance_slopes * (rules.limits - next_balances)).sum(axis=1)

    penalty_slopes, penalty_intercepts = _expected_penalties(transitions, stages[t + 1], actions)
    stage = stages[t].with_cuts(
        slopes + penalty_slopes, intercepts + penalty_intercepts, means.balance_slopes, draws
    )
    stages[t] = _select_cuts(stage, history, draws)
    return means.multiplications


def _draw_next_populations(source: TrainingStreams, epoch: int, actions: Ints, draws: int) -> Ints:
    """Draw where each trial point leads, [point, draw, state]. They share all replicas' draws."""
    problem = source.problem
    repeated = np.repeat(actions, REPLICAS * draws // len(actions), axis=0)
    streams = source.take(len(repeated))
    counts, _ = next_counts(problem.arm, epoch, streams, repeated)
    return counts.reshape(len(actions), -1, problem.model.n_states)


def _select_cuts(stage: StageProblem, history: deque[TrialPoints], draws: int) -> StageProblem:
    """Keep each cut that is the highest at some recent trial point, of those not outgrown."""
    actions = np.concatenate([points.actions for points in history])
    balances = np.concatenate([points.balances for points in history])
    is_recent = OUTGROWN * stage.draws >= draws
    values = np.where(is_recent, stage.cut_values(actions, balances), -np.inf)
    return stage.with_only(values.argmax(axis=1))


def _expected_penalties(
    transitions: sparse.csr_array, next_stage: StageProblem, actions: Ints
) -> tuple[Floats, Floats]:
    """Return a tangent to the next epoch's expected state penalties, at each trial point.

    The result is the slopes [pair, point] and the intercepts [point]. A measure's total T is taken
    as normal, since draws would be noisy, and would miss a rare, dear excess. With σ its standard
    deviation and z = (mean − limit) / σ,

        E max(T − limit, 0) = σ · pdf(z) + (mean − limit) · cdf(z).

    Its slope is cdf(z) in the mean, and pdf(z) / 2σ in the variance. Both of those are linear in Y.
    """
    penalties = next_stage.state_penalties
    arm_means = transitions @ penalties.slopes  # [pair, target]
    arm_variances = np.maximum(transitions @ penalties.slopes**2 - arm_means**2, 0.0)
    by_pair = actions.reshape(len(actions), -1).astype(float)
    mean = np.einsum("cp,pk->ck", by_pair, arm_means)  # [point, target]
    variance = np.einsum("cp,pk->ck", by_pair, arm_variances)
    deviation = np.sqrt(variance) + ROUND_OFF * (1 + np.abs(penalties.limits))

    z = (mean - penalties.limits) / deviation
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    miss_chance = ndtr(z)
    # The slope in the variance has no bound as σ nears 0, so σ is at least about one arm's.
    one_arm = np.abs(penalties.slopes).max(axis=0) / 4
    variance_slope = density / (2 * np.maximum(deviation, one_arm))

    through_mean = np.einsum("pk,ck->pc", arm_means, miss_chance)
    through_variance = np.einsum("pk,ck->pc", arm_variances, variance_slope)
    intercepts = deviation * density - miss_chance * penalties.limits - variance_slope * variance
    scale = next_stage.reward_scale
    return scale * (through_mean + through_variance), scale * intercepts.sum(axis=1)
