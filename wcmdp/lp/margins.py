"""Margins: levels that are tighter by z standard deviations of a measure's mean.

A plan that rides its level misses it about half of the time, at any N. For N arms of which a share
θ is counted, the mean has the variance θ(1 − θ) / N. Any other measure is brought to that form.
Within each type, put it on a scale u from 0 at its least to 1 at its most, and let R be its range.
With θ the level on that scale, the variance is the quasi-binomial one,

    φ · θ(1 − θ) · mean(R²) / N.

Weights multiply R, which gives the effective N = (Σw)² / Σw². The *dispersion* φ is the variance of
u among the plan's arms in that epoch, over that of a share with the same mean. It is 1 for a share,
which therefore needs no plan. Where states are unseen, u is that of the true states.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.limits import CERTIFICATE
from wcmdp.lp.problem import Problem
from wcmdp.model import Model, replace_unchecked
from wcmdp.model.beliefs import of_true_states
from wcmdp.model.transforms.uncertain import laws_of_states


class Spread(NamedTuple):
    """How a target's measure can vary within the type of each state."""

    lows: Floats  # [state], its least
    ranges: Floats  # [state], R
    is_noisy: Bools  # [state]; False if the actions alone decide it, so that chance has no say
    between: Floats  # [state, action], the mean of u(1 − u); 0 for a share
    is_seen: bool  # whether its value in the present epoch is known

    def of_copies(self, origin: Ints, weights: Floats) -> "Spread":
        """Return the spread in a model whose states copy those of `origin`, with these weights."""
        return Spread(
            lows=self.lows[origin] * weights,
            ranges=self.ranges[origin] * weights,
            is_noisy=self.is_noisy[origin],
            between=self.between[origin],
            is_seen=self.is_seen,
        )


def spreads_of(
    model: Model, wider: Model | None = None, laws: sparse.csr_array | None = None
) -> list[Spread]:
    """Return each target's spread.

    `wider` is the model with added states for uncertain arms, and `laws` [its state, true state]
    says what they stand for. The spreads are then over its states.
    """
    wider = wider or model
    laws = laws_of_states(model) if laws is None else laws
    true_model = of_true_states(model)
    spreads = []
    for name in model.targets:
        is_on_true_states = name in true_model.targets
        lows, ranges, is_noisy, between = _by_type(true_model if is_on_true_states else wider, name)
        if is_on_true_states:
            between = laws @ between
        is_seen = not (model.beliefs and is_on_true_states)
        types = _types_of_states(wider)
        spreads.append(Spread(lows[types], ranges[types], is_noisy[types], between, is_seen))
    return spreads


def margins_of(problem: Problem, z: float, spreads: list[Spread]) -> Floats:
    """Return by how much each level is to be tightened [epoch, target].

    The problem's first epoch has none, unless its actions work on states that are unseen.
    """
    model = problem.model
    margins = np.zeros((model.horizon, len(spreads)))
    for k, (target, spread) in enumerate(zip(model.targets.values(), spreads, strict=True)):
        mean_square = model.initial @ (spread.ranges * spread.is_noisy) ** 2
        if not mean_square:
            continue
        mean_range = model.initial @ spread.ranges
        levels = np.broadcast_to(target.level, model.horizon)[problem.epoch :]
        shares = np.clip((levels - model.initial @ spread.lows) / mean_range, 0.0, 1.0)
        dispersions = _dispersions(problem, target.measure, spread)
        deviations = np.sqrt(dispersions * shares * (1 - shares) * mean_square / problem.n)
        room = mean_range * (shares if target.side == "at_most" else 1 - shares)
        margins[problem.epoch :, k] = np.minimum(z * deviations, room)
        margins[: target.start, k] = 0.0
        if spread.is_seen or not target.by_action:
            margins[problem.epoch, k] = 0.0
    return margins


def tightened(model: Model, margins: Floats) -> Model:
    """Return the model whose caps are lower, and whose floors are higher, by these margins."""
    targets = {
        name: target.at_level(target.level - sign * margin)
        for (name, target), sign, margin in zip(
            model.targets.items(), model.caps.signs, margins.T, strict=True
        )
    }
    return replace_unchecked(model, targets=targets)


def _dispersions(problem: Problem, measure: Floats, spread: Spread) -> Floats:
    """Return φ [epoch], by the plan for the true levels. Var(u) is ū(1 − ū) − mean(u(1 − u))."""
    if not spread.between.any():
        return np.ones(len(problem.epochs))
    plan = problem.root.plan
    mean_range = problem.model.initial @ spread.ranges
    means = np.einsum("tsa,sa->t", plan, measure - spread.lows[:, None]) / mean_range
    between = np.einsum("tsa,sa->t", plan, spread.between * spread.ranges[:, None]) / mean_range
    of_a_share = np.maximum(means * (1 - means), CERTIFICATE)
    return np.asarray(np.clip(1 - between / of_a_share, 0.0, 1.0))


def _by_type(model: Model, name: str) -> tuple[Floats, Floats, Bools, Floats]:
    """Return a measure's least, range and noisiness [type], and u(1 − u) [state, action]."""
    measure = model.targets[name].measure
    allowed = model.allowed.reshape(-1, *measure.shape).any(axis=0)
    firsts = model.slices.firsts if model.types else np.array([0])
    least = np.minimum.reduceat(np.where(allowed, measure, np.inf), firsts)  # [type, action]
    most = np.maximum.reduceat(np.where(allowed, measure, -np.inf), firsts)
    lows = least.min(axis=1)
    ranges = most.max(axis=1) - lows

    types = _types_of_states(model)
    scaled = (measure - lows[types, None]) / np.where(ranges > 0, ranges, 1.0)[types, None]
    is_noisy = np.asarray((most > least).any(axis=1))
    return lows, ranges, is_noisy, scaled * (1 - scaled) * allowed


def _types_of_states(model: Model) -> Ints:
    return model.slices.owners if model.types else np.zeros(model.n_states, np.int64)
