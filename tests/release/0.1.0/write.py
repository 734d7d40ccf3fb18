"""How release 0.1.0 (commit efc3a41) wrote this folder."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy import sparse

import wcmdp

POLICIES = [
    "ftva",
    "lp_index",
    "lp_priority",
    "lp_update",
    "lp_update_nearest",
    "lp_update_randomized",
    "lp_update_rolling",
    "lp_update_selective",
    "milp_update",
    "occupation_measure",
    "whittle",
]
# Random models have a unique optimum, so their rows do not depend on how a solver breaks ties.
COMMANDS = [
    "model=random model.states=5 model.horizon=12 model.seed=4 +grid.actions=[2,3] n=[23,200] "
    f"policy=[{','.join(POLICIES)}] replicas=8 seed=7 inapplicable=skip ray.block_size=8 out=run",
    "-m model=random model.states=3 model.actions=3 model.resources=2 model.horizon=4 "
    "model.budget=0.2,0.4 policy=lp_update n=[4,8,40] replicas=20 optimum=true out=sweep",
]


def models():
    rng = np.random.default_rng(0)
    yield "maintenance", wcmdp.load_model("../../../examples/maintenance.yaml")
    yield "exact", wcmdp.families.three_state(horizon=6)
    yield "sparse", wcmdp.families.random(6, 3, 2, 4, structure="tridiagonal")
    costs = rng.uniform(size=(3, 2, 2, 2)) * [0, 1]
    moves = [[sparse.csr_array(p) for p in e] for e in rng.dirichlet([1, 1], (3, 2, 2))]
    arrays = moves, rng.normal(size=(3, 2, 2)), costs, rng.uniform(size=(3, 2)), [0.25, 0.75]
    labels = {"states": ["é: 1", "no"], "actions": ["007", "=A1"], "resources": ["a,b", "1e3"]}
    yield "timed", wcmdp.Model(*arrays, 3, discount=0.9, name="timed", **labels)


if __name__ == "__main__":
    facts = {}
    for name, model in models():
        for suffix in ("yaml", "json", "npz"):
            wcmdp.save_model(model, f"models/{name}.{suffix}")
        labels = [model.states, model.actions, model.resources]
        facts[name] = {"digest": model.digest, "bound": wcmdp.relax(model).value, "labels": labels}
    Path("models.json").write_text(json.dumps(facts, indent=1) + "\n")
    for command in COMMANDS:
        subprocess.run([sys.executable, "-m", "pipeline", *command.split()], check=True)
