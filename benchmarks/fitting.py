"""Fitting on simulated logs: what shrinking gains, the posterior's coverage, time and memory."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.csv

import wcmdp

STATES = 4
PAYOFFS = {
    "rewards": np.linspace([0, 0], [1, 1], STATES),
    "costs": [[[0, 1]] * STATES],
    "budgets": [0.15],
    "horizon": 8,
}
# types, arms, epochs, and the true weight: the larger, the more alike the types
CASES = {
    "3 types, 60 arms": (3, 60, 12, 20),
    "3 types, 2,000 arms": (3, 2000, 12, 20),
    "20 types, 400 arms": (20, 400, 12, 20),
    "20 unlike types, 400 arms": (20, 400, 12, 1),
    "50 arms, each a type": (50, 50, 50, 20),
}


def true_moves(rng: np.random.Generator, types: int, weight: float) -> np.ndarray:
    centre = rng.dirichlet(np.ones(STATES), (2, STATES))
    gammas = rng.standard_gamma(weight * centre, (types, *centre.shape))
    return gammas / gammas.sum(axis=-1, keepdims=True)


def simulated_log(rng: np.random.Generator, moves: np.ndarray, arms: int, epochs: int) -> dict:
    """The action goes to arms at random, as often as the budget would allow."""
    kind, state, parts = np.arange(arms) % len(moves), rng.integers(STATES, size=arms), []
    for epoch in range(epochs):
        action = (rng.random(arms) < PAYOFFS["budgets"][0]).astype(int)
        parts.append([np.arange(arms), np.full(arms, epoch), state, action, kind])
        state = (moves[kind, action, state].cumsum(axis=1) > rng.random((arms, 1))).argmax(axis=1)
    return dict(zip(("arm", "epoch", "state", "action", "type"), np.hstack(parts), strict=True))


def fits(case: tuple, logs: int, seed: int):
    """For each log: the true transitions, the default fit, and plain frequencies."""
    types, arms, epochs, weight = case
    rng, labels = np.random.default_rng(seed), {"states": range(STATES), "actions": range(2)}
    for _ in range(logs):
        moves = true_moves(rng, types, weight)
        log = simulated_log(rng, moves, arms, epochs)
        yield moves, *(wcmdp.estimate(log, type="type", prior=p, **labels) for p in (None, 0))


def shrinking(logs: int, seed: int) -> None:
    """Error is a row's total variation. Loss is against planning on the truth, in % of its gain."""
    print("| Log | Error, shrunk | plain | Gain lost, shrunk | plain | Difference |")
    for name, case in CASES.items():
        errors, values = [], []
        for i, (moves, *both) in enumerate(fits(case, logs, seed)):
            models = [fit.model(**PAYOFFS) for fit in both]
            start = both[0].last / both[0].last.sum()
            truth = wcmdp.Model.of_types(moves, initial=start, **PAYOFFS)
            plans = [(model, wcmdp.LPUpdate()) for model in (*models, truth)]
            runs = [
                wcmdp.simulate(model, policy, 100_000, 4, seed=i, truth=truth)
                for model, policy in (*plans, (truth, wcmdp.Rest()))
            ]
            errors.append([np.abs(fit.transitions - moves).sum(axis=-1).mean() / 2 for fit in both])
            values.append([-run.summary()["gap_mean"] for run in runs])
        shrunk, plain, best, rest = np.transpose(values)
        lost = 100 * np.array([best - shrunk, best - plain]) / (best - rest).mean()
        saved = lost[1] - lost[0]
        print(
            "| {} | {:.3f} | {:.3f} | {:.1f}% | {:.1f}% | {:.1f} ± {:.1f} |".format(
                name,
                *np.mean(errors, 0),
                *lost.mean(1),
                saved.mean(),
                saved.std(ddof=1) / logs**0.5,
            )
        )


def coverage(logs: int, seed: int, draws: int = 59) -> None:
    """How often a 90% interval holds an action's true effect on the next state's reward."""
    print("| Log | For a type and state | For a state, over all types |")
    worth = PAYOFFS["rewards"][:, 0]

    def effects(model: wcmdp.Model) -> list[np.ndarray]:
        ahead = model.at(0).transitions @ np.tile(worth, len(model.types))
        effect = np.diff(ahead.reshape(-1, STATES, 2))
        return [effect, effect.mean(axis=0)]

    for name, case in CASES.items():
        held = []
        for i, (moves, fit, _) in enumerate(fits(case, logs, seed)):
            model = fit.model(**PAYOFFS)
            true = effects(wcmdp.Model.of_types(moves, initial=np.eye(STATES)[0], **PAYOFFS))
            drawn = [effects(wcmdp.draw_model(model, i * draws + d)) for d in range(draws)]
            ranks = [sum(own[j] < true[j] for own in drawn) for j in range(2)]
            tail = (draws + 1) / 20
            held.append([((rank >= tail) & (rank <= draws - tail)).mean() for rank in ranks])
        shares = zip(np.mean(held, 0), np.std(held, 0, ddof=1) / logs**0.5, strict=True)
        print(f"| {name} |", *(f"{100 * mean:.0f}% ± {100 * se:.0f} |" for mean, se in shares))


def scale(logs: int, seed: int) -> None:
    """The whole command, on a shuffled CSV with text labels, dates and 40 types."""
    print("| Rows | Of epochs | File | CPU time | Wall time | Peak memory |")
    rng = np.random.default_rng(seed)
    states = [f"level {i}" for i in range(STATES)]
    with tempfile.TemporaryDirectory() as folder:
        template, log, out = (Path(folder, name) for name in ("t.yaml", "log.csv", "out.yaml"))
        template.write_text(
            f"states: {states}\nactions: [wait, call]\nhorizon: 8\nbudgets: 0.15\ncosts: [0, 1]\n"
            f"rewards: {PAYOFFS['rewards'].tolist()}"
        )
        for arms, epochs in ((25_000, 50), (100_000, 50), (100_000, 200)):
            codes = simulated_log(rng, true_moves(rng, 40, 20), arms, epochs)
            labels = {
                "arm": [f"P{arm:08}" for arm in range(arms)],
                "epoch": np.datetime64("2024-01-01") + 7 * np.arange(epochs),
                "state": states,
                "action": ["wait", "call"],
                "type": [f"clinic {kind}" for kind in range(40)],
            }
            order = rng.permutation(epochs * arms)[: 50 * arms]
            table = {key: pa.array(labels[key]).take(codes[key][order]) for key in labels}
            pyarrow.csv.write_csv(pa.table(table), log)
            options = [
                f"template={template}",
                f"log={log}",
                f"out={out}",
                "columns.type=type",
                "gaps=rest",
            ]
            began = time.perf_counter()
            command = [sys.executable, "-m", "pipeline", "fit", *options]
            process, peak = psutil.Popen(command, stdout=subprocess.DEVNULL), 0
            while process.status() != psutil.STATUS_ZOMBIE:
                peak = max(peak, process.memory_info().rss)
                time.sleep(0.005)
            cpu, wall = sum(process.cpu_times()[:2]), time.perf_counter() - began
            assert process.wait() == 0 and wcmdp.load_model(out).counts.any()
            print(
                f"| {50 * arms:,} | {50 / epochs:.0%} | {log.stat().st_size / 1e6:.0f} MB "
                f"| {cpu:.1f} s | {wall:.1f} s "
                f"| {peak / 1e6:.0f} MB |"
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (shrinking, coverage, scale)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--logs", type=int, default=30, help="for each case")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for part in [options.only] if options.only else parts:
        parts[part](options.logs, options.seed)
