"""What each release's write.py uses to record the release that it runs under."""

import csv
import dataclasses
import inspect
import json
import subprocess
import sys
from functools import reduce
from pathlib import Path

import yaml

import pipeline
import wcmdp

RESULTS = ("Diagnosis", "Estimate", "Orders", "Relaxation", "Replicas")  # users only get these


def command(words):
    return subprocess.check_output([sys.executable, "-m", "pipeline", *words.split()], text=True)


def write_csv(path, rows):
    with Path(path).open("w", newline="") as file:
        csv.writer(file).writerows(rows)


def write_json(path, content, **layout):
    Path(path).write_text(json.dumps(content, **layout) + "\n")


def facts_of(model):
    labels = [model.states, model.actions, model.resources, model.types]
    facts = {"digest": model.digest, "bound": wcmdp.relax(model).value, "labels": labels}
    if model.counts is not None:
        drawn = wcmdp.relax(wcmdp.draw_model(model, 3)).value
        facts["fit"] = {"counts": model.counts.tolist(), "prior": model.prior, "drawn": drawn}
    return facts


def write_models(models, describe=facts_of):
    """Save each model in every format, and what it should be when it is loaded."""
    facts = {}
    for name, model in models:
        for suffix in ("yaml", "json", "npz"):
            wcmdp.save_model(model, f"models/{name}.{suffix}")
        facts[name] = describe(model)
    write_json("models.json", facts)


def loaded(folder, tables, swept):
    """The columns that `pipeline.load` gives, and some values of the `swept` ones that it adds."""
    tables = {name: pipeline.load(folder, name) for name in tables}
    return {
        "columns": {
            name: [f"{field.name}: {field.type}" for field in table.schema]
            for name, table in tables.items()
        },
        "swept": tables["summary"].select(swept).to_pylist()[::6] if folder == "sweep" else [],
    }


def arguments(name):
    package, *path = name.split(".")
    function = reduce(getattr, path, {"wcmdp": wcmdp, "pipeline": pipeline}[package])
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + f"={p.default!r}" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self" and p.kind is not p.VAR_KEYWORD
    ]


def interface(methods):
    things = {name: getattr(wcmdp, name) for name in wcmdp.__all__}
    calls = [
        name
        for name, thing in things.items()
        if inspect.isfunction(thing) or inspect.isclass(thing)
        if name not in RESULTS and not name.endswith("Error")
    ]
    calls += [*methods.split(), *(f"families.{name}" for name in wcmdp.families.__all__)]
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


def write_interface(content):
    Path("interface.yaml").write_text(
        f"# The interface of release {wcmdp.__version__}, read from its code. "
        "* marks a keyword-only argument.\n"
        + yaml.safe_dump(content, default_flow_style=None, sort_keys=False, width=100)
    )
