"""`read_arms` and `fit.arms()`: where each arm is today, by every row of its log."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import wcmdp
from tests.wcmdp.estimation.logs import as_log
from tests.wcmdp.test_uncertain_arms import MEND, MOVES, STATES, WAIT, laws_in, orders_of, roads

ACTIONS = ["wait", "mend"]
pytestmark = pytest.mark.filterwarnings("ignore::wcmdp.errors.LogWarning")


def log_of(*rows, columns=("arm", "epoch", "state", "action")):
    return dict(zip(columns, map(list, zip(*rows, strict=True)), strict=True))


def laws_by_arm(table, states=STATES):
    laws = np.column_stack([table[f"chance_{state}"] for state in states])
    return dict(zip(table["arm"], laws, strict=True))


def with_leaving():
    moves = np.zeros((2, 4, 4))
    moves[:, :3, :3] = 0.9 * MOVES
    moves[:, :, 3] = [0.1, 0.1, 0.1, 1]
    rules = {"rewards": [[1, 1], [0.5, 0.5], [0, 0], [0, 0]], "costs": [[[0, 1]] * 4]}
    return roads(transitions=moves, initial=[1, 0, 0, 0], states=[*STATES, "gone"], **rules)


@pytest.mark.parametrize("seen", [False, True])
@pytest.mark.parametrize("gaps", ["skip", "rest"])
def test_any_mixture_of_rows_gives_what_a_plain_loop_does(seen, gaps):
    rng = np.random.default_rng(0)
    rows = []
    expected = {}
    for arm in range(80):
        law = None
        for epoch in range(2000, 2014):
            state = action = None
            if epoch < 2011 and rng.random() < 0.35:
                state = rng.choice([*STATES, None, None])
                action = rng.choice([*ACTIONS, None])
                rows.append((f"b{arm}", epoch, state, action))
                law = np.eye(3)[0] if law is None else law  # the model's start
            if state is not None:
                law = np.eye(3)[STATES.index(state)]
            if law is not None:
                law = law @ (MEND if action == "mend" else WAIT)
                expected[f"b{arm}"] = law
    model = wcmdp.seen_when_acted(roads()) if seen else roads()
    table = wcmdp.read_arms(log_of(*rows[::-1]), model, 2014, step=1, gaps=gaps)
    assert laws_by_arm(table).keys() == expected.keys()
    laws = np.array([expected[arm] for arm in table["arm"]])
    assert np.array([*laws_by_arm(table).values()]) == pytest.approx(laws, abs=1e-9)
    for given in (table, pd.DataFrame(table), pa.table(table)):
        assert laws_in(orders_of(model, None, given)) == pytest.approx(laws, abs=1e-9)


@pytest.mark.parametrize(
    ("last_action", "since"), [(None, [0, 1]), ("wait", [0, 1]), ("mend", [1, 2])]
)
def test_today_is_the_last_epoch_unless_an_action_stands_in_it(last_action, since):
    log = log_of(("a", 5, "poor", last_action), ("b", 4, "fair", "mend"))
    assert wcmdp.read_arms(log, roads())["since"] == since


def test_an_action_that_is_logged_for_today_has_been_taken():
    log = log_of(("a", 5, "poor", "mend"), ("b", 5, "fair", None))
    laws = laws_by_arm(wcmdp.read_arms(log, roads(), today=5))
    assert (laws["a"].tolist(), laws["b"].tolist()) == (MEND[2].tolist(), [0, 1, 0])
    with pytest.raises(wcmdp.ModelError, match="today is 4, but the log goes on to 5"):
        wcmdp.read_arms(log, roads(), today=4)


def test_a_state_after_its_action_is_not_moved_by_it_again():
    rows = [("a", 5, "fair", "mend"), ("b", 3, "fair", "mend")]
    rows += [("c", 3, "poor", "wait"), ("c", 4, None, "mend")]
    laws = laws_by_arm(wcmdp.read_arms(log_of(*rows), roads(), recorded="after"))
    assert laws["a"].tolist() == [0, 1, 0]
    assert laws["b"] == pytest.approx((WAIT @ WAIT)[1])
    assert laws["c"] == pytest.approx((MEND @ WAIT)[2])


def test_with_rows_only_on_a_change_a_state_holds_until_the_log_ends():
    log = log_of(("a", 1, "fair", "mend"), ("b", 1, "good", None), ("b", 9, "poor", None))
    options = {"gaps": "same", "step": 1}
    assert laws_by_arm(wcmdp.read_arms(log, roads(), **options))["a"].tolist() == [0, 1, 0]
    assert laws_by_arm(wcmdp.read_arms(log, roads(), 10, **options))["a"] == pytest.approx(WAIT[1])


def test_rows_of_from_and_to():
    rows = [("a", 5, "poor", "mend", "fair"), ("b", 4, "good", "wait", "fair")]
    rows += [("c", 5, "poor", "mend", None)]
    log = log_of(*rows, columns=("arm", "epoch", "state", "action", "next_state"))
    laws = np.array([*laws_by_arm(wcmdp.read_arms(log, roads(), next_state="next_state")).values()])
    assert laws == pytest.approx(np.array([[0, 1, 0], WAIT[1], MEND[2]]))
    del log["epoch"]  # without times, each arm's last row is its latest news
    assert wcmdp.read_arms(log, roads(), next_state="next_state")["chance_fair"] == [1, 1, 0.3]


def test_arms_leave_by_a_state_or_by_falling_silent():
    rows = [(arm, epoch, "poor", "wait") for arm in "abcd" for epoch in (1, 2)]
    rows += [("a", 3, "poor", "wait"), ("b", 3, "gone", None), ("d", 3, None, "mend")]
    rows += [("d", 4, None, "mend")]  # works that are logged early make nobody silent
    model = with_leaving()
    assert wcmdp.read_arms(log_of(*rows), model)["left"] == [False, True, False, False]
    table = wcmdp.read_arms(log_of(*rows), model, leavers="gone")
    assert table["left"] == [False, True, True, False]
    assert orders_of(replace(model, senses=["=="]), 0, table, totals=[2]).actions.tolist() == [
        1,
        0,
        0,
        1,
    ]

    # A log in which no arm is seen twice cannot tell how long a silence is usual.
    once = log_of(("a", 1, "poor", "wait"), ("b", 4, "poor", "wait"))
    assert wcmdp.read_arms(once, model, leavers="gone")["left"] == [False, False]
    worth_serving = replace(model, rewards=[[1, 1], [0.5, 0.5], [0, 0], [0, 0.1]])
    assert not any(wcmdp.read_arms(log_of(*rows), worth_serving)["left"])


def test_dates_without_a_step_need_two_rows_of_an_arm():
    log = log_of(("a", "2020-05-01", "good", "wait"), ("b", "2023-05-01", "good", "wait"))
    with pytest.raises(wcmdp.ModelError, match="step=week"):
        wcmdp.read_arms(log, roads())
    assert wcmdp.read_arms(log, roads(), step="year")["since"] == [3, 0]


def test_a_bare_year_names_an_epoch_of_a_yearly_log_with_dates():
    log = log_of(("a", "2022-10-01", "good", "wait"), ("b", "2023-09-20", "good", "wait"))
    assert wcmdp.read_arms(log, roads(), 2023, step="year")["since"] == [1, 0]
    assert wcmdp.read_arms(log, roads(), "2025", step="year")["since"] == [3, 2]


@pytest.mark.parametrize("template", [None, roads(), wcmdp.seen_when_acted(roads())])
def test_a_fit_has_the_arms_that_its_log_gives_to_its_model(template):
    rng = np.random.default_rng(1)
    rows = [
        (arm, epoch, rng.choice([*STATES, None]) if arm else None, rng.choice(ACTIONS))
        for arm in range(30)
        for epoch in range(5)
    ]
    rules = {"rewards": np.ones((3, 2)), "costs": [[[0, 1]] * 3], "budgets": [0.5], "horizon": 2}
    labels = {} if template else {"states": STATES, "actions": ACTIONS}
    fit = wcmdp.estimate(log_of(*rows), template, **labels)
    assert fit.arms() == wcmdp.read_arms(log_of(*rows), fit.model(**({} if template else rules)))


def test_a_later_part_of_a_log_does_not_take_its_first_states_for_the_fits():
    # Each type starts in a state of its own, but soon is mostly in the other.
    rng = np.random.default_rng(2)
    kind = np.arange(400) % 2
    state = np.column_stack([kind, rng.random((400, 23)) < np.array([0.8, 0.2])[kind, None]]) * 1
    log = as_log(state, np.zeros_like(state))
    rules = {"rewards": [[0], [1]], "costs": [[[0], [0]]], "budgets": [0], "horizon": 2}
    fit = wcmdp.estimate(log, action=None, hidden_types=2)
    whole = np.array(fit.arms()["type"])
    later = {name: np.asarray(column)[log["epoch"] >= 18] for name, column in log.items()}

    model = fit.model(**rules)
    without_clock = {key: value for key, value in model.from_log.items() if key != "clock"}
    for fitted in (model, replace(model, from_log=without_clock)):
        assert wcmdp.read_arms(log, fitted)["type"] == whole.tolist()
        assigned = np.array(wcmdp.read_arms(later, fitted)["type"])
        is_wrong = (assigned != whole) & (assigned != "unsure")
        assert is_wrong.mean() < 0.058 + 3 * 0.012  # the chance that most of five moves mislead
