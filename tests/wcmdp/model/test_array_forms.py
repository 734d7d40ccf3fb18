"""Arrays as other tools hold them: the clean model, or a message that says what to change."""

import re
from itertools import permutations

import numpy as np
import pytest
from scipy import sparse

import wcmdp
from tests.wcmdp.model.pumps import C, P, R, pumps

ROUND_OFF = 1 - 0.8 - 0.2  # just below 0


def boxed(*items):
    box = np.empty(len(items), object)
    for i, item in enumerate(items):
        box[i] = item
    return box


def with_row(row, action=1, state=0):
    transitions = P.copy()
    transitions[action, state] = row
    return transitions


@pytest.mark.parametrize(
    "changes",
    [
        {"initial": [0.25, ROUND_OFF, 0.75]},
        {"initial": np.float32([0.25, -1.5e-8, 0.75])},
        {"transitions": with_row([1, 0, ROUND_OFF])},
        {"transitions": [sparse.csr_array(p) for p in with_row([1, 0, ROUND_OFF])]},
        {"costs": C + [ROUND_OFF, 0]},  # noqa: RUF005
        {"transitions": boxed(*map(sparse.csr_matrix, P))},
        {"transitions": boxed(*P)},
        {"transitions": [sparse.csr_array(P[0]), P[1].tolist()]},
        {"transitions": sparse.coo_array(P)},
        {"transitions": P.astype(np.float32)},
        {"rewards": sparse.csr_matrix(R)},
        {"rewards": boxed(*R)},
        {"costs": [sparse.csr_array(C[0])]},
        {"terminal": [0, 0, 0]},
    ],
)
def test_an_ordinary_form_gives_the_same_model(changes):
    assert pumps(**changes).digest == pumps().digest


@pytest.mark.parametrize("form", [np.array, sparse.coo_array, lambda x: x.tolist()])
def test_axes_give_the_order_even_when_every_size_is_two(form):
    timed = np.random.default_rng(0).dirichlet([1, 1], (2, 2, 2))
    rest = {"rewards": R[:2], "costs": C[:, :2], "initial": [1, 0], "horizon": 2}
    names = np.array(["epoch", "action", "state", "next"])
    for clean in (timed, timed[0]):
        for order in map(list, permutations(range(clean.ndim))):
            axes = ", ".join(names[-clean.ndim :][order])
            model = pumps(**rest, transitions=form(clean.transpose(order)), axes=axes)
            assert model.digest == pumps(**rest, transitions=clean).digest


def test_rounded_rows_are_rescaled():
    for digits, rescale in ((6, False), (2, True)):
        third = [round(1 / 3, digits)] * 3
        model = pumps(transitions=with_row(third), initial=third, rescale=rescale)
        assert [*model.transitions[1, 0], *model.initial] == pytest.approx([1 / 3] * 6, abs=1e-15)


@pytest.mark.parametrize("row", [[0, 0, 0], [np.nan] * 3, [0.5, 0.7, 0], [1, 0, 0]])
def test_minus_infinity_forbids_an_action_whatever_its_row(row):
    allowed = np.array([[1, 0], [1, 1], [1, 1]])
    model = pumps(rewards=np.where(allowed, R, -np.inf), transitions=with_row(row))
    assert model.digest == pumps(rewards=R * allowed, allowed=allowed).digest


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rewards": R[:, 0]}, "looks like [state]: repeat"),
        ({"rewards": R.T}, "looks like [action, state]: transpose"),
        ({"rewards": P, "horizon": 2}, "[action, state, next]: take the mean"),
        ({"rewards": R - [np.inf, 0]}, "action 0 is always allowed"),
        ({"rewards": R + np.inf}, "is inf, not a finite number"),
        ({"rewards": np.ma.masked_less(R, 0)}, "masked entries"),
        ({"transitions": P.transpose(1, 2, 0)}, "give axes='state,next,action'"),
        ({"transitions": P.transpose(0, 2, 1)}, "its columns do"),
        ({"transitions": P.reshape(6, 3)}, "one row for each state and action"),
        ({"transitions": 100 * P}, "divide each row by its sum"),
        ({"transitions": with_row(0)}, "false in `allowed`"),
        ({"transitions": with_row(0.333)}, "`rescale: true`"),
        ({"transitions": with_row(0.32), "rescale": True}, "sums to 0.96, not 1"),
        ({"transitions": with_row([1, 1e-9, -1e-9])}, "is -1e-09, not a probability"),
        ({"transitions": [P] * 7}, "if that axis lists arms"),
        ({"initial": [25, 0, 75]}, "divide by 100"),
        ({"costs": C[..., ::-1]}, "action 1 is, so list it first"),
        ({"costs": C + 1}, "negate a cost to minimise"),
        ({"senses": ["min"]}, "rewards are always maximised"),
        ({"axes": "s,a,s"}, "expected action, state and next"),
        ({"terminal": [1, 2]}, "terminal has shape (2,); expected [state=3]"),
    ],
)
def test_a_message_says_what_to_change(changes, message):
    with pytest.raises(wcmdp.ModelError, match=re.escape(message)):
        pumps(**changes)


@pytest.mark.filterwarnings("error", "ignore::wcmdp.errors.StartWarning")
def test_a_budget_that_can_never_bind_gets_one_warning_at_the_users_line():
    with pytest.warns(UserWarning, match="'crew' can never bind.*write 10/100") as caught:
        model = pumps(budgets=[10], resources=["crew"])
    assert [warning.filename.endswith("pumps.py") for warning in caught] == [True]
    wcmdp.simulate(model, wcmdp.LPUpdate(), 7, 2)
    assert "10/100" in wcmdp.diagnose(model).explain()[0]
    assert not wcmdp.diagnose(pumps(budgets=[[10], [10], [1.5], [10], [10]])).warnings
    with pytest.warns(UserWarning, match="can never bind unless it is 0.*write 10/100"):
        pumps(budgets=[[10], [10], [0], [10], [10]])
