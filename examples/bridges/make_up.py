"""Make up a log and a roster for docs/bridges.md, in the working folder. No bridge is real."""

import csv
from pathlib import Path

import numpy as np

import wcmdp

BRIDGES, YEARS = 600, range(2005, 2025)
TRUTH = wcmdp.families.bridges()
WORK = [0, 0.15, 0.15, 0.15]  # the chance of work in a year, by condition
KIND_OF_WORK = np.array([0, 1, 1, 2])


def write(name: str, header: str, rows: list[tuple[object, ...]]) -> None:
    with Path(name).open("w", newline="") as file:
        csv.writer(file).writerows([header.split(), *rows])


def main() -> None:
    rng, log = np.random.default_rng(0), []
    names = [f"B{i:03}" for i in range(BRIDGES)]
    states = rng.choice(TRUTH.n_states, BRIDGES, p=TRUTH.initial)
    for year in YEARS:
        actions = KIND_OF_WORK[states] * (rng.random(BRIDGES) < np.take(WORK, states))
        for name, state, action in zip(names, states, actions, strict=True):
            log.append((name, year, TRUTH.states[state], TRUTH.actions[action]))
        states = rng.multinomial(1, TRUTH.transitions[actions, states]).argmax(axis=1)
    areas = np.rint(rng.lognormal(5.5, 0.8, BRIDGES)).astype(int)
    conditions = np.take(TRUTH.states, states)
    write("inspections.csv", "bridge year condition work", log)
    contracts = np.full(BRIDGES, "", dtype=object)
    contracts[np.flatnonzero(conditions == "poor")[:2]] = "replace"
    stock = list(zip(names, conditions, areas, contracts, strict=True))
    write("stock.csv", "bridge condition area contract", stock)


if __name__ == "__main__":
    main()
