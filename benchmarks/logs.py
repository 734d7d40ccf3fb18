"""Simulated logs of each shape: does the gain's interval hold the real gain, or a check fail?

Each trial draws a true model, logs its arms in some shape, and fits the log twice: with the options
that the shape needs, and without. The real gain is the fitted policy's over rest, on the truth.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

import wcmdp
from wcmdp.estimation.describe import describe_fit
from wcmdp.files.template import Template

ARMS, EPOCHS, HORIZON, PLANNED = 600, 12, 6, 2000
UNSEEN = ("seen_only_when_acted", "waves", "state_unknown", "types_and_gaps")
POLICIES = {"plan": wcmdp.LPUpdate(), "rest": wcmdp.Rest()}


def true_moves(rng: np.random.Generator, size: int, leaving: bool) -> np.ndarray:
    """States from good to poor. Resting arms mostly stay or slip; acting lifts them."""
    steps = np.arange(size) - np.arange(size)[:, None]
    rest = np.select([steps == 0, steps == 1], [rng.uniform(8, 25), 4], 0.7)
    act = np.select([steps == 0, steps < 0], [5, rng.uniform(3, 8)], 0.7)
    moves = rng.gamma([rest, act])
    moves /= moves.sum(axis=-1, keepdims=True)
    if leaving:
        risk = np.sort(rng.uniform(0.01, 0.25, size))[:, None] * [[[1]], [[0.3]]]
        moves = np.concatenate([moves * (1 - risk), risk], axis=-1)
        moves = np.concatenate([moves, np.tile(np.eye(size + 1)[-1], (2, 1, 1))], axis=1)
    return moves


def paths(rng, moves, start, shape):
    """States and actions [arm, epoch]. `moves` is [type, action, state, next]."""
    kinds, size = np.arange(ARMS) % len(moves), moves.shape[-1]
    states, actions = np.empty((2, ARMS, EPOCHS), int)
    state, rates = rng.choice(size, ARMS, p=start), rng.uniform(0.08, 0.3, size)
    if shape in UNSEEN:  # no one can act on a state that they do not see
        rates[:] = rates[0]
    for t in range(EPOCHS):
        states[:, t], actions[:, t] = (
            state,
            rng.random(ARMS) < rates[state] * (shape != "never_acted"),
        )
        if shape in ("carried_forward", "seen_early_when_worse"):
            actions[:, t] *= t % 2 == 0
        chances = moves[kinds, actions[:, t], state]
        if shape == "drift" and t < EPOCHS // 2:  # acting once did nothing
            chances = moves[kinds, 0, state]
        state = (rng.random((ARMS, 1)) > chances.cumsum(axis=1)).sum(axis=1).clip(0, size - 1)
    return states, actions


def logged(rng, shape, states, actions, gone):
    """The log's columns, and the options that it needs. None if no option mends it."""
    arm, epoch = np.indices(states.shape)
    log = {"arm": arm, "epoch": epoch, "state": states, "action": actions}
    kept, options, before = np.ones(states.shape, bool), {}, np.roll(states, 1, axis=1)
    first, even, chance = epoch == 0, epoch % 2 == 0, rng.random(states.shape)
    day = np.datetime64("2023-01-01")  # a Sunday
    match shape:
        case "action_a_row_late":
            log["action"], options = np.roll(actions, 1, axis=1) * ~first, {"recorded": "after"}
        case "carried_forward":
            log["state"], options = np.where(even, states, before), None
        case "seen_early_when_worse":
            kept, options = even | (states > before), None
        case "changes_only":
            kept, options = first | (states != before) | (actions > 0), {"gaps": "same"}
        case "seen_only_when_acted":
            kept, options = actions > 0, {"gaps": "rest"}
        case "gone_last_row":
            kept = first | (before != gone)
        case "gone_no_row":
            kept, options = states != gone, {"leavers": gone}
        case "never_acted" | "drift" | "hidden_types":
            options = None
        case "pairs":
            log["next_state"], kept = np.roll(states, -1, axis=1), epoch < EPOCHS - 1
        case "yyyymm":
            log["epoch"] = 202301 + (epoch + 6) // 12 * 100 + (epoch + 6) % 12
        case "weekdays":
            log["epoch"], options = np.busday_offset(day + 1, epoch), {"step": "workday"}
        case "fiscal_year":
            log["epoch"] = np.array([f"{2001 + t}-{t + 2:02}" for t in range(EPOCHS)])[epoch]
        case "year_boundary":
            log["epoch"] = day + (365.25 * epoch + 120 * chance - 60).astype(int)
            options = {"step": "year"}
        case "sunday_weeks":
            log["epoch"], options = day + 7 * epoch + (7 * chance).astype(int), {"step": "week"}
        case "quarter_fraction":
            log["epoch"] = epoch / 4
        case "waves":
            log["state"] = np.where(np.isin(epoch, [0, 2, 4, 7, 9, 11]), states, np.nan)
            kept, options = np.isfinite(log["state"]) | (actions > 0), {"gaps": "rest"}
        case "state_unknown" | "types_and_gaps":
            log["state"], options = np.where(chance < 0.5, states, np.nan), {"gaps": "rest"}
        case "blank_action":
            log["action"] = np.where(actions > 0, 1, np.nan)
    if shape == "types_and_gaps":
        log["type"] = arm % 5
    rows = np.repeat(np.flatnonzero(kept), 1 + (chance[kept] < 0.1) * (shape == "same_epoch"))
    return {name: column.ravel()[rows] for name, column in log.items()}, options


def trial(shape: str, replicas: int, seed: int) -> list[float]:
    """With the options: covered, and warned. Without: covered, warned or refused."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([seed, SHAPES.index(shape)])
    size, leaving = int(rng.integers(2, 5)), shape.startswith("gone")
    types = {"hidden_types": 2, "types_and_gaps": 5}.get(shape, 1)
    moves = np.array([true_moves(rng, size, leaving) for _ in range(types)])
    if shape == "hidden_types":  # one of them slips faster, and does not respond
        moves[1] = moves[1, 0] @ moves[1, 0] @ (0.6 * np.eye(size) + 0.4 * np.eye(size)[-1])
    start = np.append(rng.dirichlet(np.full(size, 5)), [0] * leaving)
    rewards = np.append(np.linspace(1, 0.3 * leaving, size), [0] * leaving)[:, None] * [1, 1]
    rules = (rewards, np.tile([0, 1], (1, len(start), 1)), [0.1], start, HORIZON)
    template = Template(wcmdp.Model(moves[0], *rules), has_transitions=False)
    log, options = logged(rng, shape, *paths(rng, moves, start, shape), gone=size)

    def outcome(options: dict) -> tuple[bool, bool]:
        fit = wcmdp.estimate(log, template, type="type" if "type" in log else None, **options)
        model = fit.model()
        unseen = (
            [r for r in describe_fit(model, wcmdp.relax(model).plan) if r["quantity"] == "unseen"]
            if shape == "never_acted"
            else []
        )
        truth = replace(template.model, transitions=moves[0])
        if shape == "types_and_gaps":
            truth = wcmdp.Model.of_types(moves, *rules)
        real = wcmdp.compare(model, POLICIES, PLANNED, 400, truth=truth)["difference"][0]
        claim = wcmdp.compare(model, POLICIES, PLANNED, replicas, seed, truth="posterior")
        covered = claim["spread_low"][0] <= real <= claim["spread_high"][0]
        findings = fit.record.findings
        warned = bool(unseen or findings.doubts or findings.cannot_tell)
        # Two hidden types have no one true model, so only a warning counts.
        return covered and shape != "hidden_types", warned

    right = (np.nan, np.nan) if options is None else outcome(options)
    try:
        return [*right, any(right if options == {} else outcome({}))]
    except wcmdp.ModelError:
        return [*right, True]


SHAPES = """clean action_a_row_late carried_forward seen_early_when_worse changes_only
seen_only_when_acted gone_last_row gone_no_row never_acted pairs yyyymm weekdays fiscal_year
year_boundary sunday_weeks quarter_fraction waves state_unknown blank_action same_epoch
types_and_gaps drift hidden_types""".split()  # noqa: SIM905

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("shapes", nargs="*", default=SHAPES)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--replicas", type=int, default=79)
    parser.add_argument("--seed", type=int, default=1000, help="of the first trial")
    given = parser.parse_args()
    print("| Shape | With its options: covered | warned | Without: covered, warned or refused |")
    with ProcessPoolExecutor() as pool:
        for name in given.shapes:
            seeds = range(given.seed, given.seed + given.trials)
            shares = np.mean([*pool.map(partial(trial, name, given.replicas), seeds)], axis=0)
            cells = ("" if np.isnan(share) else f"{share:.0%}" for share in shares)
            print(f"| `{name}` | {' | '.join(cells)} |", flush=True)
