"""A policy's value, by following the law of (memory, balance, population) forward in time.

In each epoch the policy is asked for the law of its actions in every case that has a chance. Their
expected rewards are added up, and their moves give the law of the next epoch's cases.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.counting import lattice
from wcmdp.counting.stages import Stage
from wcmdp.counting.work import CALL_WORK, DECISION_WORK, LOG_WORK, NEGLIGIBLE, PRODUCT_SPEED, Meter
from wcmdp.decisions.feasibility import check_actions
from wcmdp.decisions.policy import Choice, whole_actions
from wcmdp.environments.model import excesses
from wcmdp.errors import InfeasibleActionError
from wcmdp.limits import CERTIFICATE
from wcmdp.lp.problem import Problem
from wcmdp.model.offsets import without_offsets

Chooser = Callable[[Problem, int, Ints, Hashable], Iterable[Choice]]  # a policy's `choices`

CHOICE_WORK = 1e3  # for each outcome of a decision, and each state that it moves arms from
BALANCE_DIGITS = 14  # balances are rounded to these, so that round-off does not multiply the cases


class _Carried(NamedTuple):
    """All that passes from one epoch to the next, besides the population."""

    memory: Hashable
    balances: tuple[float, ...]  # [resource]


class _Case(NamedTuple):
    chance: float
    carried: _Carried
    counts: Ints  # [state]


class _Outcomes(NamedTuple):
    """The checked outcomes of the decision in one case."""

    chances: Floats  # [outcome], of the case and the outcome together
    actions: Ints  # [outcome, state, action]
    unused: Floats  # [outcome, resource]
    memories: list[Hashable]


def policy_value(problem: Problem, choose: Chooser, stages: list[Stage], meter: Meter) -> float:
    """The expected reward per arm of the policy whose decisions have the law `choose`."""
    _check_work(stages, meter)
    centred, offsets = without_offsets(problem.model)
    cases = [_Case(1.0, _Carried(None, tuple(problem.balances)), problem.start)]
    earnings = []
    for epoch, stage in enumerate(stages):
        rewards = centred.at(epoch).rewards
        next_laws: dict[_Carried, Floats] = {}  # each is [next population's rank]
        for case in cases:
            outcomes = _decide(problem, choose, epoch, case, meter)
            earnings.append(_expected_reward(problem, epoch, rewards, outcomes))
            if stage.transitions is None:
                continue
            for carried, rows in _by_carried(problem, outcomes).items():
                law = _next_law(stage, case.counts, outcomes.chances[rows], outcomes.actions[rows])
                next_laws[carried] = next_laws.get(carried, 0.0) + law
                meter.check(entries=len(next_laws) * len(law))
        epochs_left = len(stages) - epoch - 1
        cases = _likely_cases(problem, stage, next_laws, epochs_left) if next_laws else []
    return math.fsum(earnings) / problem.n + math.fsum(offsets)


def _decide(problem: Problem, choose: Chooser, epoch: int, case: _Case, meter: Meter) -> _Outcomes:
    """Ask the policy about one case, and check its answer as a simulation would."""
    problem = problem.with_balances(np.array(case.carried.balances))
    choices = list(choose(problem, epoch, case.counts.copy(), case.carried.memory))
    meter.spend(DECISION_WORK + len(choices) * CHOICE_WORK * np.count_nonzero(case.counts))

    chances = np.array([choice.chance for choice in choices], dtype=float)
    if not abs(chances.sum() - 1) <= CERTIFICATE or chances.min() < 0:
        raise InfeasibleActionError(
            f"at epoch {epoch} the policy's choices have chances that sum to {chances.sum():.12g}, "
            f"the least being {chances.min(initial=1):.3g}; expected a probability law"
        )
    chances *= case.chance

    shape = (len(case.counts), problem.model.n_actions)
    actions = np.array([whole_actions(choice.actions, shape, epoch) for choice in choices])
    populations = np.tile(case.counts, (len(actions), 1))
    balances = np.tile(problem.balances, (len(actions), 1))
    unused = check_actions(problem, epoch, populations, actions, balances)
    return _Outcomes(chances, actions, unused, [choice.memory for choice in choices])


def _expected_reward(problem: Problem, epoch: int, rewards: Floats, outcomes: _Outcomes) -> float:
    """What these outcomes add to the expected reward of all arms, less the targets' penalties."""
    caps = problem.model.caps
    excess = np.maximum(excesses(caps, epoch, outcomes.actions, problem.n), 0.0)
    fines = caps.penalties[epoch] @ excess
    earned = (outcomes.actions * rewards).sum(axis=(1, 2))
    return float(outcomes.chances @ (earned - fines))


def _by_carried(problem: Problem, outcomes: _Outcomes) -> dict[_Carried, list[int]]:
    """The outcomes that are not negligible, grouped by what they carry to the next epoch."""
    groups = defaultdict(list)
    for outcome in np.flatnonzero(outcomes.chances > NEGLIGIBLE).tolist():
        balances = outcomes.unused[outcome] * problem.model.carry
        rounded = tuple(float(f"{balance:.{BALANCE_DIGITS}g}") for balance in balances)
        groups[_Carried(outcomes.memories[outcome], rounded)].append(outcome)
    return groups


def _next_law(stage: Stage, counts: Ints, chances: Floats, actions: Ints) -> Floats:
    """Σ_i chances[i] · (the law of the next population under actions[i])."""
    *states, last_state = np.flatnonzero(counts).tolist()
    # The states' arms are placed one state after another, by convolution.
    placed = stage.by_type(last_state, 0)  # no arms yet
    laws = chances[:, None]  # [outcome, landing of the arms placed]
    for state in states:
        state_laws = stage.laws(state, actions[:, state])
        ranks = stage.ranks_of_sums(placed, state, counts[state])
        if any(placed):
            stage.meter.spend(CALL_WORK + len(laws) * ranks.size, entries=len(laws) * ranks.size)
            laws = _convolved(laws, state_laws, ranks)
        else:
            laws = laws * state_laws
        placed = stage.by_type(state, counts[state], placed)
    # The last state's arms join after the outcomes are summed, which is one matrix product.
    ranks = stage.ranks_of_sums(placed, last_state, counts[last_state])
    stage.meter.spend(CALL_WORK + ranks.size * (1 + len(laws) / PRODUCT_SPEED))
    joint = laws.T @ stage.laws(last_state, actions[:, last_state])
    return lattice.collect(ranks, joint)


def _convolved(left: Floats, right: Floats, ranks: Ints) -> Floats:
    """Row by row, the law of the sum of two landings i and j, which has the rank `ranks[i, j]`."""
    n_landings = int(ranks[-1, -1]) + 1
    flat_ranks = ranks + n_landings * np.arange(len(left))[:, None, None]
    joint = left[:, :, None] * right[:, None]
    return lattice.collect(flat_ranks, joint).reshape(-1, n_landings)


def _likely_cases(
    problem: Problem, stage: Stage, laws: dict[_Carried, Floats], epochs_left: int
) -> list[_Case]:
    """The cases after a stage whose chances, by these laws, are not negligible."""
    n_states = problem.model.n_states
    likely_ranks = {carried: np.flatnonzero(law > NEGLIGIBLE) for carried, law in laws.items()}
    n_cases = sum(map(len, likely_ranks.values()))
    # A memory multiplies the cases, by a factor that shows only now.
    stage.meter.check(n_cases * epochs_left * DECISION_WORK, entries=n_cases * n_states)
    cases = []
    for carried, ranks in likely_ranks.items():
        populations = np.zeros((len(ranks), n_states), dtype=np.int64)
        populations[:, stage.destinations.states] = stage.landings(stage.all_arms)[ranks]
        for chance, counts in zip(laws[carried][ranks], populations, strict=True):
            cases.append(_Case(chance, carried, counts))
    return cases


def _check_work(stages: list[Stage], meter: Meter) -> None:
    """Refuse at once what would be too large even for a policy with no memory and one outcome."""
    case_work: dict[Stage, float] = {}
    total = 0.0
    for epoch, stage in enumerate(stages):
        if stage not in case_work:
            case_work[stage], law_work = _stage_work(stage, meter)
            total += law_work
        n_cases = stage.sources.lattice.size(stage.all_arms) if epoch else 1
        total += case_work[stage] * n_cases
    meter.check(total)


def _stage_work(stage: Stage, meter: Meter) -> tuple[float, float]:
    """The work of one evenly spread population, and that of the laws which all of them share."""
    case_work = DECISION_WORK
    law_work = 0.0
    n_earlier_landings = 1.0  # of the types so far
    for arm_type, arms in enumerate(stage.all_arms):
        n_sources = stage.sources.lattice.boxes[arm_type]
        boxes = stage.destinations.lattice.boxes[arm_type]
        n_occupied = min(arms, n_sources)
        # The arms land in equal groups: one a state, but at least two, as a state's arms split.
        n_groups = max(n_occupied, min(arms, 2))
        group_size = max(arms // max(n_occupied, 2), 1)
        n_group_landings = lattice.count(group_size, boxes)
        # Each group but the first is convolved with those before it. A single arm counts too.
        groups_placed = np.arange(1 if arms > 1 else 0, n_groups)
        n_products = lattice.counts(groups_placed * group_size, boxes)
        n_products *= n_earlier_landings * n_group_landings
        meter.check(entries=n_products.max())
        law_work += n_sources * n_group_landings * boxes * LOG_WORK
        case_work += n_occupied * CALL_WORK + n_products.sum() * (boxes + 1)
        n_earlier_landings *= lattice.count(arms, boxes)
    return case_work, law_work
