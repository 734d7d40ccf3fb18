"""A default penalty that puts a target before the reward.

A penalty on the excess is *exact*: from some finite size on, an optimal plan has the least excess
that any plan has. A larger one only costs digits. So the default is found by trial:

1. Guess the power of ten that is the range of the rewards over the range of the measure.
2. Choose trial budgets from 0 to ample, and find the least excess on each.
3. Raise the guesses tenfold until, on every trial budget, half of them give that least excess.

The model's budgets play no part, so a sweep of budgets keeps one penalty.
"""

import math
from dataclasses import replace

import numpy as np

from wcmdp.arm import Arm, pack, runs, select
from wcmdp.arrays import Bools, Floats
from wcmdp.limits import CERTIFICATE
from wcmdp.lp.targets.excess import Trial, excess_and_prices, newton_trials, without_rewards
from wcmdp.model import Model, replace_unchecked

SOLVER = "structured"  # whichever the user chose, so that the penalty depends on the model alone
HARMLESS_EXCESS = 1e-6  # a default penalty may leave this much more excess than the least
MAX_RAISES = 6  # a penalty that is larger still would drown the rewards in the tolerances

# With many types, the trials are run on a sample of them, to keep their solves small.
SAMPLE_STATES = 1000  # about so many in all
LEAST_SAMPLE_TYPES = 8
MOST_SAMPLE_TYPES = 48

Penalties = dict[int, float]  # by the target's index

_penalties_by_digest: dict[str, Penalties] = {}  # each model's trials are run once


def with_penalties(model: Model) -> Model:
    """Return the model with a penalty for every target: the user's, or else the default."""
    if all(target.penalty is not None for target in model.targets.values()):
        return model
    if model.digest not in _penalties_by_digest:
        _penalties_by_digest[model.digest] = _default_penalties(model)
    return _replace_penalties(model, _penalties_by_digest[model.digest])


def _replace_penalties(model: Model, penalties: Penalties) -> Model:
    targets = {
        name: replace(target, penalty=penalties.get(index, target.penalty))
        for index, (name, target) in enumerate(model.targets.items())
    }
    return replace_unchecked(model, targets=targets)


def _default_penalties(model: Model) -> Penalties:
    """Return a power of ten for each target that has no penalty."""
    exponents = _guess_exponents(model)
    guesses = {index: 10.0**exponent for index, exponent in exponents.items()}
    arm, start = _sample_of_types(model, pack(_replace_penalties(model, guesses)))
    is_guessed = np.zeros(len(arm.carried), dtype=bool)  # [resource]
    is_guessed[[arm.first_target + index for index in guesses]] = True
    raises = _count_raises(arm, start, is_guessed)
    return {index: 10.0 ** (exponent + raises) for index, exponent in exponents.items()}


def _guess_exponents(model: Model) -> dict[int, int]:
    """Return ⌊log₁₀(the rewards' range / its measure's)⌋ for each target that has no penalty."""
    rewards, allowed = np.broadcast_arrays(model.rewards, model.allowed)
    reward_range = np.ptp(rewards[allowed])
    if model.terminal is not None:
        reward_range = max(reward_range, np.ptp(model.terminal))
    exponents = {}
    for index, target in enumerate(model.targets.values()):
        if target.penalty is None:
            ratio = (reward_range or 1.0) / (np.ptp(target.measure) or 1.0)
            exponents[index] = math.floor(math.log10(ratio))
    return exponents


def _count_raises(arm: Arm, start: Floats, is_guessed: Bools) -> int:
    """Return how often the guessed penalties must be raised tenfold to be exact in all trials."""
    is_budget = np.arange(len(arm.carried)) < arm.first_target
    arm = arm._replace(budgets=arm.budgets * ~is_budget, exact=np.zeros_like(arm.exact))

    # Only the excess over the guessed targets counts. Budgets keep their infinite penalties.
    weights = np.where(is_guessed | is_budget, arm.penalties, 0.0)
    weights /= weights[:, is_guessed].max()

    raises = 0
    for trial in _trials(arm._replace(penalties=weights), start, is_budget):
        while raises < MAX_RAISES:
            # Half, since at a penalty that is just enough, paying it would tie with not doing so.
            penalties = np.where(is_guessed, 10.0**raises / 2, 1.0) * arm.penalties
            trial_arm = arm._replace(budgets=trial.budgets, penalties=penalties)
            excess, _ = excess_and_prices(trial_arm, start, SOLVER, weights)
            if excess <= trial.excess + HARMLESS_EXCESS:
                break
            raises += 1
    return raises


def _trials(arm: Arm, start: Floats, is_budget: Bools) -> list[Trial]:
    """Return the least excess on several budgets, which grow alike from the arm's zeros.

    They are the iterates on the way to the least budget, then twice that, and then a budget that
    buys every arm its costliest action.
    """
    trials = list(newton_trials(arm, start, is_budget.astype(float), SOLVER))
    least_amount = trials[-1].amount
    for amount in (2 * least_amount, 1.0):
        budgets = arm.budgets + amount * is_budget
        excess, _ = excess_and_prices(without_rewards(arm)._replace(budgets=budgets), start, SOLVER)
        trials.append(Trial(amount, budgets, excess))
    return trials


def _sample_of_types(model: Model, arm: Arm) -> tuple[Arm, Floats]:
    """Return the arm cut down to a sample of the types, if they are many; and its start [state]."""
    types_that_fit = SAMPLE_STATES * len(model.types) // model.n_states
    sample_size = int(np.clip(types_that_fit, LEAST_SAMPLE_TYPES, MOST_SAMPLE_TYPES))
    if len(model.types) <= sample_size:
        return arm, model.initial

    first_states = model.slices.firsts
    shares = np.add.reduceat(model.initial, first_states)  # [type]
    sample_shares = _stratified_sample(model, shares, sample_size)
    types = np.flatnonzero(sample_shares)
    sizes = model.type_sizes[types]
    states = runs(first_states[types], first_states[types] + sizes)
    start = model.initial[states] * np.repeat(sample_shares[types] / shares[types], sizes)
    return select(arm, states), start


def _stratified_sample(model: Model, shares: Floats, sample_size: int) -> Floats:
    """Return the share of the arms [type] that each type stands for; 0 if it is not drawn.

    A stratum is the types that count in the same targets. Each gets a draw at least, so that a
    small one is not skipped. Within it, the draws are evenly spaced among the arms.
    """
    state_is_measured = model.caps.measures.any(axis=2)  # [target, state]
    type_is_measured = np.logical_or.reduceat(state_is_measured, model.slices.firsts, axis=1)
    _, strata = np.unique(type_is_measured.T, axis=0, return_inverse=True)
    strata = strata.ravel()  # [type]

    sample_shares = np.zeros(len(shares))
    for stratum in np.unique(strata[shares > 0]):
        cumulative_shares = (shares * (strata == stratum)).cumsum()
        stratum_share = cumulative_shares[-1]
        draws = max(math.ceil(sample_size * stratum_share - CERTIFICATE), 1)
        quantiles = stratum_share * (np.arange(draws) + 0.5) / draws
        drawn_types = np.searchsorted(cumulative_shares, quantiles)
        np.add.at(sample_shares, drawn_types, stratum_share / draws)
    return sample_shares
