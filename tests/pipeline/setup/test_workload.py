"""From a command line to instances and cells."""

import shlex

import pytest

from pipeline.command.record import new_record
from pipeline.errors import UsageError
from pipeline.setup.config import compose_jobs
from pipeline.setup.usage import CONFIGS
from pipeline.setup.workload import make_workload

FEWER_ARMS = {"heterogeneous": ["n=[10,20]"]}


def workload(*arguments):
    (job,) = compose_jobs(list(arguments))
    return make_workload(job)


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("experiment/*.yaml")), ids=lambda p: p.stem)
def test_every_experiment_plans_and_takes_the_users_model(path):
    if path.stem == "gain":  # it has no model of its own, and takes a fitted one
        with pytest.raises(UsageError, match="has no counts"):
            workload("experiment=gain", "model=random")
        return
    whole = workload(f"experiment={path.stem}", "replicas=2", *FEWER_ARMS.get(path.stem, []))
    assert {instance.naming.entry for instance in whole.instances} == set(whole.config.instances)
    assert bool(whole.cells) == (path.stem != "degeneracy")
    if path.stem == "learning":  # its truth must fit the user's model
        return
    with_model = workload(
        f"experiment={path.stem}", "replicas=2", "model=random", "model.budget=0.2"
    )
    assert {instance.family for instance in with_model.instances} == {"random"}


def test_the_screening_experiment_is_the_papers():
    cells = workload("experiment=screening").cells
    assert sorted({cell.n for cell in cells}) == [20 * 2**k for k in range(10)]
    scenarios = {(c.instance.parameters["alpha"], c.instance.parameters["gamma"]) for c in cells}
    assert scenarios == {(0.15, 0.1), (0.15, None), (0.3, 0.2), (0.3, None)}


def test_the_benchmark_has_every_policy_and_family():
    benchmark = workload("experiment=benchmark")
    for_learning = {"learner", "learner_mean", "informed"}  # without a truth they have no point
    policies = {path.stem for path in CONFIGS.glob("policy/*")} - for_learning
    assert {c.policy_name for c in benchmark.cells} == policies
    families = {path.stem for path in CONFIGS.glob("model/*")} - {"file", "uniform_rows"}
    assert {instance.family for instance in benchmark.instances} == families


def test_a_cells_key_follows_what_its_rows_depend_on(tmp_path):
    def keys(*arguments):
        base = ["model=file", "model.path=m.yaml", "policy=[lp_update,ftva]", "n=[10,20]"]
        given = {argument.partition("=")[0] for argument in arguments}
        return {
            c.key
            for c in workload(
                *(a for a in base if a.partition("=")[0] not in given), *arguments
            ).cells
        }

    text = "horizon: 2\ninitial: [1]\nbudgets: 0.5\ncosts: [0, 1]\ntransitions: [[[1]], [[1]]]\n"
    (tmp_path / "m.yaml").write_text(text + "rewards: [[0, 1]]")
    first = keys()
    assert keys("policy=[ftva,lp_update]", "n=[20,10,20]", "replicas=7", "ray.num_cpus=1") == first
    assert keys("n=[10,20,30]") > first
    assert len(keys("policy.lp_update.selective=true") & first) == 2
    assert not (keys("seed=1") | keys("solver=highs")) & first
    (tmp_path / "m.yaml").write_text(text + "rewards: [[0, 2]]")
    assert not keys() & first


def test_a_plug_in_family_keeps_its_defaults_and_a_primary_config_is_recorded(tmp_path):
    (tmp_path / "paying_family.py").write_text(
        "import dataclasses, numpy, wcmdp\n"
        "def paying(budget, paid=(0, 1), start=numpy.array([0.5, 0.5])):\n"
        "    rewards = numpy.zeros((2, 2)); rewards[paid] = 1\n"
        "    return dataclasses.replace(wcmdp.families.two_state(budget), rewards=rewards)\n"
    )
    (tmp_path / "mine.yaml").write_text(
        "defaults: [config, _self_]\nmodel: {_target_: paying_family.paying, budget: 0.3}"
    )
    planned = workload("--config-dir", ".", "--config-name", "mine", "n=10")
    (instance,) = planned.instances
    assert instance.model.rewards.tolist() == [[0, 1], [0, 0]]
    assert instance.name == "two_state budget=0.3"
    assert new_record(planned)["command"].endswith("--config-name mine n=10")


@pytest.mark.parametrize("out", ["outputs/a", "1.10", "my runs/a,b", "it's", "'null'"])
def test_the_recorded_command_gives_the_same_folder_without_needless_quotes(out):
    planned = workload("model=two_state", "n=10", f"out={out}")
    _, *words = shlex.split(new_record(planned)["command"])
    assert workload(*words).config.out == planned.config.out
    assert f"out={out}" in words or out == "it's"


def test_a_slow_horizon_is_announced_before_ray_starts():
    with pytest.warns(UserWarning, match="policy=lp_update_rolling"):
        workload("model=three_state", "model.horizon=1000", "policy=lp_update", "n=[100]")
