"""Interpolations follow the grid as they follow a sweep, and `${n}` is a cell's own N."""

import json
from pathlib import Path

import numpy as np
import pytest
from omegaconf import OmegaConf

import pipeline
import wcmdp
from pipeline.command.cli import dispatch
from pipeline.command.record import new_record
from pipeline.errors import UsageError
from pipeline.setup.config import compose_jobs
from pipeline.setup.workload import make_workload
from wcmdp import families

RANDOM = "model=random model.states=3 model.horizon=3 policy=lp_update_rolling"
TRUTH = "+model@truth=random truth.states=3 truth.horizon=3"
TYPES = "model=heterogeneous model.horizon=2 policy=lp_update"
HERE = "ray.enabled=false report.draw=none replicas=5 out=run"


def workloads(line):
    return [make_workload(job) for job in compose_jobs(line.split())]


def cells_of(line):
    return [cell for workload in workloads(line) for cell in workload.cells]


def simulated(line):
    """All that each cell's rows depend on."""
    return [
        (cell.n, cell.model.digest, cell.instance.world.key(cell.model), cell.policy)
        for cell in cells_of(line)
    ]


@pytest.mark.parametrize(
    "words",
    [
        f"{TRUTH} truth.seed=${{model.seed}} n=10",
        "truth=${model} n=10",
        "model.actions=${.seed} model.resources=${model.actions} n=10",
        "+alias=${model.seed} policy.lp_update_rolling.window=${alias} n=10",
        "n=[${model.seed},7]",
        "n=${model.seed} model.resources=${n}",
        "+by={s2:0.1,s3:0.2} model.budget='${oc.select:by.s${model.seed}}' n=10",
        "model.resources=${oc.select:model.seed} n=10",
        "model.resources='${remembered:${model.seed}}' n=10",
        "model.resources='${oc.select:${hydra:job.config_name},${model.seed}}' n=10",
    ],
)
def test_a_grid_simulates_what_a_sweep_does(words):
    OmegaConf.register_new_resolver("remembered", lambda value: value, use_cache=True, replace=True)
    on_grid = simulated(f"{RANDOM} {words} +grid.seed=[2,3]")
    assert on_grid == simulated(f"-m {RANDOM} {words} model.seed=2,3")
    assert len(set(on_grid)) == len(on_grid) >= 2


def test_a_truth_with_the_grids_seed_is_the_model_itself():
    line = f"{RANDOM} {TRUTH} truth.seed=${{model.seed}} +grid.seed=[0,1] n=50 {HERE}"
    assert dispatch(line.split()) == 0
    rows = pipeline.load("run").to_pylist()
    for seed, row in enumerate(rows):
        model = families.random(3, horizon=3, seed=seed)
        expected = wcmdp.simulate(model, wcmdp.RollingLPUpdate(), 50, 5)
        assert (row["seed"], row["gap_mean"]) == (seed, pytest.approx(expected.gap.mean()))
    assert len(rows) == 2
    record = json.loads(Path("run/run.json").read_text())
    assert record["config"]["truth"]["seed"] == "${model.seed}"
    assert "'truth.seed=${model.seed}'" in record["command"]


def test_one_instance_follows_the_gridded_parameter_of_another():
    line = "experiment=horizon ~grid.horizon n=10"
    follows = "instances.tridiagonal.horizon=${instances.dense.seed} +grid.seed=[2,3]"
    (workload,) = workloads(f"{line} {follows}")
    assert [instance.model.horizon for instance in workload.instances] == [10, 10, 2, 3]
    assert [instance.parameters["horizon"] for instance in workload.instances] == [10, 10, 2, 3]


@pytest.mark.parametrize(
    "words",
    [
        "seed=${model.seed}",
        "+alias=${model.seed} replicas=${alias}",
        "report.title=a${model.seed}",
        "+grid.horizon=[${model.seed}]",
        "out=runs/${model.seed}",
    ],
)
def test_what_a_run_has_only_one_of_cannot_follow_the_grid(words):
    with pytest.raises(UsageError, match=r"depends on grid\.seed, but \w+ cannot vary over a grid"):
        compose_jobs(f"{RANDOM} +grid.seed=[2,3] {words}".split())
    assert compose_jobs(f"{RANDOM} model.seed=2 +grid.budget=[0.2] {words}".split())


def test_a_point_at_which_an_interpolation_fails_is_named(monkeypatch):
    monkeypatch.setenv("NAME2", "dense")
    with pytest.raises(UsageError, match=r"at seed=3: model.structure: .*NAME3"):
        workloads(f"{RANDOM} model.structure='${{oc.env:NAME${{model.seed}}}}' +grid.seed=[2,3]")


def test_jobs_that_differ_in_a_variable_alone_have_different_records():
    window = "policy.lp_update_rolling.window='${oc.decode:${tens}${model.seed}}'"
    one, other = workloads(f"-m {RANDOM} n=10 +tens=1,2 {window} +grid.seed=[3]")
    assert [one.cells[0].policy.window, other.cells[0].policy.window] == [13, 23]
    assert new_record(one)["config"] != new_record(other)["config"]


def test_a_family_and_its_truth_depend_on_n_and_get_one_rate():
    truth = "+model@truth=random truth.horizon=3 truth.seed=1 truth.states=${n}"
    line = f"model=random model.horizon=3 model.states=${{n}} {truth} policy=lp_update n=[2,3,4]"
    assert dispatch(f"{line} {HERE} optimum=true".split()) == 0
    replicas = pipeline.load("run", "replicas")
    for n, row in zip((2, 3, 4), pipeline.load("run").to_pylist(), strict=True):
        model, truth = (families.random(n, horizon=3, seed=seed) for seed in (0, 1))
        expected = wcmdp.simulate(model, wcmdp.LPUpdate(), n, 5, truth=truth)
        assert np.allclose(np.array(replicas["gap"])[np.array(replicas["n"]) == n], expected.gap)
        assert row["optimum"] == pytest.approx(wcmdp.exact_value(truth, n))
    (rate,) = pipeline.load("run", "rates").to_pylist()
    assert rate["instance"] == "random horizon=3 states=${n}"
    assert rate["predicted_exponent"] is None
    assert pipeline.load("run", "instances")["states"].to_pylist() == [4]


def test_null_types_are_short_for_n_in_a_model_and_in_a_truth():
    truth = "+model@truth=heterogeneous truth.seed=1 truth.types=${model.types}"
    for words in ("n=[3,5]", f"n=[3,5] {truth}"):
        in_full = simulated(f"{TYPES} {words} model.types=${{n}}")
        assert in_full == simulated(f"{TYPES} {words} model.types=null")
    (workload,) = workloads(f"{TYPES} n=[3,5] model.types=null")
    assert [len(cell.model.types) for cell in workload.cells] == [3, 5]
    assert len(workload.instances[0].model.types) == 100
    assert workload.instances[0].name == "heterogeneous horizon=2 types=null"


def test_another_n_keeps_the_keys_of_the_others():
    few, more = (cells_of(f"{TYPES} model.types=${{n}} n={n}") for n in ("[3,5]", "[3,5,8]"))
    assert {cell.key for cell in few} < {cell.key for cell in more}


def test_n_reaches_tables_and_policies_beside_a_grid():
    table = "+by={n4:0.25,n10:0.1} model.budget='${oc.select:by.n${n}}'"
    window = "policy.lp_update_rolling.window=${n}"
    cells = cells_of(f"{RANDOM} {table} {window} +grid.seed=[0,1] n=[4,10]")
    found = [(cell.n, cell.model.budgets[0], cell.policy.window) for cell in cells]
    assert found == [(4, 0.25, 4), (10, 0.1, 10)] * 2


def test_each_instance_takes_its_own_sizes_and_only_if_it_asks():
    line = "experiment=horizon ~grid.horizon policy=rest"
    sizes = "n=null +n_by_instance={dense:[2,3],tridiagonal:[4]} instances.dense.states=${n}"
    cells = cells_of(f"{line} {sizes}")
    found = [(cell.n, cell.model.n_states, cell.instance.depends_on_n) for cell in cells]
    assert found == [(2, 2, True), (3, 3, True), (4, 10, False)]


@pytest.mark.parametrize("words", ["model.types=${n} n=3", "model.types=${n[0]} n=[3,5]"])
def test_a_single_n_is_an_ordinary_number(words):
    (workload,) = workloads(f"{TYPES} {words} report.title=at${{n}}")
    (instance,) = workload.instances
    assert (instance.name, instance.depends_on_n) == ("heterogeneous horizon=2 types=3", False)
    assert workload.config.report.title in ("at3", "at[3, 5]")


def test_a_policy_is_skipped_at_the_sizes_that_it_does_not_take():
    line = "model=heterogeneous model.types=null policy=ftva inapplicable=skip n=[10,101]"
    (workload,) = workloads(line)
    assert [cell.n for cell in workload.cells] == [10]
    assert [skip["reason"] for skip in workload.skipped] == [
        "ftva takes 300 states at most, not 303"
    ]


def test_decide_has_no_n(capsys):
    line = "decide model=heterogeneous model.types=${n} arms=arms.csv out=orders.csv"
    assert dispatch(line.split()) == 2
    assert "decide has no n" in capsys.readouterr().err
