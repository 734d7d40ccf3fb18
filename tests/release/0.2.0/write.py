"""How release 0.2.0 (commit cdeb430) wrote this folder."""

import csv
import dataclasses
import datetime
import inspect
import json
import subprocess
import sys
from functools import reduce
from pathlib import Path

import numpy as np
import yaml

import pipeline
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
RESULTS = ("Diagnosis", "Estimate", "Orders", "Relaxation", "Replicas")  # users only get these


def command(words):
    return subprocess.check_output([sys.executable, "-m", "pipeline", *words.split()], text=True)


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
    for name, rows in (("log", log), ("roster", roster)):
        with Path(f"planner/{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(rows)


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


def facts_of(model):
    labels = [model.states, model.actions, model.resources, model.types]
    facts = {"digest": model.digest, "bound": wcmdp.relax(model).value, "labels": labels}
    if model.counts is not None:
        drawn = wcmdp.relax(wcmdp.draw_model(model, 3)).value
        facts["fit"] = {"counts": model.counts.tolist(), "prior": model.prior, "drawn": drawn}
    return facts


def arguments(name):
    package, *path = name.split(".")
    function = reduce(getattr, path, {"wcmdp": wcmdp, "pipeline": pipeline}[package])
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + f"={p.default!r}" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self" and p.kind is not p.VAR_KEYWORD
    ]


def interface():
    things = {name: getattr(wcmdp, name) for name in wcmdp.__all__}
    calls = [
        name
        for name, thing in things.items()
        if inspect.isfunction(thing) or inspect.isclass(thing)
        if name not in RESULTS and not name.endswith("Error")
    ]
    calls += [*METHODS.split(), *(f"families.{name}" for name in wcmdp.families.__all__)]
    groups = {
        group: {path.stem: yaml.safe_load(path.read_text()) for path in sorted(folder.iterdir())}
        for group in ("model", "policy", "experiment")
        if (folder := Path(wcmdp.__file__).parents[1] / "conf" / group)
    }
    config = yaml.safe_load(command("--cfg job"))
    return {
        "names": list(things),
        "calls": {n: arguments(n) for n in [*(f"wcmdp.{c}" for c in calls), "pipeline.load"]},
        "fields": {
            name: [f.name for f in dataclasses.fields(things[name]) if f.name[0] != "_"]
            for name in (*RESULTS, "Model")
        },
        "options": [
            *config,
            *(f"{group}.{k}" for group in ("ray", "report") for k in config[group]),
        ],
        "experiments": list(groups["experiment"]),
        "models": groups["model"],
        "policies": {name: own[name] for name, own in groups["policy"].items()},
    }


def loaded(folder):
    """The columns that `pipeline.load` gives, and the values of those that it adds."""
    tables = {name: pipeline.load(folder, name) for name in TABLES}
    swept = ("instance", "run", "budget", "seed")
    return {
        "columns": {
            k: [f"{f.name}: {f.type}" for f in table.schema] for k, table in tables.items()
        },
        "swept": tables["summary"].select(swept).to_pylist()[::6] if folder == "sweep" else [],
    }


if __name__ == "__main__":
    write_sheets()
    for name, words in PLANNER.items():
        command(f"{words} out=planner/{name}")
    Path("planner.json").write_text(json.dumps(PLANNER, indent=1) + "\n")
    facts = {}
    for name, model in models():
        for suffix in ("yaml", "json", "npz"):
            wcmdp.save_model(model, f"models/{name}.{suffix}")
        facts[name] = facts_of(model)
    Path("models.json").write_text(json.dumps(facts) + "\n")
    for words in COMMANDS:
        command(words)
    Path("loaded.json").write_text(json.dumps({f: loaded(f) for f in ("run", "sweep")}) + "\n")
    Path("interface.yaml").write_text(
        "# The interface of release 0.2.0, read from its code. * marks a keyword-only argument.\n"
        + yaml.safe_dump(interface(), default_flow_style=None, sort_keys=False, width=100)
    )
