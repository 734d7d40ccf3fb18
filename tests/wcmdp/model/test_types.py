"""A model with types is the direct sum that one would write by hand."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.linalg import block_diag

import wcmdp
from tests.wcmdp.model.pumps import ACTIONS, STATES, C, P, R, pumps
from wcmdp import families

TYPES = ["old", "new"]
MOVES, REWARDS = np.array([P, P[::-1]]), np.array([R, 2 * R])
START = np.array([[0.125, 0, 0.375], [0.25, 0.25, 0]])
FIELDS = {"transitions": MOVES, "rewards": REWARDS, "costs": C, "budgets": [0.25], "initial": START}


def typed(**changes):
    labels = {"types": TYPES, "states": STATES, "actions": ACTIONS, "horizon": 5}
    return wcmdp.Model.of_types(**FIELDS | labels | changes)


def by_hand(**changes):
    moves = [block_diag(P[a], P[1 - a]) for a in (0, 1)]
    fields = {
        "rewards": np.vstack(REWARDS),
        "costs": np.tile(C, (1, 2, 1)),
        "initial": START.ravel(),
    }
    return pumps(**fields | changes, transitions=moves, types=TYPES, type_sizes=[3, 3])


def long_form(values, *levels):
    index = pd.MultiIndex.from_product(levels[:-1])
    return pd.DataFrame(values.reshape(len(index), -1), index, levels[-1])[::-1]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"types": None},
        {"costs": [C, C]},
        {"transitions": [[sparse.csr_array(p) for p in by_action] for by_action in MOVES]},
        {"transitions": MOVES.swapaxes(1, 2), "axes": "state,action,next"},
        {"transitions": MOVES.transpose(2, 3, 1, 0), "axes": "state,next,action,type"},
        {"transitions": long_form(MOVES, TYPES, ACTIONS, STATES, STATES)},
        {"rewards": long_form(REWARDS, TYPES, STATES, ACTIONS)},
        {"initial": pd.DataFrame(START, TYPES, STATES).sort_index().T},
        {"initial": pd.DataFrame(START, TYPES, STATES).stack().loc[lambda x: x > 0]},
    ],
)
def test_every_form_gives_the_direct_sum(changes):
    assert typed(**changes).digest == by_hand().digest


def test_labels_shared_fields_and_time():
    assert typed().states[2:4] == ("old/broken", "new/good")
    alike = typed(transitions=P, rewards=R, initial=[0.25, 0, 0.75], terminal=[3, 2, 1])
    assert wcmdp.relax(alike).value == pytest.approx(wcmdp.relax(pumps(terminal=[3, 2, 1])).value)
    rising = REWARDS[:, None] * np.arange(5)[:, None, None]
    assert typed(rewards=rising).digest == by_hand(rewards=np.concatenate(rising, axis=1)).digest
    assert replace(typed(), budgets=[0.1]).types == ("old", "new")


def combined():
    small = wcmdp.Model([np.eye(2)] * 2, [[[0, 1], [0, 8]]] * 5, C[:, :2], [0.5], [0.5, 0.5], 5)
    return wcmdp.combine({"pump": pumps(terminal=[1, 0, 0]), "valve": small}, [0.6, 0.4], [0.2])


def test_combined_models_earn_what_the_best_split_of_a_loose_budget_earns():
    model = combined()
    assert (model.type_sizes.tolist(), model.states[3]) == ([3, 2], "valve/0")
    alone = wcmdp.relax(pumps(terminal=[1, 0, 0], budgets=[2])).value
    assert wcmdp.relax(replace(model, budgets=[2])).value == pytest.approx(0.6 * alone + 0.4 * 22.5)
    with pytest.raises(wcmdp.ModelError, match="type 'b' has horizon 4, but 'a' has 5"):
        wcmdp.combine({"a": pumps(), "b": pumps(horizon=4)})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"transitions": MOVES * [[[[1]]], [[[0.9]]]]},
            "transitions[type='new', action=0, state=0] sums",
        ),
        ({"costs": [C, -C]}, "costs[type='new', resource=0, state=0, action=1] is -1"),
        ({"rewards": [R] * 3}, "rewards has 3 types, but the model has 2"),
        ({"initial": 2 * START}, "initial sums to 2"),
        ({"initial": START.ravel()}, "expected [type, state] with 3 states"),
        ({"transitions": MOVES.swapaxes(1, 2)}, "give axes='state,action,next'"),
    ],
)
def test_an_error_names_the_type(changes, message):
    with pytest.raises(wcmdp.ModelError, match=re.escape(message)):
        typed(**changes)


def test_each_type_keeps_its_number_of_arms():
    model = typed(initial=[[1 / 6] * 3, [0.5, 0, 0]])
    for n in (2, 4, 8, 10):
        assert wcmdp.Problem(model, n).start.reshape(2, 3).sum(axis=1).tolist() == [n // 2] * 2
    start = wcmdp.Problem(families.heterogeneous(50), 50).start
    assert (start.reshape(50, 3).sum(axis=1) == 1).all()


def test_more_types_of_the_family_only_add_to_the_first():
    few, many = families.heterogeneous(3), families.heterogeneous(7)
    assert np.array_equal(few.rewards, many.rewards[:9])
    assert (few.transitions[1] != many.transitions[1][:9, :9]).nnz == 0


@pytest.mark.parametrize("suffix", ["yaml", "json", "npz"])
def test_files_keep_the_types(suffix, tmp_path):
    barred = np.where(REWARDS > 9, [0, -np.inf], REWARDS)
    for model in (typed(rewards=barred, terminal=START), combined(), families.heterogeneous(1)):
        wcmdp.save_model(model, path := tmp_path / f"m.{suffix}")
        loaded = wcmdp.load_model(path)
        assert (loaded.digest, loaded.types, loaded.states) == (
            model.digest,
            model.types,
            model.states,
        )


def test_a_file_may_list_entries_by_type_or_give_each_type_its_keys(tmp_path):
    common = f"horizon: 5\nbudgets: 0.25\ncosts: {C[0].tolist()}\n"
    entries = [[TYPES[i[0]], *i[1:], float(MOVES[*i])] for i in np.argwhere(MOVES).tolist()]
    listed = f"types: {TYPES}\ntransitions: {entries}\nrewards: {REWARDS.tolist()}\n"
    listed += f"initial: {START.tolist()}"
    nested = "shares: [1/2, 1/2]\ntypes:\n" + "".join(
        f"  {kind}: {{transitions: {p.tolist()}, rewards: {r.tolist()}, "
        f"initial: {(2 * x).tolist()}}}\n"
        for kind, p, r, x in zip(TYPES, MOVES, REWARDS, START, strict=True)
    )
    for text in (listed, nested):
        (path := tmp_path / "m.yaml").write_text(common + text)
        assert wcmdp.load_model(path).digest == by_hand().digest
        path.write_text(common + text.replace("0.7,", "0.6,").replace("0.7]", "0.6]"))
        with pytest.raises(wcmdp.ModelError, match=r"type.'old'.* sums to 0.9"):
            wcmdp.load_model(path)


def test_a_controller_takes_each_arms_type():
    for model, types, states in (
        (typed(), ["new", "old"] * 4, ["worn", "broken", "good", "worn"] * 2),
        (combined(), ["valve", "pump"] * 4, ["1", "2", "0", "1"] * 2),
    ):
        whole = [f"{kind}/{state}" for kind, state in zip(types, states, strict=True)]
        orders = wcmdp.Controller(model, wcmdp.LPUpdate()).act(0, states, types=types)
        assert orders.any()
        assert np.array_equal(orders, wcmdp.Controller(model, wcmdp.LPUpdate()).act(0, whole))
    with pytest.raises(ValueError, match=r"type 'valve', states\[0\] is '2'"):
        wcmdp.Controller(model, wcmdp.LPUpdate()).act(0, ["2"], types=["valve"])


def test_one_types_measure_needs_all_types_to_have_its_states():
    broken = pd.Series({"broken": 1, "good": 0, "worn": 0})
    targets = {"broken": {"measure": broken, "at_most": 0.1}}
    model = replace(typed(), targets=targets)
    expected = [label.endswith("/broken") for label in model.states]
    assert model.targets["broken"].measure[:, 0].tolist() == expected
    unlike = wcmdp.combine({"a": pumps(states=STATES), "b": pumps(states=STATES[::-1])})
    with pytest.raises(wcmdp.ModelError, match=r"expected \[state=6\]"):
        replace(unlike, targets=targets)
