"""`wcmdp decide` on a large roster, as a whole command: start-up, reading and writing included."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import wcmdp
from wcmdp.estimation.posterior import with_transitions
from wcmdp.model.transforms.types import diagonal_blocks

COMMAND = "decide model=file model.path=model.yaml arms=roster.csv"


def write_inputs(folder: Path, arms: int, types: int, states: int, horizon: int) -> None:
    rng = np.random.default_rng(0)
    model = wcmdp.Model.of_types(
        rng.dirichlet(np.ones(states), (types, 2, states)),
        rewards=np.linspace(0, 1, states)[:, None].repeat(2, axis=1),
        costs=[[[0, 1]] * states],
        budgets=[0.075],
        initial=np.ones(states) / states,
        horizon=horizon,
    )
    wcmdp.save_model(model, folder / "model.yaml")
    sticky = (diagonal_blocks(model.at(0).transitions, states) + 4 * np.eye(states)) / 5
    unseen = wcmdp.seen_when_acted(with_transitions(model, sticky), memory=52)
    wcmdp.save_model(unseen, folder / "unseen.yaml")
    rows = rng.permutation(arms), *rng.integers([types, states], size=(arms, 2)).T
    np.savetxt(
        folder / "roster.csv", np.c_[*rows, rng.random(arms) < 0.9, rng.integers(1, 60, arms)],
        "%d", ",",
        header="arm,type,state,home,weeks", comments="",
    )  # fmt: skip


def timed(folder: str, options: str) -> str:
    began, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    words = [sys.executable, "-m", "pipeline", *COMMAND.split(), *options.split()]
    subprocess.run(words, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    processor = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return f"{time.perf_counter() - began:.1f} s, and {processor:.1f} s of the processor"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"arms": 100_000, "types": 40, "states": 5, "horizon": 26}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    sizes = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(Path(folder), **vars(sizes))
        timed(folder, "out=orders.csv")  # compiles the kernels, if need be
        for options in (
            "out=orders.csv",
            "out=orders.csv columns.eligible=home",
            "out=orders.xlsx",
            "out=orders.csv model.path=unseen.yaml columns.since=weeks",
        ):
            print(f"{options}: {timed(folder, f'totals={sizes.arms // 13} {options}')}")


if __name__ == "__main__":
    main()
