"""Make up a log and a roster for docs/planning.md, in the working folder. No patient is real."""

import csv
import datetime
from pathlib import Path

import numpy as np

PATIENTS, WEEKS, CALLS = 2000, 8, 150
FIRST_WEEK = datetime.date(2025, 1, 6)
STATES, ACTIONS = ["on track", "slipping", "lapsed"], ["wait", "call"]
TRUTH = {  # [action, state, next]
    "new": [
        [[0.80, 0.17, 0.03], [0.20, 0.45, 0.35], [0.03, 0.07, 0.90]],
        [[0.88, 0.10, 0.02], [0.65, 0.28, 0.07], [0.15, 0.20, 0.65]],
    ],
    "settled": [
        [[0.95, 0.04, 0.01], [0.50, 0.40, 0.10], [0.10, 0.10, 0.80]],
        [[0.96, 0.03, 0.01], [0.60, 0.33, 0.07], [0.35, 0.25, 0.40]],
    ],
    "remote": [
        [[0.85, 0.12, 0.03], [0.25, 0.50, 0.25], [0.04, 0.06, 0.90]],
        [[0.87, 0.11, 0.02], [0.35, 0.47, 0.18], [0.06, 0.09, 0.85]],
    ],
}


def write(name: str, header: str, rows: list[tuple[object, ...]]) -> None:
    with Path(name).open("w", newline="") as file:
        csv.writer(file).writerows([header.split(), *rows])


def main() -> None:
    rng, moves = np.random.default_rng(0), np.array(list(TRUTH.values()))
    kinds = rng.choice(len(TRUTH), PATIENTS, p=[0.3, 0.45, 0.25])
    states = rng.choice(len(STATES), PATIENTS, p=[0.6, 0.2, 0.2])
    patients = [(f"P{i:04}", list(TRUTH)[kind]) for i, kind in enumerate(kinds)]
    log = []
    for week in range(WEEKS):
        day = FIRST_WEEK + datetime.timedelta(weeks=week)
        actions = (rng.permutation(PATIENTS) < CALLS).astype(int)  # past calls went out at random
        for patient, state, action in zip(patients, states, actions, strict=True):
            log.append((*patient, day, STATES[state], ACTIONS[action]))
        states = rng.multinomial(1, moves[kinds, actions, states]).argmax(axis=1)
    reachable = rng.choice(["yes", "no"], PATIENTS, p=[0.95, 0.05])
    roster = [(*p, STATES[s], r) for p, s, r in zip(patients, states, reachable, strict=True)]
    write("visits.csv", "id kind week state action", log)
    write("roster.csv", "id kind state reachable", roster)


if __name__ == "__main__":
    main()
