"""How release 0.3.0 (commit 5e137d9) wrote this folder, with ../pinning.py on the path."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pinning

import wcmdp

ROADS = """\
states: [good, worn, poor]
actions: [wait, mend]
resources: [money]
rewards: [[1, 1], [0.63, 0.63], [0.17, 0.17]]
costs: [[0, 1], [0, 1.3], [0, 2.9]]
budgets: 0.23
carry: true
horizon: 5
targets:
  poor: {measure: [0, 0, 1], at_most: 0.21, start: 2, penalty: 7}
"""
CALLS = """\
states: [lapsed, on track]
actions: [wait, call]
rewards: [[0, 0], [1, 1]]
costs: [0, 1]
budgets: 0.2
horizon: 4
seen: when_acted
memory: 4
targets:
  lapsed: {measure: [1, 0], at_most: 0.52, start: 1, penalty: 3}
"""
FIT_ROADS = "fit template=planner/roads.yaml columns.arm=road columns.epoch=year"
FIT_CALLS = "fit template=planner/calls.yaml log=planner/calls.csv columns.epoch=week"
DECIDE = "decide model=file model.path=planner"
PLANNER = {
    "counts.yaml": f"{FIT_ROADS} log=planner/yearly.csv columns.state=score bins=[40,70]",
    "gaps.json": f"{FIT_ROADS} log=planner/inspections.csv step=1 gaps=rest",
    "hidden.npz": f"{FIT_CALLS} hidden_types=2",
    "orders.csv": f"{DECIDE}/gaps.json arms=planner/stock.csv totals=[12] balances=[2.5] epoch=0 "
    "forecast=planner/orders_forecast.csv",
    "sized.csv": f"{DECIDE}/gaps.json arms=planner/stock.csv totals=[30] epoch=1 "
    "columns.weight=area columns.size=area forecast=planner/sized_forecast.csv",
    "visits.csv": f"{DECIDE}/hidden.npz log=planner/calls.csv totals=[30] "
    "forecast=planner/visits_forecast.csv",
}
COMMANDS = [
    "model=file model.path=planner/gaps.json policy=[lp_update_knapsack,myopic] n=40 replicas=40 "
    "ray.enabled=false out=run",
    "-m model=file model.path=planner/hidden.npz truth=null,posterior policy=[in_turn,lp_update] "
    "n=30 replicas=12 seed=2 ray.enabled=false out=sweep",
]
TABLES = ("summary", "rates", "instances", "replicas", "comparisons", "plans", "fits", "targets")
METHODS = (
    "Block.generators Block.resolve Controller.act Controller.orders Diagnosis.columns "
    "Diagnosis.explain Diagnosis.gap_bound Estimate.arms Estimate.checks Estimate.explain "
    "Estimate.model Estimate.thin_rows Lookahead.train Model.at Model.of_types Orders.columns "
    "Orders.forecast Orders.least_total Relaxation.columns Replicas.columns Replicas.summary "
    "statistics.rank_policies"
)


def write_roads():
    """Roads that are scored every year, and the same ones as seen at work or every third year."""
    rng, labels = np.random.default_rng(0), ["good", "worn", "poor"]
    wait = [[0.8, 0.18, 0.02], [0, 0.75, 0.25], [0, 0, 1]]
    mend = [[0.97, 0.03, 0], [0.8, 0.2, 0], [0.7, 0.2, 0.1]]
    moves, states = np.array([wait, mend]), rng.choice(3, 80, p=[0.6, 0.3, 0.1])
    yearly, inspections = (
        [["road", "year", "score", "action"]],
        [["road", "year", "state", "action"]],
    )
    for year in range(2010, 2022):
        mended = rng.random(80) < 0.2
        for road, state in enumerate(states):
            action = "mend" if mended[road] else "wait"
            yearly.append([f"r{road}", year, (25, 55, 85)[state] + rng.integers(-9, 9), action])
            if mended[road] or (road + year) % 3 == 0:
                inspections.append([f"r{road}", year, labels[state], action])
        states = rng.multinomial(1, moves[1 * mended, states]).argmax(axis=1)
    stock = [[f"r{road}", labels[states[road]], rng.integers(1, 5)] for road in range(50)]
    Path("planner/roads.yaml").write_text(ROADS)
    pinning.write_csv("planner/yearly.csv", yearly)
    pinning.write_csv("planner/inspections.csv", inspections)
    pinning.write_csv("planner/stock.csv", [["road", "state", "area"], *stock])


def write_calls():
    """Patients of two kinds, with a row only at a call."""
    rng, labels = np.random.default_rng(1), ["lapsed", "on track"]
    on_track = np.array([[[0.03, 0.6], [0.05, 0.6]], [[0.15, 0.9], [0.85, 0.95]]])
    kinds, states = rng.integers(2, size=(2, 150))
    log = [["arm", "week", "state", "action"]]
    for week in range(24):
        called = rng.random(150) < 0.35
        log += [[f"p{arm}", week, labels[states[arm]], "call"] for arm in np.flatnonzero(called)]
        states = 1 * (rng.random(150) < on_track[kinds, 1 * called, states])
    Path("planner/calls.yaml").write_text(CALLS)
    pinning.write_csv("planner/calls.csv", log)


def models():
    yield "bridges", wcmdp.families.bridges()
    levels = {"measure": np.eye(3)[:, :2], "at_least": [0.1, 0.2, 0.3]}
    plain = wcmdp.families.random(3, resources=2, horizon=3)
    yield "levels", replace(plain, carry=[False, True], targets={"é: 1": levels})
    yield "seen", wcmdp.seen_when_acted(wcmdp.families.channels().underlying, 3)
    for name in ("counts.yaml", "gaps.json", "hidden.npz"):
        yield Path(name).stem, wcmdp.load_model(f"planner/{name}")


def facts_of(model):
    """A model of beliefs keeps its fit in the model of the true states."""
    facts = pinning.facts_of(model)
    if model.underlying:
        facts["underlying"] = pinning.facts_of(model.underlying)
    return facts


if __name__ == "__main__":
    Path("planner").mkdir(exist_ok=True)
    Path("models").mkdir(exist_ok=True)
    write_roads()
    write_calls()
    for name, words in PLANNER.items():
        pinning.command(f"{words} out=planner/{name}")
    pinning.write_json("planner.json", PLANNER, indent=1)
    pinning.write_models(models(), facts_of)
    for words in COMMANDS:
        pinning.command(words)
    swept = ("instance", "run", "truth")
    pinning.write_json(
        "loaded.json", {name: pinning.loaded(name, TABLES, swept) for name in ("run", "sweep")}
    )
    pinning.write_interface(pinning.interface(METHODS))
