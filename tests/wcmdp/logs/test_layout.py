"""Wide logs, and logs in several tables, give the counts of the plain one."""

import numpy as np
import pandas as pd
import pytest

import wcmdp
from tests.wcmdp.estimation.logs import STICKY, as_log, panel
from wcmdp.errors import LogWarning

pytestmark = pytest.mark.filterwarnings("error", "ignore::wcmdp.errors.CheckWarning")

STATE, ACTION = panel(np.random.default_rng(0), STICKY, 40, 5)
PLAIN = pd.DataFrame(as_log(STATE, ACTION))
LABELS = {"states": ["0", "1", "2"], "actions": ["0", "1"]}
COUNTS = np.zeros((1, 2, 3, 3), int)
np.add.at(COUNTS[0], (ACTION[:, :-1], STATE[:, :-1], STATE[:, 1:]), 1)


@pytest.mark.parametrize(
    "headers",
    [
        [2016, 2018, 2020, 2022, 2024],
        [f"rating_{year}" for year in range(2020, 2025)],
        [f"iri90_{year}" for year in range(2020, 2025)],
        ["Nov 2023", "Dec 2023", "Jan 2024", "Feb 2024", "Mar 2024"],
        ["202311", "202312", "202401", "202402", "202403"],
        ["2024-01-01", "2024-01-09", "2024-01-16", "2024-01-23", "2024-02-01"],  # only an order
    ],
)
@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [4, 3, 2, 1, 0], [2, 4, 0, 1, 3]])
def test_a_wide_logs_headers_are_its_times(headers, order):
    log = dict(zip(headers, STATE.T, strict=True)) | {f"a{t}": ACTION[:, t] for t in range(4)}
    actions = [f"a{t}" for t in order if t < 4]
    fit = wcmdp.estimate(log, state=[headers[t] for t in order], action=actions)
    assert np.array_equal(fit.counts, COUNTS)


PAYOFFS = {"rewards": [[1, 1], [0.5, 0.5], [0, 0]], "costs": [[[0, 1]] * 3], "budgets": [0.1]}
STATES = {f"s{2020 + t}": STATE[:, t] for t in range(5)}
ACTIONS = {f"a{2020 + t}": ACTION[:, t] for t in range(5)}
WIDE = {"arm": range(40)} | STATES | ACTIONS


def test_wide_actions_go_by_their_own_headers():
    fit = wcmdp.estimate(WIDE, state=list(STATES)[::-1], action=list(ACTIONS))
    assert np.array_equal(fit.counts, COUNTS)
    with pytest.raises(wcmdp.ModelError, match="'a2024' are of a time that has no column"):
        wcmdp.estimate(WIDE, state=list(STATES)[:4], action=list(ACTIONS))


def test_a_later_wide_log_is_read_with_its_new_columns():
    fit = wcmdp.estimate(WIDE, state=list(STATES)[:4], action=list(ACTIONS)[:4])
    later = {name: cells for name, cells in WIDE.items() if not name.endswith("2020")}
    arms = wcmdp.read_arms(later, fit.model(**PAYOFFS, horizon=3))
    assert arms["state"] == STATE[:, 4].astype(str).tolist()
    assert arms["last_action"] == ACTION[:, 4].astype(str).tolist()

    new_rows = {"arm": [0], "epoch": [2025], "state": [2], "action": [0]}
    arms = wcmdp.read_arms([new_rows, later], fit.model(**PAYOFFS, horizon=3))
    assert (arms["state"][0], arms["since"][:2]) == ("2", [0, 1])

    waves = {f"wave_{t}": STATE[:, t] for t in range(5)}
    fit = wcmdp.estimate(waves, state=list(waves)[:4], action=None, actions=["0", "1"])
    with pytest.warns(LogWarning, match="but not 'wave_4'"):
        wcmdp.read_arms(waves, fit.model(**PAYOFFS, horizon=3))


def test_a_later_table_corrects_an_earlier_one_only_if_it_is_told_to():
    model = wcmdp.estimate(PLAIN).model(**PAYOFFS, horizon=3)
    first = {"arm": ["a", "b"], "epoch": [9, 9], "state": [2, 1], "action": [1, 0]}
    correction = {"arm": ["a"], "epoch": [9], "state": [0], "action": [0]}
    with pytest.raises(wcmdp.ModelError, match="they disagree"):
        wcmdp.read_arms([first, correction], model)
    arms = wcmdp.read_arms([first, correction], model, today=10, repeats="last")
    assert (arms["state"][0], arms["last_action"][0]) == ("0", "0")


def test_the_order_of_the_tables_does_not_hide_next_states():
    moves = PLAIN.assign(next_state=np.roll(STATE, -1, axis=1).ravel())[PLAIN.epoch < 4]
    fit = wcmdp.estimate([WORKS[WORKS.epoch < 4], moves.drop(columns="action")], **LABELS)
    assert np.array_equal(fit.counts, COUNTS)


@pytest.mark.parametrize(
    ("prefix", "message"), [("00", r"the arms '0*\d+' and '0*\d+'"), ("x", "no table of states")]
)
def test_arms_that_the_tables_spell_differently_are_doubted(prefix, message):
    works = WORKS.assign(arm=prefix + WORKS.arm.astype(str))
    with pytest.warns(LogWarning, match=message):
        wcmdp.estimate([PLAIN.drop(columns="action"), works], **LABELS)


def test_a_table_whose_actions_have_another_name_is_doubted_until_that_is_given():
    tables = [PLAIN[PLAIN.epoch < 2], PLAIN[PLAIN.epoch >= 2].rename(columns={"action": "work"})]
    with pytest.warns(LogWarning, match=r"log\[1\] has no column of actions"):
        wcmdp.estimate(tables)
    assert np.array_equal(wcmdp.estimate(tables, action=["action", "work"]).counts, COUNTS)


def test_a_window_on_a_log_of_changes_keeps_the_states_that_held_as_it_opened():
    is_change = (PLAIN.groupby("arm").state.diff() != 0) | (PLAIN.action > 0)
    fit = wcmdp.estimate(PLAIN[is_change], gaps="same", window=[2, None])
    assert np.array_equal(fit.counts, wcmdp.estimate(PLAIN[PLAIN.epoch >= 2]).counts)


def test_arms_with_anniversaries_of_their_own_are_counted_by_the_calendar():
    log = PLAIN.assign(epoch=dated(PLAIN.epoch, 9 * PLAIN.arm.to_numpy() - 150))
    fit = wcmdp.estimate(log, step="year")
    assert np.array_equal(fit.counts, COUNTS) and "over 5 epochs" in fit.explain()[1]
    assert fit.arms()["since"] == wcmdp.estimate(PLAIN).arms()["since"]


def test_a_row_that_is_there_twice_does_not_change_the_clock():
    days = np.random.default_rng(0).integers(-150, 200, len(PLAIN))
    log = PLAIN.assign(epoch=dated(PLAIN.epoch, days))
    assert np.array_equal(wcmdp.estimate([log, log[:3]], step="year").counts, COUNTS)


def test_headers_two_years_apart_make_gaps_with_a_step_of_one():
    wide = {str(2016 + 2 * t): STATE[:, t] for t in range(5)}
    options = {"action": None, "step": 1, "gaps": "rest"}
    fit = wcmdp.estimate(wide, state=list(wide)[::-1], **options)
    long = wcmdp.estimate(PLAIN.assign(epoch=2 * PLAIN.epoch), **options)
    assert not fit.counts.any() and np.array_equal(fit.transitions, long.transitions)


def test_headers_that_are_unevenly_spaced_are_doubted():
    wide = dict(zip(["2024-01-01", "2024-01-09", "2024-03-02"], STATE.T, strict=False))
    with pytest.warns(LogWarning, match="each column counts as one epoch"):
        assert wcmdp.estimate(wide, state=list(wide), action=None).counts.sum() == 80


def test_small_numbers_among_words_are_no_times():
    lags = {f"pay_{lag}": STATE[:, t] for t, lag in enumerate([6, 5, 4, 2, 0])}
    fit = wcmdp.estimate(lags, state=list(lags), action=None)
    assert np.array_equal(fit.counts[0, 0], COUNTS[0].sum(axis=0))


WORKS = PLAIN[PLAIN.action == 1].drop(columns="state")
SEVERAL = {
    "this week's rows": [PLAIN[PLAIN.epoch < 4], PLAIN[PLAIN.epoch >= 3]],
    "a table of works": [PLAIN.drop(columns="action"), WORKS],
    "works that the inspections call rest": [WORKS, PLAIN.assign(action=0)],
    "works by date": [
        PLAIN.drop(columns="action").assign(epoch=2020 + PLAIN.epoch),
        WORKS.assign(epoch=[f"{2020 + epoch}-11-30" for epoch in WORKS.epoch]),
    ],
    "works beside a wide table": [
        {"arm": range(40)} | {str(2020 + t): STATE[:, t] for t in range(5)},
        WORKS.assign(epoch=2020 + WORKS.epoch),
    ],
}


@pytest.mark.parametrize("name", SEVERAL)
@pytest.mark.parametrize("labels", [LABELS, {}], ids=["labels", "no labels"])
def test_the_rows_of_several_tables_are_merged(name, labels):
    tables = SEVERAL[name]
    state = "state" if any("state" in table for table in tables) else list(tables[0])[1:]
    for ordered in (tables, tables[::-1]):
        assert np.array_equal(wcmdp.estimate(ordered, state=state, **labels).counts, COUNTS)


def dated(epochs, days=0):
    """Inspections are on 1 June, and anything else so many days later."""
    return pd.to_datetime([f"{2020 + epoch}-06-01" for epoch in epochs]) + pd.to_timedelta(
        days, "D"
    )


@pytest.mark.parametrize("recorded", ["before", "after"])
@pytest.mark.parametrize("step", [None, "year"])
def test_work_on_any_day_counts_between_the_inspections_around_it(recorded, step):
    days = np.random.default_rng(1).integers(1, 365, len(WORKS))
    inspections = PLAIN.drop(columns="action").assign(epoch=dated(PLAIN.epoch))
    works = WORKS.assign(epoch=dated(WORKS.epoch, days))
    fit = wcmdp.estimate([works, inspections], recorded=recorded, step=step, **LABELS)
    assert np.array_equal(fit.counts, COUNTS)
    assert not any("stop before" in line for line in fit.explain())
    one_table = pd.concat([works, inspections.assign(action=0)])
    fit = wcmdp.estimate(one_table, recorded=recorded, step=step, **LABELS)
    assert np.array_equal(fit.counts, COUNTS)


def test_work_after_the_last_inspection_is_the_arms_last_action():
    inspections = PLAIN.drop(columns="action").assign(epoch=dated(PLAIN.epoch))
    works = WORKS.assign(epoch=dated(WORKS.epoch, 300))
    expected = wcmdp.estimate(PLAIN).arms()
    for log in ([inspections, works], pd.concat([inspections, works])):
        arms = wcmdp.estimate(log, **LABELS).arms()
        assert all(arms[key] == expected[key] for key in ("state", "since", "last_action"))


def test_exits_on_any_day_make_no_other_arm_seem_to_stop():
    inspections = PLAIN.assign(epoch=dated(PLAIN.epoch))
    exits = pd.DataFrame({"arm": [0, 1], "epoch": dated([4, 4], [20, 300]), "state": "gone"})
    fit = wcmdp.estimate([inspections, exits])
    assert np.array_equal(fit.counts[..., :3, :3], COUNTS) and fit.counts[..., 3].sum() == 2
    assert not any("stop before" in line for line in fit.explain())


def test_each_table_may_have_its_own_names_and_need_not_have_the_types():
    inspections = PLAIN.drop(columns="action").assign(kind=PLAIN.arm % 2)
    works = WORKS.rename(columns={"epoch": "done"})
    fit = wcmdp.estimate([inspections, works], epoch=["epoch", "done"], type="kind", **LABELS)
    whole = wcmdp.estimate(PLAIN.assign(kind=PLAIN.arm % 2), type="kind")
    assert np.array_equal(fit.counts, whole.counts)
    assert f"  {len(works)} rows with actions but no states, from 'log[1]'" in fit.explain()


@pytest.mark.parametrize("delay", [0, 1], ids=["in the epoch of its last row", "an epoch later"])
def test_a_table_of_exits(delay):
    last = np.where(np.arange(40) < 10, 2, 4)
    stayed = PLAIN[PLAIN.epoch <= last[PLAIN.arm]]
    exits = pd.DataFrame({"arm": range(10), "epoch": 2 + delay, "state": "gone"})
    expected = wcmdp.estimate(pd.concat([stayed, exits.assign(epoch=3)]))
    for tables in ([stayed, exits], [exits[:4], stayed, exits[4:], exits[:0]]):
        fit = wcmdp.estimate(tables)
        assert np.array_equal(fit.counts, expected.counts) and fit.counts[..., 3].sum() == 10


@pytest.mark.parametrize(
    ("other", "options", "message"),
    [
        (PLAIN.assign(state=2 - PLAIN.state), {}, r"log\[0\], row \d+ and log\[1\], .* disagree"),
        (WORKS.drop(columns="epoch"), {}, r"log\[1\] has no column 'epoch'"),
        (WORKS.rename(columns={"action": "work"}), {}, "has no column 'state' or 'action'"),
        (WORKS.assign(epoch="2024-01-01"), {}, r"log\[0\] are numbers, but .* are dates"),
        (PLAIN.assign(arm=99), {"type": "kind"}, "no table gives the type of arm '99'"),
        (WORKS.assign(action="fix"), LABELS, r"log\[1\], row 0: action is 'fix'"),
    ],
)
def test_refusals(other, options, message):
    with pytest.raises(wcmdp.ModelError, match=message):
        wcmdp.estimate([PLAIN.assign(kind="a"), other], **options)
