"""A policy's value: follow the law of (memory, balance, population), and add up the rewards."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from itertools import repeat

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

Chooser = Callable[[Problem, int, Ints, Hashable], Iterable[Choice]]
Past = tuple[Hashable, tuple[float, ...]]  # the policy's memory, and the balances
Case = tuple[float, Past, Ints]  # with its chance, and the arms [state]

CHOICE_WORK = 1e3  # for each outcome of a decision, and each state that it moves arms from


def policy_value(problem: Problem, choose: Chooser, stages: list[Stage], meter: Meter) -> float:
    _foresee(stages, meter)
    centred, offsets = without_offsets(problem.model)
    cases: list[Case] = [(1.0, (None, tuple(problem.balances)), problem.start)]
    earned, caps = [], problem.model.caps
    for epoch, stage in enumerate(stages):
        rewards = centred.at(epoch).rewards
        laws: dict[Past, Floats] = {}
        for chance, (memory, balances), counts in cases:
            own = problem.with_balances(np.array(balances))
            choices = list(choose(own, epoch, counts.copy(), memory))
            meter.spend(DECISION_WORK + len(choices) * CHOICE_WORK * np.count_nonzero(counts))
            chances, actions, unused = _checked(own, epoch, counts, choices)
            chances *= chance
            excess = np.maximum(excesses(caps, epoch, actions, problem.n), 0.0)
            fines = caps.penalties[epoch] @ excess
            earned.append(chances @ ((actions * rewards).sum(axis=(1, 2)) - fines))
            if stage.matrix is None:
                continue
            by_memory = defaultdict(list)
            for index in np.flatnonzero(chances > NEGLIGIBLE):
                left = (float(f"{x:.14g}") for x in unused[index] * problem.model.carry)
                by_memory[choices[index].memory, tuple(left)].append(index)
            for kept, rows in by_memory.items():
                law = _next_law(stage, counts, chances[rows], actions[rows])
                laws[kept] = laws.get(kept, 0.0) + law
                meter.foresee(0.0, len(laws) * len(law))
        cases = _cases(problem, stage, laws, len(stages) - epoch - 1) if laws else []
    return math.fsum(earned) / problem.n + math.fsum(offsets)


def _checked(
    problem: Problem, epoch: int, counts: Ints, choices: list[Choice]
) -> tuple[Floats, Ints, Floats]:
    chances = np.array([choice.chance for choice in choices], dtype=float)
    if not abs(chances.sum() - 1) <= CERTIFICATE or chances.min() < 0:
        raise InfeasibleActionError(
            f"at epoch {epoch} the policy's choices have chances that sum to {chances.sum():.12g}, "
            f"the least being {chances.min(initial=1):.3g}; expected a probability law"
        )
    shape = (len(counts), problem.model.n_actions)
    actions = np.array([whole_actions(choice.actions, shape, epoch) for choice in choices])
    populations = np.tile(counts, (len(actions), 1))
    balances = np.tile(problem.balances, (len(actions), 1))
    return chances, actions, check_actions(problem, epoch, populations, actions, balances)


def _next_law(stage: Stage, counts: Ints, chances: Floats, actions: Ints) -> Floats:
    """Σ_i chances[i] · (the law of the next population under actions[i])."""
    *others, last = np.flatnonzero(counts).tolist()
    laws, placed = chances[:, None], stage.joined(last, 0)  # [outcome, landing of those placed]
    for state in others:
        own, sums = stage.laws(state, actions[:, state]), stage.sums(placed, state, counts[state])
        if any(placed):
            size = int(sums[-1, -1]) + 1
            stage.meter.spend(CALL_WORK + len(laws) * sums.size, len(laws) * sums.size)
            cells = sums + size * np.arange(len(laws))[:, None, None]
            joint = laws[:, :, None] * own[:, None]
            laws = lattice.collect(cells, joint).reshape(-1, size)
        else:
            laws = laws * own
        placed = stage.joined(state, counts[state], placed)
    # The last state's arms join after the outcomes are summed, which is one matrix product.
    sums = stage.sums(placed, last, counts[last])
    stage.meter.spend(CALL_WORK + sums.size * (1 + len(laws) / PRODUCT_SPEED))
    joint = laws.T @ stage.laws(last, actions[:, last])
    return lattice.collect(sums, joint)


def _cases(problem: Problem, stage: Stage, laws: dict[Past, Floats], ahead: int) -> list[Case]:
    likely = {memory: np.flatnonzero(law > NEGLIGIBLE) for memory, law in laws.items()}
    total, states = sum(map(len, likely.values())), problem.model.n_states
    # A memory multiplies the cases, by a factor that shows only now.
    stage.meter.foresee(total * ahead * DECISION_WORK, total * states)
    cases: list[Case] = []
    for memory, numbers in likely.items():
        populations = np.zeros((len(numbers), states), dtype=np.int64)
        populations[:, stage.targets.states] = stage.landings(stage.everyone)[numbers]
        cases += zip(laws[memory][numbers], repeat(memory), populations, strict=False)
    return cases


def _foresee(stages: list[Stage], meter: Meter) -> None:
    """The work of a policy with no memory and one outcome, on evenly spread populations."""
    known: dict[Stage, float] = {}
    total = 0.0
    for epoch, stage in enumerate(stages):
        if stage not in known:
            known[stage], placed = DECISION_WORK, 1.0  # the landings of the types so far
            sizes = stage.everyone, stage.sources.lattice.boxes, stage.targets.lattice.boxes
            for n, sources, boxes in zip(*sizes, strict=True):
                groups = min(n, sources)
                arms = max(n // max(groups, 2), 1)
                joint = lattice.counts(np.arange(n > 1, max(groups, min(n, 2))) * arms, boxes)
                joint *= placed * lattice.count(arms, boxes)
                meter.foresee(0.0, joint.max())
                total += sources * lattice.count(arms, boxes) * boxes * LOG_WORK
                known[stage] += groups * CALL_WORK + joint.sum() * (boxes + 1)
                placed *= lattice.count(n, boxes)
        total += known[stage] * (stage.sources.lattice.count(stage.everyone) if epoch else 1)
    meter.foresee(total)
