"""Whether `wcmdp decide log=` earns what `Controller` does with the same knowledge.

A simulator stands behind a log that grows by an epoch at a time. One planner runs the command on
that log. Another keeps each arm's chances by itself, and gives them to `Controller`. A third takes
each arm's last seen state for today's. All three meet the same random numbers and lots.
"""

import argparse
import contextlib
import csv
import io
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import wcmdp
from pipeline.command.cli import dispatch

STATES = ("good", "fair", "poor")
ACTIONS = ("wait", "mend")
MOVES = np.array([[[0.85, 0.12, 0.03], [0, 0.75, 0.25], [0, 0, 1]], [[0.95, 0.05, 0]] * 3])
REWARDS = np.array([1, 0.6, 0])
START = np.array([0.5, 0.3, 0.2])
MENDED = 0.1  # the share of the arms, in each epoch
CYCLE = 5
SHAPES = ("full rows", "five-year cycle", "visits alone")


@dataclass
class Knowledge:
    """What has been seen and done so far, as a log and as a planner's own notes."""

    shape: str
    rows: list[str]
    chances: np.ndarray  # [arm, state], today
    last_seen: np.ndarray  # [arm]
    since: np.ndarray  # [arm]

    def see(self, epoch: int, arms: np.ndarray, states: np.ndarray) -> None:
        self.rows += [f"{arm:05},{epoch},{STATES[states[arm]]}," for arm in arms]
        self.chances[arms] = np.eye(len(STATES))[states[arms]]
        self.last_seen[arms] = states[arms]
        self.since[arms] = 0

    def act(self, epoch: int, actions: np.ndarray) -> None:
        self.rows += [f"{arm:05},{epoch},,mend" for arm in np.flatnonzero(actions)]
        self.chances = np.einsum("as,asn->an", self.chances, MOVES[actions])
        self.since += 1


Planner = Callable[[Knowledge, int], np.ndarray]  # from what is known and a seed, to the actions


def model_for(shape: str) -> wcmdp.Model:
    rewards = np.column_stack([REWARDS, REWARDS])
    costs = [[[0, 1]] * len(STATES)]
    model = wcmdp.Model(MOVES, rewards, costs, [MENDED], START, 10, states=STATES, actions=ACTIONS)
    return wcmdp.seen_when_acted(model) if shape == "visits alone" else model


def by_command(known: Knowledge, seed: int) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        model, log, out = (Path(folder, name) for name in ("model.json", "log.csv", "orders.csv"))
        wcmdp.save_model(model_for(known.shape), model)
        log.write_text("\n".join(["arm,epoch,state,action", *known.rows]))
        options = [f"model.path={model}", f"log={log}", "step=1", f"seed={seed}", f"out={out}"]
        with contextlib.redirect_stdout(io.StringIO()):
            if dispatch(["decide", "model=file", *options]):
                raise RuntimeError("decide failed")
        orders = sorted(csv.DictReader(out.read_text().splitlines()), key=lambda row: row["arm"])
    return np.array([ACTIONS.index(row["action"]) for row in orders])


def by_controller(known: Knowledge, seed: int) -> np.ndarray:
    controller = _controller(known.shape, seed)
    if known.shape == "full rows":
        return controller.act(None, known.last_seen)
    if known.shape == "visits alone":
        return controller.act(None, known.last_seen, since=known.since)
    table = {"state": [STATES[state] for state in known.last_seen], "since": known.since}
    table |= {f"chance_{state}": known.chances[:, i] for i, state in enumerate(STATES)}
    return controller.act(None, table)


def by_last_states(known: Knowledge, seed: int) -> np.ndarray:
    return _controller("full rows", seed).act(None, known.last_seen)


def _controller(shape: str, seed: int) -> wcmdp.Controller:
    return wcmdp.Controller(model_for(shape), wcmdp.LPUpdate(rounding="knapsack"), seed)


def reward_of(planner: Planner, shape: str, n: int, epochs: int, seed: int) -> float:
    """Return the reward per arm and epoch. Before epoch 0, every arm has been seen once."""
    rng = np.random.default_rng(seed)
    arms = np.arange(n)
    states = rng.choice(len(STATES), n, p=START)
    known = Knowledge(shape, [], np.zeros((n, len(STATES))), states.copy(), np.zeros(n, int))
    total = 0.0
    for epoch in range(-CYCLE, epochs):
        is_due = arms % CYCLE == epoch % CYCLE
        if shape != "visits alone":
            known.see(epoch, arms if shape == "full rows" else arms[is_due], states)
        if epoch < 0:
            actions = 1 * (is_due & (shape == "visits alone"))
        else:
            actions = planner(known, seed)
            total += REWARDS[states].mean()
        if shape == "visits alone":
            known.see(epoch, np.flatnonzero(actions), states)
        known.act(epoch, actions)
        states = (rng.random((n, 1)) > MOVES[actions, states].cumsum(axis=1)[:, :-1]).sum(axis=1)
    return total / epochs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arms", type=int, default=500)
    parser.add_argument("--epochs", type=int, default=10)
    parser.add_argument("--replicas", type=int, default=10)
    options = parser.parse_args()

    print("| The log | Command | Controller | Its standard error | Last states |")
    print("|---|---|---|---|---|")
    for shape in SHAPES:
        rewards = np.empty((3, options.replicas))
        for replica in range(options.replicas):
            for place, planner in enumerate((by_command, by_controller, by_last_states)):
                sizes = (options.arms, options.epochs)
                rewards[place, replica] = reward_of(planner, shape, *sizes, seed=replica)
        command, controller, last_states = rewards.mean(axis=1)
        error = rewards[1].std(ddof=1) / np.sqrt(options.replicas)
        figures = (command, controller, error, last_states)
        print(f"| {shape.capitalize()} | {' | '.join(f'{x:.4f}' for x in figures)} |", flush=True)


if __name__ == "__main__":
    main()
