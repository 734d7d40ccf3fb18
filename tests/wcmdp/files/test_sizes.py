"""Oversized, damaged and pickled files are refused before they cost time or memory."""

import io
import zipfile

import numpy as np
import pytest

from wcmdp import ModelError, load_model, save_model
from wcmdp.files import sizes

ARRAYS = {
    "transitions": [[0, 0, 0, 1], [0, 1, 1, 1], [1, 0, 1, 1], [1, 1, 0, 1]],
    "rewards": [[0, 1], [2, 3]],
    "costs": [0, 1],
    "budgets": 0.5,
    "initial": [1, 0],
    "horizon": 2.0,
}


def npz(folder, **changes):
    np.savez(folder / "m.npz", **ARRAYS | changes)
    return folder / "m.npz"


def test_npz_takes_the_short_forms_and_its_numbers_are_indices(tmp_path):
    model = load_model(npz(tmp_path, states=[1, 0], actions=[b"wait", b"swap"], senses="=="))
    assert (model.states, model.actions, model.senses) == (("1", "0"), ("wait", "swap"), ("==",))
    assert model.transitions[1].toarray().tolist() == [[0, 1], [1, 0]]
    assert model.costs.tolist() == [[[0, 1], [0, 1]]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"states": np.array(["a", "b"], dtype=object)}, "states holds pickled Python objects"),
        ({"rewards": np.ones((2, 2), dtype=complex)}, "rewards has the type complex128"),
        ({"transitions": [[0, 0.5, 0, 1]]}, r"\[entry=0\]\.state is 0\.5, not an index"),
        ({"horizon": 10**6, "rewards": np.zeros((100, 2))}, "at most 50,000,000 variables"),
        ({"budgets": np.ones(10**5), "rewards": np.zeros((10**4, 2))}, "costs would take"),
    ],
)
def test_npz_faults(tmp_path, changes, message):
    with pytest.raises(ModelError, match=message):
        load_model(npz(tmp_path, **changes))


def test_damage_to_an_npz_is_noticed_or_harmless(tmp_path):
    path = npz(tmp_path)
    model = load_model(path)
    save_model(model, path)
    data = path.read_bytes()
    refusals = 0
    for place in np.random.default_rng(0).integers(len(data), size=40):
        for damaged in (data[:place], data[:place] + b"\xff" + data[place + 1 :]):
            path.write_bytes(damaged)
            try:
                assert load_model(path).digest == model.digest
            except ModelError as error:
                assert str(error).startswith("m.npz: ")
                refusals += 1
    assert 40 < refusals < 80  # every cut, and some of the changed bytes


@pytest.mark.parametrize(
    ("key", "message"), [("transitions", "would take 8,000,000,000,000"), ("rewards", "variables")]
)
def test_an_npz_is_judged_by_its_headers(tmp_path, key, message):
    header = io.BytesIO()
    claim = {"descr": "|u1", "fortran_order": False, "shape": (1, 10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "m.npz", "w") as archive:
        archive.writestr(f"{key}.npy", header.getvalue())
    with pytest.raises(ModelError, match=message):
        load_model(tmp_path / "m.npz")


def alias_tower(levels, width):
    rows = (f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * width)}]" for i in range(levels))
    return "a0: &a0 [1]\n" + "\n".join(rows)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.yaml", alias_tower(12, 10), "more than 20,000,000 values"),
        ("m.yaml", alias_tower(30, 1), "more than 16 levels"),
        ("m.yaml", "[" * 17 + "]" * 17, "more than 16 levels"),
        ("m.yaml", "[" * 100_000, "nest"),  # some builds of the parser stop this first
        ("m.json", "[" * 100_000, "more than 16 levels"),
        ("m.json", "[" * 17 + "]" * 17, "more than 16 levels"),
    ],
    ids=[
        "wide aliases",
        "deep aliases",
        "deep YAML",
        "very deep YAML",
        "very deep JSON",
        "deep JSON",
    ],
)
def test_nesting_and_aliases(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(ModelError, match=message):
        load_model(tmp_path / name)


@pytest.mark.parametrize("limit", ["MAX_TEXT_BYTES", "MAX_VALUES"])
@pytest.mark.parametrize("name", ["m.yaml", "m.json"])
def test_what_is_too_large_to_load_is_not_saved(tmp_path, monkeypatch, limit, name):
    model = load_model(npz(tmp_path))
    save_model(model, tmp_path / name)
    monkeypatch.setattr(sizes, limit, 20)
    with pytest.raises(ModelError, match=r"use \.npz"):
        load_model(tmp_path / name)
    with pytest.raises(ModelError, match=r"use \.npz"):
        save_model(model, tmp_path / name)


def test_entries_are_never_made_dense(tmp_path):
    n = 200_000  # 320 GB as a dense matrix
    ring = np.column_stack([np.zeros(n), np.arange(n), (np.arange(n) + 1) % n, np.ones(n)])
    arrays = {"rewards": np.zeros((n, 1)), "initial": np.full(n, 1 / n), "costs": [0]}
    (matrix,) = load_model(npz(tmp_path, transitions=ring, **arrays)).transitions
    assert (matrix.nnz, matrix[n - 1, 0]) == (n, 1)
