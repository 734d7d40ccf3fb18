"""Runs in which each replica meets its own truth."""

import html
import re
from dataclasses import replace
from unittest import mock

import numpy as np
import pyarrow.compute as pc
import pytest

import pipeline
import wcmdp
from pipeline.command.cli import dispatch
from pipeline.report.sections.sweeps import worth
from tests.pipeline.commands import UNDRAWN, run
from tests.wcmdp.estimation.logs import STICKY, as_log, panel
from tests.wcmdp.estimation.test_shapes import PAYOFFS

SHORT = ["experiment=learning", "instances.uniform_rows.horizon=4"]
PLUGIN = """
import wcmdp

def coins(seed=0):
    return wcmdp.families.uniform_rows(types=2, horizon=3, seed=seed)
"""


def gaps(out, policy):
    return pipeline.load(out, "replicas").filter(pc.field("policy") == policy)["gap"].to_numpy()


def report_text(out):
    page = (out / "report.html").read_text().partition("<body>")[2]
    return html.unescape(" ".join(re.sub("<[^>]*>", " ", page).split()))


def test_the_experiment_gives_the_librarys_rows_and_resumes(tmp_path, capsys):
    def truth(seed):
        return wcmdp.families.uniform_rows(horizon=4, seed=seed)

    words = [*SHORT, "ray.enabled=false", f"out={tmp_path}"]
    with mock.patch("pipeline.report.render", return_value={}):
        assert dispatch([*words, "replicas=3"]) == 0
    assert dispatch([*words, "replicas=5"]) == 0
    assert "10 replicas computed and 15 reused" in capsys.readouterr().out
    for name, policy in [("learner", wcmdp.Learner()), ("informed", wcmdp.Informed())]:
        expected = wcmdp.simulate(truth(0), policy, 40, 5, truth=truth)
        assert np.array_equal(gaps(tmp_path, name), expected.gap)
    assert "What will we gain?" not in report_text(tmp_path)  # which is about a log


def test_workers_draw_episodes_of_a_plug_in(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN)
    episodes = "{_target_:wcmdp.repeated,episodes:2,model:{_target_:mine.coins,seed:%s}}"
    words = ["experiment=learning", "~instances.uniform_rows", "~truth", "policy=learner"]
    words += [f"+instances.long={episodes % 0}", f"+truth={episodes % 'null'}"]
    run(
        *words,
        "replicas=4",
        "ray.num_cpus=1",
        "ray.block_size=3",
        "out=run",
        cwd=tmp_path,
        prelude=UNDRAWN,
    )

    def truth(seed):
        return wcmdp.repeated(wcmdp.families.uniform_rows(types=2, horizon=3, seed=seed), 2)

    expected = wcmdp.simulate(truth(0), wcmdp.Learner(), 40, 4, truth=truth)
    assert np.array_equal(gaps(tmp_path / "run", "learner"), expected.gap)


def test_a_planner_is_told_what_refitting_is_worth(tmp_path):
    log = as_log(*panel(np.random.default_rng(0), STICKY, 10, 4))
    model = wcmdp.estimate(log, states=[0, 1, 2], actions=[0, 1]).model(**PAYOFFS)
    wcmdp.save_model(model, tmp_path / "m.yaml")
    words = [
        "experiment=learning",
        "model=file",
        f"model.path={tmp_path}/m.yaml",
        "truth=posterior",
    ]
    words += ["policy=[learner_mean,lp_update]", "replicas=40", "n=200", "ray.enabled=false"]
    assert dispatch([*words, f"out={tmp_path}/run"]) == 0
    gain = (
        200 * (gaps(tmp_path / "run", "lp_update") - gaps(tmp_path / "run", "learner_mean")).mean()
    )
    shown = re.search(r"learner_mean lp_update (\S+)", report_text(tmp_path / "run"))
    assert gain > 0 and float(shown[1]) == pytest.approx(gain, rel=0.01)


def test_a_learner_runs_again_when_only_the_counts_change(tmp_path):
    log = as_log(*panel(np.random.default_rng(0), STICKY, 10, 4))
    fitted = wcmdp.estimate(log, states=[0, 1, 2], actions=[0, 1]).model(**PAYOFFS)
    words = ["model=file", f"model.path={tmp_path}/m.yaml", "policy=learner", "n=20", "replicas=4"]
    words += ["ray.enabled=false", "report.draw=none", f"out={tmp_path}/run"]
    expected = []
    for model in (fitted, replace(fitted, counts=None)):
        wcmdp.save_model(model, tmp_path / "m.yaml")
        assert dispatch(words) == 0
        expected.append(wcmdp.simulate(model, wcmdp.Learner(), 20, 4).gap)
        assert gaps(tmp_path / "run", "learner") == pytest.approx(expected[-1])
    assert not np.allclose(*expected)


def test_a_swept_reward_and_its_slope_allow_for_the_draws_of_the_truth(tmp_path):
    words = [*SHORT, "policy=informed", "+grid.budget=[0.1,0.3]", "replicas=40"]
    with mock.patch.object(worth, "reward_slope", wraps=worth.reward_slope) as slope:
        assert dispatch([*words, "curves=false", "ray.enabled=false", f"out={tmp_path}"]) == 0
    start, end, step = slope.call_args.args
    bounds = pipeline.load(tmp_path, "replicas")["bound"].to_numpy().reshape(2, 40)
    error = bounds[0].std() / np.sqrt(40)
    assert start.reward.high - start.reward.low == pytest.approx(4 * error, rel=0.3)
    _, low, high = worth.reward_slope(start, end, step)
    assert low < np.quantile(np.diff(bounds, axis=0) / step, 0.2) < high


@pytest.mark.parametrize(
    ("word", "why"),
    [("truth.types=3", "n_states 6, but the model has 8"), ("optimum=true", "truth.seed=null")],
)
def test_a_drawn_truth_that_cannot_work_is_refused_at_once(word, why, tmp_path, capsys):
    assert dispatch([*SHORT, word, f"out={tmp_path}/run"]) == 2
    assert why in capsys.readouterr().err
