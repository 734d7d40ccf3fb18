"""Make up next year's roster for docs/bridges.md, as if the work in work.csv had been done."""

import csv
from pathlib import Path

import numpy as np

import wcmdp

TRUTH = wcmdp.families.bridges()


def main() -> None:
    rng = np.random.default_rng(1)
    rows = [["bridge", "condition", "area"]]
    for order in csv.DictReader(Path("work.csv").read_text().splitlines()):
        action, state = TRUTH.actions.index(order["action"]), TRUTH.states.index(order["condition"])
        condition = rng.choice(TRUTH.states, p=TRUTH.transitions[action, state])
        rows.append([order["bridge"], condition, order["area"]])
    with Path("next_stock.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)


if __name__ == "__main__":
    main()
