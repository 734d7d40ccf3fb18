"""What the command does before Ray starts, or without it."""

import shlex
import shutil

import highspy
import pytest

import wcmdp
from pipeline.command.cli import _unquoted, dispatch
from pipeline.command.folder_names import job_names
from pipeline.command.runner import Command
from pipeline.graph import cluster
from pipeline.setup.config import compose_jobs
from tests.pipeline.commands import REPOSITORY, run


@pytest.fixture(autouse=True)
def without_ray(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cluster, "connect", lambda *_: pytest.fail("Ray was about to start"))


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


def test_job_names_are_plain_and_distinct():
    jobs = compose_jobs(["-m", "model=file", "model.path='../a b','../a_b','../A b'", "seed=0,1"])
    names = job_names(jobs)
    assert len({name.lower() for name in names}) == 6
    assert not any(set(name) & set("/= ") or name.startswith(".") for name in names)


def test_the_quotes_that_cmd_exe_passes_on_are_removed():
    assert _unquoted("'totals=[150]'") == "totals=[150]"
    assert _unquoted("out='a'") == "out='a'"


def test_diagnose_and_export_need_no_ray(capsys, tmp_path):
    assert dispatch(["diagnose", "model=two_state", "model.budget=0.5"]) == 0
    assert "is degenerate" in capsys.readouterr().out
    assert dispatch(["export", "model=two_state", "out=lp.mps"]) == 0
    highs = highspy.Highs()
    highs.setOptionValue("threads", 1)
    highs.readModel(str(tmp_path / "lp.mps"))
    highs.run()
    assert abs(highs.getObjectiveValue()) == pytest.approx(0.6)


def test_the_version_is_ours_and_hydras_help_is_hydras(capsys):
    assert dispatch(["--version"]) == 0
    assert capsys.readouterr().out == f"wcmdp {wcmdp.__version__}\n"
    assert dispatch(["--hydra-help"]) == 0
    assert "--multirun" in capsys.readouterr().out


@pytest.mark.parametrize("where", ["seed=1", "out=a", "out=${now:%f}", "hydra.run.dir=${now:%f}"])
def test_the_resume_line_leads_to_the_same_folder(where):
    def command(arguments):
        return Command(compose_jobs(arguments), arguments)

    first = command(["model=two_state", "n=10", where])
    assert command(shlex.split(first.resume_line)[1:]).out.root == first.out.root


@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM"])
def test_an_early_signal_gives_the_resume_line(stop, tmp_path):
    prelude = (
        "import signal, pipeline.setup.config as config\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"config.compose_jobs = lambda _: signal.raise_signal(signal.{stop})"
    )
    _, err = run("n=[10,20]", "out=s3://me:hush@b/r", cwd=tmp_path, prelude=prelude, status=130)
    assert err.endswith("To resume: wcmdp 'n=[10,20]' out=s3://b/r\n")


def test_a_new_report_removes_our_stale_figures_and_no_others(tmp_path):
    sweep = REPOSITORY / "tests/release/0.1.0/sweep"
    shutil.copytree(sweep / "model.budget-0.2", tmp_path / "runs/a")
    assert dispatch(["report", "runs"]) == 0
    figures = tmp_path / "runs/figures"
    before = {path.name for path in figures.iterdir()}
    (figures / "gap-mine.png").write_text("mine")
    shutil.rmtree(tmp_path / "runs/a")
    shutil.copytree(sweep / "model.budget-0.4", tmp_path / "runs/a")
    assert dispatch(["report", "runs"]) == 0
    after = {path.name for path in figures.iterdir()}
    assert any("budget-0-2" in name for name in before)
    assert after == {name.replace("budget-0-2", "budget-0-4") for name in before} | {"gap-mine.png"}
