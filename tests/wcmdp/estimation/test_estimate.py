"""Counts are those of a plain loop, and what a log cannot show is said."""

import datetime
from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import wcmdp
from tests.models import PUBLISHED
from tests.wcmdp.estimation.logs import related_types, simulated_log

PAYOFFS = {"rewards": [[0, 0], [1, 1]], "costs": [[[0, 1], [0, 1]]], "budgets": [0.2], "horizon": 3}
TEMPLATE = "states: [ill, well]\nactions: [wait, call]\nhorizon: 3\nbudgets: 0.2\ncosts: [0, 1]\n"
REWARDS = "rewards: [[0, 0], [1, 1]]\n"
LOG = {
    "arm": list("aaabb"),
    "epoch": [0, 1, 2, 0, 1],
    "state": ["ill", "ill", "well", "ill", "well"],
    "action": ["wait", "call", None, "wait", "wait"],
    "type": list("xxxyy"),
}


def one_arm(epochs):
    n = len(epochs)
    return {"arm": [1] * n, "epoch": epochs, "state": [0] * n, "action": [0] * n}


@pytest.fixture
def template(tmp_path):
    def write(text):
        (tmp_path / "t.yaml").write_text(TEMPLATE + text)
        return tmp_path / "t.yaml"

    return write


@pytest.mark.parametrize("table", [dict, pd.DataFrame, pl.DataFrame, pa.table])
def test_counts_of_shuffled_rows_with_gaps(table):
    rng = np.random.default_rng(0)
    log = simulated_log(rng, related_types(rng, 12), 48, 10)
    kept = rng.permutation(480)[:400]
    log = {name: column[kept] for name, column in log.items()}
    rows = {(arm, t): rest for arm, t, *rest in zip(*log.values(), strict=True)}
    moves = Counter(
        (kind, action, state, rows[arm, t + 1][0])
        for (arm, t), (state, action, kind) in rows.items()
        if (arm, t + 1) in rows
    )
    log["epoch"] = np.datetime64("2024-01-03") + 7 * log["epoch"]
    log["arm"], log["state"] = log["arm"].astype(str), log["state"].astype(float)
    fit = wcmdp.estimate(table(log), type="type")
    assert {tuple(i): fit.counts[tuple(i)] for i in np.argwhere(fit.counts)} == moves
    assert (fit.step, fit.states, fit.breaks) == ("1 week", ("0", "1", "2"), 352 - moves.total())
    assert wcmdp.estimate(table(log), type="arm").counts.shape == (48, 2, 3, 3)


@pytest.mark.parametrize(
    ("epochs", "given", "step", "moves"),
    [
        (["2024-01-31", "2024-02-29", "2024-03-31", "2024-05-31"], None, "1 month", 2),
        (["2023-10", "2024-01", "2024-04"], None, "3 months", 2),
        (["2023-02-01", "2023-03-01", "2023-03-29"], None, "4 weeks", 2),
        (["2024-01-01 09:10", "2024-01-02 15:00", "2024-01-03 08:00"], None, "1 day", 2),
        (["2024-01-01 23:00", "2024-01-02 00:00", "2024-01-02 01:00"], None, "1 hour", 2),
        ([datetime.date(2024, 1, day) for day in (7, 8, 19, 29)], "week", "1 week", 1),
        (["2024-01-08", "2024-01-14", "2024-01-22"], "week", "1 week", 2),
        (["2024-01-12", "2024-01-15", "2024-01-23", "2024-01-30"], "week", "1 week", 3),
        (["2022-12-30", "2023-01-02", "2024-12-30", "2026-01-03"], "year", "1 year", 1),
        (["2024-01-04", "2024-01-05", "2024-01-08"], "working day", "1 workday", 2),
        ([202311, 202312, 202401], None, "1 month", 2),
        ([202311, 202312, 202401], 1, "1 month", 2),
        ([202051, 202052, 202053, 202101], None, "1 week", 3),
        ([20233, 20234, 20241], None, "3 months", 2),
        ([20240131, 20240201, 20240202], 1, "1 day", 2),
        (["1998-99", "1999-00", "2000-01"], None, "1 year", 2),
        (["FY2009", "FY2010"], None, "1 year", 1),
        (["2008-09", "2008-10", "2008-11"], None, "1 month", 2),
        ([0, 0.25, 0.5], None, "0.25", 2),
        ([0, 1.1, 2.05, 4.3], None, "1", 2),
        (list(range(22)), 7, "7", 3),
        ([10, 20, 40], 10, "10", 1),
        ([0, 1, 3, 5], None, "1", 1),
    ],
)
def test_steps(epochs, given, step, moves):
    fit = wcmdp.estimate(one_arm(epochs), step=given)
    assert (fit.step, fit.counts.sum()) == (step, moves)


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_time_keeps_its_local_day(table):
    days = pd.date_range("2024-02-01", periods=4, freq="MS", tz="Europe/London").to_pydatetime()
    assert wcmdp.estimate(table(one_arm(list(days)))).step == "1 month"


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (one_arm([5, 6, 5]) | {"state": [0, 0, 1]}, "rows 0 and 2 .* epoch 5;.*repeats=last"),
        (one_arm([10, 20, 40]), "give step=10"),
        (one_arm(["2024-01-01", "2024-01-08", "2024-01-16"]), "unclear.*step=week"),
        (one_arm([0, 0.5, 0.8]), "unclear.*step=0.4"),
        (one_arm([0, None]), "row 1: epoch is empty"),
        (one_arm([0]), "no arm has rows at two epochs"),
        (LOG | {"type": list("xxyyy")}, "rows 1 and 2 .* an arm keeps its type"),
        (LOG | {"type": ["x"]}, "equally long"),
        ({"id": [1]}, "no column 'arm'"),
    ],
)
def test_refusals(log, message):
    with pytest.raises(wcmdp.ModelError, match=message):
        wcmdp.estimate(log, type="type" if "type" in log else None)


def test_plain_frequencies_and_what_fills_the_rest(template):
    fit = wcmdp.estimate(LOG, template(REWARDS), type="type", prior=0)
    assert fit.transitions[:, 0].tolist() == [[[1, 0], [0, 1]], [[0, 1], [0, 1]]]
    assert fit.transitions[:, 1].tolist() == [[[0, 1], [0, 1]]] * 2
    sources = {row[:3]: row[4] for row in zip(*fit.thin_rows().values(), strict=True)}
    assert sources["y", "ill", "call"] == "the pooled row"
    assert sources["x", "well", "wait"] == "no move: the arm stays"
    assert "These types never took 'call': 'y'." in fit.explain()
    assert fit.model().initial.tolist() == [0, 0.5, 0, 0.5]
    bare = wcmdp.estimate(LOG, type="type", prior=0, actions=["wait", "call"])
    assert bare.model(**PAYOFFS).digest == fit.model().digest


def test_a_templates_transitions_are_the_prior(template):
    given = "initial: [1, 0]\ntransitions: [[[0.8, 0.2], [0.3, 0.7]], [[1, 0], [0.1, 0.9]]]"
    fit = wcmdp.estimate(LOG, template(REWARDS + given), prior=8)
    model = fit.model()
    assert model.transitions[0] == pytest.approx(np.array([[0.74, 0.26], [0.3, 0.7]]))
    assert model.initial.tolist() == [1, 0]
    assert "Logged moves to which the template gives no chance: 1." in fit.explain()


@pytest.mark.parametrize(
    "text",
    [
        "types: [z, y, x]\nrewards: [[[0, 0], [1, 1]], [[0, 0], [2, 2]], [[0, 0], [1, 1]]]",
        REWARDS + "types: {z: {}, y: {rewards: [[0, 0], [2, 2]]}, x: {}}",
    ],
)
def test_a_template_with_types(template, text):
    model = wcmdp.estimate(LOG, template(text), type="type", prior=0).model()
    assert model.rewards[1::2, 0].tolist() == [1, 2, 1]
    assert model.initial.tolist() == [0, 0, 0, 0.5, 0, 0.5]
    assert model.transitions[0].toarray()[0, :2].tolist() == [0.5, 0.5]


def test_shrinking_beats_plain_frequencies_in_error_and_reward():
    rng, gains = np.random.default_rng(1), []
    for _ in range(12):
        truth = related_types(rng, 20)
        log, scores = simulated_log(rng, truth, 60, 8), []
        for prior in (None, 0):
            fit = wcmdp.estimate(log, type="type", prior=prior)
            # Over two epochs the best plan serves the 30% of arms whose next state gains most.
            fitted, true = ((p[:, 1] - p[:, 0]) @ np.arange(3) for p in (fit.transitions, truth))
            served = np.argsort(-fitted, axis=None)[:18]
            reward = true.flat[served] @ (fitted.flat[served] > 0)
            scores.append([-np.abs(fit.transitions - truth).mean(), reward])
        gains.append(np.subtract(*scores))
    assert (np.mean(gains, axis=0) > 3 * np.std(gains, axis=0, ddof=1) / np.sqrt(12)).all()


@pytest.mark.parametrize("weight", [3, 30])
def test_the_chosen_weight_is_near_the_true_one(weight):
    rng = np.random.default_rng(2)
    log = simulated_log(rng, related_types(rng, 100, weight=weight), 1000, 30, acting=0.5)
    # 600 free cells give a variance to 6%; the grid's steps are 39%.
    assert wcmdp.estimate(log, type="type").weights == pytest.approx([weight] * 2, rel=0.4)


@pytest.mark.skipif(not PUBLISHED.is_dir(), reason="the published instances are not here")
def test_rusts_bus_engines():
    """ruspy gives group 4 rises of 1,682, 2,555 and 55, with each replacement as a rise of 1."""
    log = pd.read_csv(PUBLISHED / "bus_log.csv")
    fit = wcmdp.estimate(log, arm="bus", epoch="month", action="replace", type="group")
    keep, replace = fit.counts[fit.types.index("4")]
    assert [keep.trace(), keep.trace(1) + replace.sum(), keep.trace(2)] == [1682, 2555, 55]
    assert "These types never took '1': '1', '2'." in fit.explain()
