"""How release 0.2.0 (commit cdeb430) wrote this folder, with ../pinning.py on the path."""

import csv
import dataclasses
import datetime
from pathlib import Path

import numpy as np
import pinning

import wcmdp

TEMPLATE = """\
states: [well, frail, ill]
actions: [wait, call]
resources: [calls]
rewards: [[1, 1], [0.6, 0.6], [0, 0]]
costs: [0, 1]
budgets: 10/60
horizon: 4
"""
FIT = "template=planner/template.yaml log=planner/log.csv columns.epoch=week columns.type=kind"
DECIDE = "model=file model.path=planner/fitted.yaml arms=planner/roster.csv columns.type=kind"
PLANNER = {
    "fitted.yaml": f"fit {FIT}",
    "weighted.json": f"fit {FIT} prior=5 step=week",
    "orders.csv": f"decide {DECIDE} totals=[9]",
    "late.csv": f"decide {DECIDE} epoch=1 policy=lp_update seed=3",
}
POLICIES = "at_random,id,lookahead,lp_update_knapsack,myopic,rest"
# These models have a unique optimum, so their rows do not depend on how a solver breaks ties.
COMMANDS = [
    "experiment=gain model=file model.path=planner/fitted.yaml n=60 replicas=60 out=run",
    "-m model=heterogeneous model.types=2 model.states=2 model.horizon=3 model.seed=1,2 "
    f"+grid.budget=[0.25,0.5] policy=[{POLICIES}] n=6 replicas=8 seed=5 optimum=true out=sweep",
]
TABLES = ("summary", "rates", "instances", "replicas", "comparisons", "plans")
METHODS = (
    "Block.generators Block.resolve Controller.act Controller.orders Diagnosis.columns "
    "Diagnosis.explain Diagnosis.gap_bound Estimate.explain Estimate.model Estimate.thin_rows "
    "Lookahead.train Model.at Model.of_types Orders.columns Relaxation.columns Replicas.columns "
    "Replicas.summary statistics.rank_policies"
)


def write_sheets():
    rng = np.random.default_rng(0)
    moves, kinds = rng.dirichlet([1, 1, 1], (2, 2, 3)), rng.integers(2, size=60)
    states, log = rng.integers(3, size=60), [["arm", "kind", "week", "state", "action"]]

    def labels(arm):
        return f"a{arm}", ["young", "old"][kinds[arm]], ["well", "frail", "ill"][states[arm]]

    for week in range(6):
        day, actions = (
            datetime.date(2025, 1, 6) + datetime.timedelta(7 * week),
            rng.random(60) < 0.3,
        )
        for arm, called in enumerate(actions):
            name, kind, state = labels(arm)
            log.append([name, kind, day, state, "call" if called else "wait"])
        states = rng.multinomial(1, moves[kinds, 1 * actions, states]).argmax(axis=1)
    roster = [["arm", "kind", "state", "eligible"]]
    roster += [[*labels(arm), "yes" if arm % 7 else "no"] for arm in range(60)]
    Path("planner/template.yaml").write_text(TEMPLATE)
    pinning.write_csv("planner/log.csv", log)
    pinning.write_csv("planner/roster.csv", roster)


def models():
    yield "types", wcmdp.families.heterogeneous(3, 2, 3, 2, 4)
    small, large = (wcmdp.families.random(states, horizon=3, seed=states) for states in (2, 4))
    yield "unequal", wcmdp.combine({"é: 1": small, "no": large}, [0.25, 0.75], name="unequal")
    yield "terminal", dataclasses.replace(large, terminal=[1, -2, 0.5, 0], discount=0.9)
    yield "counts", wcmdp.load_model("planner/fitted.yaml")
    with Path("planner/log.csv").open() as file:
        rows = list(csv.DictReader(file))
    log = {name: [row[name] for row in rows] for name in rows[0]}
    labels = {"states": ["well", "frail", "ill"], "actions": ["wait", "call"]}
    template = dataclasses.replace(wcmdp.families.random(3, horizon=3), **labels)
    yield "prior", wcmdp.estimate(log, template, epoch="week", prior=2.5).model()


if __name__ == "__main__":
    write_sheets()
    for name, words in PLANNER.items():
        pinning.command(f"{words} out=planner/{name}")
    pinning.write_json("planner.json", PLANNER, indent=1)
    pinning.write_models(models())
    for words in COMMANDS:
        pinning.command(words)
    swept = ("instance", "run", "budget", "seed")
    pinning.write_json(
        "loaded.json", {name: pinning.loaded(name, TABLES, swept) for name in ("run", "sweep")}
    )
    pinning.write_interface(pinning.interface(METHODS))
