"""`axes`, `terminal`, `rescale` and −∞ in files, budgets from outside, and hints on pasted text."""

import re

import numpy as np
import pytest

import wcmdp
from wcmdp import families

TEXT = """\
horizon: 2
initial: [1, 0]
budgets: 0.5
costs: [0, 1]
rewards: [[1, 3], [0, 0]]
transitions: [[[1, 0], [0.5, 0.5]], [[0, 1], [0.25, 0.75]]]
"""


@pytest.fixture
def load(tmp_path):
    def load(text, **overrides):
        (tmp_path / "m.yaml").write_text(text)
        return families.file(str(tmp_path / "m.yaml"), **overrides)

    return load


def test_axes_order_matrices_and_entries(load):
    head = TEXT.partition("transitions")[0] + "axes: [state, action, next]\ntransitions: "
    entries = "[[0,0,0,1], [0,1,1,1], [1,0,0,.5], [1,0,1,.5], [1,1,0,.25], [1,1,1,.75]]"
    for typed in (entries, "[[[1, 0], [0, 1]], [[0.5, 0.5], [0.25, 0.75]]]"):
        assert load(head + typed).digest == load(TEXT).digest


@pytest.mark.parametrize("typed", ["-inf", "-.inf", "-.Inf", "-Infinity", "'−∞'"])
def test_minus_infinity_forbids(load, typed):
    assert load(TEXT.replace("3]", f"{typed}]")).allowed.tolist() == [[True, False], [True, True]]


def test_rescale_is_asked_for(load):
    printed = TEXT.replace("[0.5, 0.5]", "[0.49, 0.49]")
    with pytest.raises(wcmdp.ModelError, match=r"sums to 0\.98, not 1"):
        load(printed)
    assert load(printed + "rescale: yes").digest == load(TEXT).digest


@pytest.mark.parametrize("suffix", ["yaml", "json", "npz"])
def test_only_a_terminal_reward_needs_format_2(load, tmp_path, suffix):
    for line, version in (("terminal: [4, 0]", 2), ("rescale: true\naxes: action,state,next", 1)):
        model, path = load(TEXT + line), tmp_path / f"saved.{suffix}"
        wcmdp.save_model(model, path)
        assert wcmdp.load_model(path).digest == model.digest
        found = np.load(path)["format_version"] if suffix == "npz" else path.read_text()
        assert int(re.search(r"\d", str(found))[0]) == version
    assert wcmdp.relax(load(TEXT + "terminal: [4, 0]", budgets=0)).value == 6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("budgets", [0.1, [0.1], "10/100", ["1/10"]])
def test_budgets_are_replaced_and_the_files_own_get_no_warning(load, budgets):
    assert load(TEXT.replace("s: 0.5", "s: 10"), budgets=budgets).budgets.tolist() == [0.1]
    with pytest.raises(wcmdp.ModelError, match=r"expected \[resource=1\]"):
        load(TEXT, budgets=[0.1, 0.2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"```yaml\n{TEXT}```", "line 1 is a Markdown fence"),
        (f"Here it is:\n```\n{TEXT}```", "line 2 is a Markdown fence"),
        (TEXT.replace("horizon: ", "horizon:\xa0"), "line 1 has a no-break space"),
        (TEXT + "name:\xa0mine", "line 7 has a no-break space"),
        (TEXT + "sense: min", "negate costs that are to be minimised, and leave this key out$"),
        (TEXT + "sense: ==", "did you mean 'senses'"),
        (TEXT + "remarks: none", "unknown; the keys are"),
        (TEXT + "final_reward: [1, 2]", "did you mean 'terminal'"),
        (TEXT + "gamma: 0.9", "did you mean 'discount'"),
        (TEXT + "rescale: maybe", "not true or false"),
        (TEXT.replace("[[1, 3], [0, 0]]", "[1, 0]"), r"looks like \[state\]"),
    ],
)
def test_a_message_says_what_to_change(load, text, message):
    with pytest.raises(wcmdp.ModelError, match=message):
        load(text)


def test_an_error_in_a_types_entries_leaves_its_labels_as_they_are(tmp_path):
    (path := tmp_path / "m.yaml").write_text(
        "types: [a, b]\nstates: [x]\nactions: [p, q]\nrewards: [[0, 1]]\ncosts: [0, 1]\n"
        "budgets: 0.5\ninitial: [1]\nhorizon: 2\ntransitions: [[a, p, x, an epoch, 1]]"
    )
    with pytest.raises(wcmdp.ModelError, match="next is 'an epoch', which is neither"):
        wcmdp.load_model(path)
