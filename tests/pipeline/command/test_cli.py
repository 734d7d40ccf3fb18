"""What the command does before Ray starts, or without it."""

import highspy
import pytest

from pipeline.command import record
from pipeline.command.cli import dispatch
from pipeline.command.runner import job_names
from pipeline.graph import cluster
from pipeline.setup.config import compose_jobs
from pipeline.setup.usage import CONFIGS
from pipeline.setup.workload import make_workload
from pipeline.storage.folder import redacted


@pytest.fixture(autouse=True)
def without_ray(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cluster, "connect", lambda *_: pytest.fail("Ray was about to start"))


def workload(*arguments):
    (job,) = compose_jobs(list(arguments))
    return make_workload(job)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("replica=5", "'replica'"),
        ("replicas=many", "replicas"),
        ("replicas=0", "replicas is 0"),
        ("replicas=10000000000", "at most 1,000,000,000"),
        ("seed=-1", "seed is -1"),
        ("precision=0", "precision is 0"),
        ("n=[20,2.5]", "n has 2.5"),
        ("n=[]", "n has []"),
        ("n=0", "n is 0"),
        ("n=[20", "cannot read 'n=[20'"),
        ("n=20,40", "n=20,40"),
        ("solver=glpk", "solver is 'glpk'"),
        ("ray.num_cpus=0", "ray.num_cpus is 0"),
        ("model=screning", "there is no model 'screning'; choose from"),
        ("policy=[lp_update,wittle]", "there is no policy 'wittle'"),
        ("experiment=x", "there is no experiment 'x'"),
        ("model=screening model.alpah=1", "model.alpah"),
        ("model=screening model.alpha=-1", "alpha is -1"),
        ("model=random +model.colour=1", "colour"),
        ("model=file", "model.path must be given"),
        ("model=file model.path=absent.yaml", "absent.yaml"),
        ("model=two_state model._target_=nowhere.family", "cannot load nowhere.family"),
        ("policy=lp_update policy.lp_update.rounding=up", "rounding is 'up'"),
        ("model=screening policy=whittle", "whittle needs 2 actions"),
        ("-m model=random model.states=3,0", "states is 0"),
        ("-m model=random ray.num_cpus=1,2", "cannot be swept"),
        ("-m seed=range(0,0)", "the sweep is empty"),
        ("policy=[] solver=glpk", "solver is 'glpk'"),
        ("policy=lp_update_rolling +policy.lp_update_rolling._args_=[3]", "_args_"),
        ("+n_by_instance.degnerate=[10]", "'degnerate', which is not in instances"),
        ("experiment=horizon model=random model.horizon=5", "set grid.horizon"),
        ("export model=two_state", "out=FILE.mps"),
        ("report nowhere", "there is no run in nowhere"),
        ("--config-dir nowhere", "nowhere"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(line, message, capsys, tmp_path):
    assert dispatch(line.split()) == 2
    (printed,) = capsys.readouterr().err.splitlines()
    assert message in printed
    assert not list(tmp_path.iterdir())


def test_someone_elses_files_are_not_overwritten(tmp_path, capsys):
    (tmp_path / "report.html").write_text("mine")
    assert dispatch(["model=two_state", "out=."]) == 2
    assert "holds report.html" in capsys.readouterr().err


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("experiment/*.yaml")), ids=lambda p: p.stem)
def test_every_experiment_plans_and_takes_the_users_model(path):
    whole = workload(f"experiment={path.stem}", "replicas=2")
    assert len(whole.instances) >= 1
    assert bool(whole.cells) == (path.stem != "degeneracy")
    own = workload(f"experiment={path.stem}", "replicas=2", "model=random", "model.budget=0.2")
    assert {instance.family for instance in own.instances} == {"random"}


def test_the_screening_experiment_is_the_papers():
    cells = workload("experiment=screening").cells
    assert sorted({cell.n for cell in cells}) == [20 * 2**k for k in range(10)]
    scenarios = {(c.instance.parameters["alpha"], c.instance.parameters["gamma"]) for c in cells}
    assert scenarios == {(0.15, 0.1), (0.15, None), (0.3, 0.2), (0.3, None)}


def test_the_benchmark_has_every_policy_and_family():
    benchmark = workload("experiment=benchmark")
    assert {c.policy_name for c in benchmark.cells} == {p.stem for p in CONFIGS.glob("policy/*")}
    families = {path.stem for path in CONFIGS.glob("model/*")} - {"file"}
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


def test_job_names_are_plain_and_distinct():
    jobs = compose_jobs(["-m", "model=file", "model.path='../a b','../a_b','../A b'", "seed=0,1"])
    names = job_names(jobs)
    assert len({name.lower() for name in names}) == 6
    assert not any(set(name) & set("/= ") or name.startswith(".") for name in names)


def test_diagnose_and_export_need_no_ray(capsys, tmp_path):
    assert dispatch(["diagnose", "model=two_state", "model.budget=0.5"]) == 0
    assert "is degenerate" in capsys.readouterr().out
    assert dispatch(["export", "model=two_state", "out=lp.mps"]) == 0
    highs = highspy.Highs()
    highs.setOptionValue("threads", 1)
    highs.readModel(str(tmp_path / "lp.mps"))
    highs.run()
    assert abs(highs.getObjectiveValue()) == pytest.approx(0.6)


@pytest.mark.parametrize("text", ["1.10", "2024_01_05", "my runs, 2", "été's", "s3://b/r?a=1&b=2"])
def test_a_path_is_taken_as_typed(text):
    assert compose_jobs([f"out={text}"])[0].config.out == text


def test_secrets_are_taken_out_of_uris():
    assert redacted("out=s3://key:ab/cd@bucket/run?x=1") == "out=s3://bucket/run?x=1"
    assert redacted("s3://bucket/me@home") == "s3://bucket/me@home"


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
    assert record.new_record(planned)["command"].endswith("--config-name mine n=10")
