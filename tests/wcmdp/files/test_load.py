"""Files as people type and save them give the clean model, or a message that says why not."""

import json
from fractions import Fraction

import numpy as np
import pytest
import yaml
from scipy import sparse

from tests.models import PUBLISHED
from wcmdp import Model, ModelError, load_model
from wcmdp.files import yaml_reader

CLEAN = {
    "horizon": 10,
    "initial": [1 / 3, 2 / 3, 0],
    "budgets": [0.25],
    "costs": [[[0, 1], [0, 1], [0, 1]]],
    "rewards": [[3, 2], [0.001, 0], [0, -1]],
    "transitions": [[[0.5, 0.5, 0], [0, 0, 1], [0, 0, 1]], [[1, 0, 0], [1, 0, 0], [0, 1, 0]]],
}
ENTRIES = [(0, 0, 0, 0.5), (0, 0, 1, 0.5), (0, 1, 2, 1), (0, 2, 2, 1)]
ENTRIES += [(1, 0, 0, 1), (1, 1, 0, 1), (1, 2, 1, 1)]


def digest(**changes):
    return Model(**CLEAN | changes).digest


def typed(**changes):
    """The clean model's YAML, one key a line, with some values retyped; None drops a key."""
    return "".join(f"{k}: {v}\n" for k, v in (CLEAN | changes).items() if v is not None)


def entries(states="012", actions="01", form="[{}, {}, {}, {}]"):
    rows = (form.format(actions[a], states[s], states[n], p) for a, s, n, p in ENTRIES)
    return f"[{', '.join(rows)}]"


@pytest.fixture
def load(tmp_path):
    def load(content, name="shop.yaml"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_model(tmp_path / name)

    return load


@pytest.fixture
def fault(load):
    def fault(content, name="shop.yaml"):
        with pytest.raises(ModelError) as caught:
            load(content, name)
        message = str(caught.value)
        assert message.startswith(f"{name}: ") and "\n" not in message
        return message

    return fault


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"format_version": 1, "allowed": "null", "senses": ""},
        {"horizon": "10.0"},
        {"horizon": "010"},
        {"initial": "[1/3, 2 / 3, '0']"},
        {"rewards": "[[+3, 2.], [1e-3, .0], [0, −1]]"},
        {"budgets": "1/4", "senses": "<=", "resources": "crew"},
        {"costs": "[0, 1]"},
        {"costs": "[[0, 1]]"},
        {"costs": "[&row [0, 1], *row, *row]"},
        {"allowed": "[[yes, True], [1, on], [true, 1.0]]"},
        {"transitions": entries()},
        {"transitions": entries(["0.0", "1.0", "2.0"])},
        {"transitions": entries(form="{{action: {}, state: {}, next: {}, probability: {}}}")},
        {"transitions": entries("abc", ["no", "yes"]), "states": [*"abc"], "actions": "[no, yes]"},
        {"transitions": entries(["a", 1, "c"]), "states": "[a, b, c]"},
        {"transitions": entries("123"), "states": "[1, 2, 3]"},
        {"transitions": entries("012"), "states": "[1, 2, 3]"},
        {"transitions": entries(["'2'", "'1'", "'0'"]), "states": "[2, 1, 0]"},
    ],
)
def test_typed_forms_give_the_clean_model(load, changes):
    assert load(typed(**changes)).digest == digest()


def test_as_many_resources_as_states_have_costs_by_resource(load):
    model = load(typed(budgets=[1, 2, 3], costs=[[0, 4], [0, 5], [0, 6]], senses="=="))
    assert model.costs.tolist() == [[[0, 4]] * 3, [[0, 5]] * 3, [[0, 6]] * 3]
    assert model.senses == ("==",) * 3


def test_one_resource_has_costs_by_state(load):
    assert load(typed(costs=[[0, 4], [0, 5], [0, 6]])).costs.tolist() == [[[0, 4], [0, 5], [0, 6]]]


def test_entries_with_epochs_stay_sparse(load):
    rows = [[t, a ^ t, s, n, p] for t in (1, 0) for a, s, n, p in ENTRIES]
    model = load(typed(horizon=2, transitions=rows))
    first = CLEAN["transitions"]
    assert model.digest == digest(horizon=2, transitions=[first, first[::-1]])
    assert sparse.issparse(model.transitions[1][0])


def test_labels_are_the_text_typed(load):
    model = load(typed(states="[1.10,\xa0010, null]", actions="[no, 2024-01-01]", name="1e3"))
    assert model.states == ("1.10", "010", "null")
    assert (model.actions, model.name) == (("no", "2024-01-01"), "1e3")
    text = json.dumps(CLEAN)[:-1] + ', "states": [1.10, 1, false]}'
    assert load(text, "shop.json").states == ("1.10", "1", "false")


def test_nothing_is_evaluated(load):
    model = load(typed(states="['${oc.env:HOME}', _target_, '${horizon}']"))
    assert model.states == ("${oc.env:HOME}", "_target_", "${horizon}")


def test_the_name_defaults_to_the_stem(load):
    assert load(typed(), "Clinic.YML").name == "Clinic"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("name", ["shop.yaml", "shop.json"])
def test_encodings_and_windows_line_ends(load, encoding, name):
    fields = CLEAN | {"states": ["neuf", "usé", "cassé €"]}
    text = json.dumps(fields, ensure_ascii=False, indent=1) if "json" in name else typed(**fields)
    model = load(text.replace("\n", "\r\n").encode(encoding), name)
    assert (model.digest, model.states) == (digest(), ("neuf", "usé", "cassé €"))


def test_a_windows_code_page_is_read_with_a_warning(load):
    with pytest.warns(UnicodeWarning, match="line 7 is not UTF-8"):
        model = load(typed(name="usé €").encode("cp1252"))
    assert (model.digest, model.name) == (digest(), "usé €")


def test_the_python_parser_reads_the_same(load, monkeypatch):
    monkeypatch.setattr(yaml_reader, "_PARSER", yaml.BaseLoader)
    text = typed(transitions=entries(["'2'", "'1'", "'0'"]), states="[2, 1, 0]", allowed="~")
    assert load(text).digest == digest()


def with_entry(row):
    return entries()[:-1] + f", {row}]"


FAULTS = [
    ({"transitions": with_entry("[1, 2, 2, 0.8]")}, "transitions[action=1, state=2] sums to 1.8"),
    ({"transitions": with_entry("[1, 2, 2, 0.8]"), "states": [*"abc"]}, "not 1 (state 'c')"),
    ({"transitions": with_entry("[0, 0, 1, 0]")}, "next=1] is repeated, in entries 1 and 7"),
    ({"transitions": with_entry("[0, 3, 1, 0]")}, "[entry=7].state is '3', which is neither"),
    ({"transitions": with_entry("[0, 1, 1, half]")}, "[entry=7].probability is 'half'"),
    ({"transitions": with_entry("[0, 0, 1, 1, 0]")}, "give every entry an epoch, or none"),
    ({"transitions": with_entry("[0, 1]")}, "transitions[entry=7] is ['0', '1']"),
    ({"transitions": [[0, *row] for row in ENTRIES]}, "no entry for epoch 1"),
    ({"transitions": [[10, *row] for row in ENTRIES]}, "[entry=0].epoch is 10, not an index"),
    ({"transitions": "[{action: 0, state: 0, to: 0, probability: 1}]"}, "has the keys action"),
    ({"transitions": entries(), "states": "[2, 1, 0]"}, "both the label of state 0 and the index"),
    ({"transitions": entries("013"), "states": "[1, 2, 3]"}, "by its label, in quotes"),
    ({"transitions": CLEAN["transitions"][0]}, "a dense array needs three axes"),
    (
        {"transitions": np.swapaxes(CLEAN["transitions"], 0, 1).tolist()},
        "give axes='state,action,next'",
    ),
    ({"rewards": "[[3, 2], [.nan, 0], [0, 1]]"}, "rewards[state=1, action=0] is '.nan'"),
    ({"rewards": "[[3, 2], [NaN, 0], [0, 1]]"}, "rewards[state=1, action=0] is nan"),
    ({"rewards": "[[3, 2], [1/0, 0], [0, 1]]"}, "rewards[state=1, action=0] is '1/0'"),
    ({"rewards": "[[3, 2], [true, 0], [0, 1]]"}, "rewards[state=1, action=0] is 'true'"),
    ({"rewards": "[[3, 2], [0], [0, 1]]"}, "rewards[state=1] has 1 entries"),
    ({"costs": "[0, -1]"}, "action=1] is -1, but a cost cannot be negative"),
    ({"costs": "[1, 1]"}, "action=0] is 1, but action 0 must be free"),
    ({"budgets": "[1, 1]", "costs": "[0, 1]"}, "expected [resource=2, action=2]"),
    ({"budgets": "0,25"}, "is '0,25', not a finite number; use no decimal comma"),
    ({"budgets": "[0,25]"}, "decimal comma in line 3: write 0,25 as 0.25"),
    ({"initial": "[0,5, 0,5, 0]"}, "decimal comma in line 2: write 0,5 as 0.5"),
    ({"transitions": entries().replace("0.5", "0,5")}, "decimal comma in line 6"),
    ({"budgets": None, "budget": 1}, "the key 'budget' is unknown; did you mean 'budgets'?"),
    ({"_target_": "builtins.print"}, "the key '_target_' is unknown"),
    ({"rewards": None}, "rewards is missing"),
    ({"rewards": ""}, "rewards is empty"),
    ({"horizon": None}, "horizon is missing"),
    ({"horizon": "10\nhorizon: 5"}, "the key 'horizon' is repeated, in lines 1 and 2"),
    ({"horizon": 2.5}, "horizon is 2.5, not a whole number"),
    ({"horizon": "1.000"}, "may mean 1 or 1000"),
    ({"horizon": "${n}"}, "horizon is '${n}', not a finite number"),
    ({"horizon": "!!python/object/apply:int [3]"}, "line 1 has the tag !!python/object/apply:int"),
    ({"horizon": "\n\t10"}, "indent with spaces, not tabs"),
    ({"name": "a\x07"}, "line 7 has the control character 0x7"),
    ({"states": "[a, {b: c}, d]"}, "states[1] is {'b': 'c'}; expected text"),
    ({"states": "&self [*self]"}, "the alias *self before its anchor is complete"),
    ({"format_version": 5, "new_key": 1}, "format_version is 5, but this release"),
    ({"name": "a\n---\nname: b"}, "has 2 YAML documents"),
]


@pytest.mark.parametrize(("changes", "message"), FAULTS)
def test_a_fault_is_named_with_its_place(fault, changes, message):
    assert message in fault(typed(**changes))


def test_a_tight_list_is_not_blamed_on_decimal_commas(fault):
    assert "comma" not in fault(typed(costs="[0,1]", initial="[0.5,0.4, 0]"))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("m.json", '{"horizon": 1, "horizon": 2}', "the key 'horizon' is repeated"),
        ("m.json", '{"horizon": 1,\n}', "is not valid JSON"),
        ("m.json", '{"initial": [1/3]}', "put a fraction in quotes"),
        ("m.json", json.dumps(CLEAN | {"initial": [True, 0, 0]}), "initial[state=0] is 'true'"),
        ("m.json", "[1]", "expected the keys transitions"),
        ("m.json", " \n", "is empty"),
        ("m.yaml", "a: 1\nb:\xa02\nc: 3\n", "line 2 has a no-break space"),
        ("m.yaml", "```yaml\na: 1\n```", "at '```yaml'"),
        ("m.yaml", "# to do\n", "is empty"),
        ("m.yaml", "a: [1,\nb: 2\n", "is not valid YAML"),
        ("m.yaml", b"PK\3\4\0\0", "is not a text file"),
        ("m.yaml", "a: 1".encode("utf-16")[:-1], "starts as UTF-16"),
        ("m.npz", "horizon: 1", "is not an NPZ file"),
        ("m.csv", "1,2", "has the suffix '.csv'; choose from .yaml, .yml, .json, .npz"),
    ],
)
def test_a_file_that_holds_no_model(fault, name, content, message):
    assert message in fault(content, name)


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(ModelError, match=r"^gone\.yaml: no such file in "):
        load_model(tmp_path / "gone.yaml")
    with pytest.raises(ModelError, match="is a folder"):
        load_model(tmp_path)


@pytest.mark.skipif(not PUBLISHED.is_dir(), reason="the published instances are not here")
def test_published_instances_load_as_they_are():
    paths = list(PUBLISHED.glob("*.json"))
    assert paths
    for path in paths:
        fields = json.loads(path.read_text())
        fields["initial"] = [float(Fraction(share)) for share in fields["initial"]]  # as "1/12"
        assert load_model(path).digest == Model(**fields).digest
