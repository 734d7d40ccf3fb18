"""A log of any shape gives the counts of the plain one, and arms that have left stay away."""

import numpy as np
import pytest

import wcmdp
from tests.wcmdp.estimation.logs import STICKY, as_log, panel
from wcmdp.errors import LogWarning

STATE, ACTION = panel(np.random.default_rng(0), STICKY, 40, 8)
ARM, EPOCH = np.indices(STATE.shape)
FIRST, BEFORE = EPOCH == 0, np.roll(STATE, 1, axis=1)
PLAIN = as_log(STATE, ACTION)
COUNTS = np.zeros((1, 2, 3, 3), int)
np.add.at(COUNTS[0], (ACTION[:, :-1], STATE[:, :-1], STATE[:, 1:]), 1)
LATE = np.roll(ACTION, 1, axis=1) * ~FIRST
PAYOFFS = {
    "rewards": [[1, 1], [0.5, 0.5], [0, 0]],
    "costs": [[[0, 1]] * 3],
    "budgets": [0.1],
    "horizon": 4,
}
WIDE = {f"{role}{t}": own[:, t] for role, own in (("s", STATE), ("a", ACTION)) for t in range(8)}


def then(log, more):
    return {name: np.concatenate([log[name], more[name]]) for name in log}


SHAPES = {
    "bins": (PLAIN | {"state": 1.5 + PLAIN["state"] * 0.6 - 0.1}, {"bins": [1.5, 2.5]}),
    "falling bins": (PLAIN | {"state": 9 - 2 * PLAIN["state"]}, {"bins": [8, 7]}),
    "keys": (PLAIN | {"a": PLAIN["arm"] % 3, "b": PLAIN["arm"] // 3}, {"arm": ["a", "b"]}),
    "wide": (WIDE, {"state": [f"s{t}" for t in range(8)], "action": [f"a{t}" for t in range(7)]}),
    "from and to": (as_log(STATE, ACTION, EPOCH < 7, next_state=np.roll(STATE, -1, axis=1)), {}),
    "from and to alone": (
        {
            "state": STATE[:, :-1].ravel(),
            "to": STATE[:, 1:].ravel(),
            "action": ACTION[:, :-1].ravel(),
        },
        {"next_state": "to"},
    ),
    "changes": (as_log(STATE, ACTION, FIRST | (STATE != BEFORE) | (ACTION > 0)), {"gaps": "same"}),
    "after": (as_log(STATE, LATE), {"recorded": "after"}),
    "changes, after": (
        as_log(STATE, LATE, FIRST | (STATE != BEFORE) | (LATE > 0)),
        {"gaps": "same", "recorded": "after"},
    ),
    "wide, after": (
        WIDE,
        {
            "state": [f"s{t}" for t in range(8)],
            "action": [f"a{t}" for t in range(7)],
            "recorded": "after",
        },
    ),
    "single precision": (
        PLAIN | {"state": np.float32([0, 1.3, 2.7])[PLAIN["state"]]},
        {"bins": [1.3, 2.7]},
    ),
    "a namesake of next_state": (PLAIN | {"next_state": ["Ohio"] * STATE.size}, {}),
    "identical rows": (then(PLAIN, PLAIN), {}),
    "last": (then(as_log(2 - STATE, 1 - ACTION), PLAIN), {"repeats": "last"}),
    "first": (then(PLAIN, as_log(2 - STATE, 1 - ACTION)), {"repeats": "first"}),
    "actions in rows of their own": (
        then(as_log(STATE, ACTION * np.nan), as_log(STATE * np.nan, ACTION, ACTION > 0)),
        {},
    ),
    "empty actions": (PLAIN | {"action": np.where(PLAIN["action"], "act", None)}, {}),
    "flags": (
        PLAIN | {"action": np.where(PLAIN["action"], "Yes", "")},
        {"actions": ["wait", "fix"]},
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_has_the_plain_counts(shape):
    log, options = SHAPES[shape]
    assert np.array_equal(wcmdp.estimate(log, **options).counts, COUNTS)


def test_a_log_without_actions_rests():
    with pytest.raises(wcmdp.ModelError, match="give action=None"):
        wcmdp.estimate({k: v for k, v in PLAIN.items() if k != "action"})
    assert np.array_equal(wcmdp.estimate(PLAIN, action=None).counts[0, 0], COUNTS[0].sum(axis=0))


def test_those_who_have_left_stay_away(tmp_path):
    moves = np.where(np.arange(3)[:, None] == 2, [0, 0, 1], STICKY)
    state, action = panel(np.random.default_rng(1), moves, 200, 8, start=[0.5, 0.5, 0])
    last_row = wcmdp.estimate(as_log(state, action, np.roll(state, 1, axis=1) * ~FIRST[0] != 2))
    with pytest.warns(LogWarning, match=f"rows of {(state[:, -1] == 2).sum()} of 200 arms stop"):
        wcmdp.estimate(no_row := as_log(state, action, state != 2))
    assert all(wcmdp.estimate(no_row, leavers=False).checks()["passed"])
    assert np.array_equal(wcmdp.estimate(no_row, leavers=2).counts, last_row.counts)
    assert any("absorbing, so no arm leaves them: '2'." in line for line in last_row.explain())
    wcmdp.save_model(last_row.model(**PAYOFFS), tmp_path / "m.json")
    model = wcmdp.load_model(tmp_path / "m.json")
    present = np.bincount(state[:, -1])[:2]
    assert model.initial == pytest.approx([*present / present.sum(), 0])
    for own in (model, last_row.model(**PAYOFFS, from_log=None)):  # as an earlier release wrote it
        assert (wcmdp.draw_model(own, 5).transitions[:, 2] == [0, 0, 1]).all()


def test_a_template_declares_what_is_absorbing(tmp_path):
    text = "states: [0, 1, 2]\nrewards: [[1, 1], [1, 1], [0, 0]]\ncosts: [0, 1]\nbudgets: 0.1\n"
    (tmp_path / "t.yaml").write_text(text + "horizon: 2\nabsorbing: [2]")
    with pytest.raises(
        wcmdp.ModelError, match=r"row \d+: an arm goes from '2', which is absorbing"
    ):
        wcmdp.estimate(PLAIN, tmp_path / "t.yaml")
    log = {"arm": [1, 1, 1], "epoch": [0, 1, 2], "state": [0, 2, 2], "action": [0, 0, 0]}
    model = wcmdp.estimate(log, tmp_path / "t.yaml").model()
    assert (wcmdp.draw_model(model).transitions[:, 2] == [0, 0, 1]).all()


def test_what_the_log_cannot_tell_of_leavers_is_said():
    stops = EPOCH < 2 + ARM % 7
    with pytest.raises(wcmdp.ModelError, match="lacks the last action"):
        wcmdp.estimate(as_log(STATE, LATE, stops), leavers="gone", recorded="after")
    with pytest.warns(LogWarning, match="when they left is a guess"):
        wcmdp.estimate(as_log(STATE, ACTION, stops & (EPOCH % 3 != 1)), leavers="gone", gaps="rest")
    with pytest.warns(LogWarning, match="seen only in the last epoch"):
        wcmdp.estimate(as_log(STATE * ~FIRST, ACTION, EPOCH < 2))
