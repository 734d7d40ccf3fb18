"""A saved model loads unchanged, and saving is all or nothing."""

import errno
import json
import os
from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy import sparse

from wcmdp import Model, ModelError, load_model, save_model

SUFFIXES = [".yaml", ".json", ".npz"]


def random_model(timed=False, is_sparse=False, resources=2, horizon=3, shape=(4, 3)):
    rng = np.random.default_rng(0)
    lead, (states, actions) = (horizon,) * timed, shape
    transitions = rng.random((*lead, actions, states, states)) ** 8
    transitions *= (rng.random(transitions.shape) < 0.5) | np.eye(states, dtype=bool)
    transitions *= (1 + 1e-8) / transitions.sum(axis=-1, keepdims=True)
    active = np.arange(actions) > 0
    return Model(
        transitions=sparse.coo_array(transitions) if is_sparse else transitions,
        rewards=rng.normal(size=(*lead, *shape)) * 10.0 ** rng.integers(-20, 20, shape),
        costs=rng.random((*lead, resources, *shape)) * active,
        budgets=rng.random((*lead, resources)),
        initial=rng.dirichlet(np.ones(states)),
        horizon=horizon,
        allowed=(rng.random((*lead, *shape)) < 0.7) | ~active,
        senses=["==", "<="][:resources],
        name="random",
    )


MODELS = {
    "dense": random_model(),
    "sparse": random_model(is_sparse=True),
    "timed": random_model(timed=True),
    "timed sparse": random_model(timed=True, is_sparse=True),
    "one timed epoch": random_model(timed=True, is_sparse=True, horizon=1),
    "no resources": random_model(resources=0),
    "timed, no resources": random_model(timed=True, resources=0),
    "one of each": random_model(resources=1, shape=(1, 1), is_sparse=True),
    "discount": replace(random_model(), discount=0.9, horizon=None),
    "labels like indices": replace(random_model(is_sparse=True), states=["3", "2", "1", "0"]),
    "awkward labels": replace(
        random_model(is_sparse=True),
        states=["no", "1.10", "", " a: [b], #c "],
        actions=["null", "é\U0001f600\x85\u2028\x7f", "\"'\\"],
        resources=["${x}", "0,5"],
        name="~",
        description="two\r\nlines\t" * 40,
    ),
}


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("case", MODELS)
def test_a_saved_model_loads_unchanged(tmp_path, case, suffix):
    model = MODELS[case]
    save_model(model, tmp_path / f"m{suffix}")
    loaded = load_model(str(tmp_path / f"m{suffix}"))
    for field in ("digest", "states", "actions", "resources", "name", "description"):
        assert getattr(loaded, field) == getattr(model, field)
    assert type(loaded.transitions) is type(model.transitions)


def test_other_readers_see_the_same_values(tmp_path):
    model = replace(MODELS["dense"], budgets=[1e-5, 1e20])
    for suffix in SUFFIXES:
        save_model(model, tmp_path / f"m{suffix}")
    fields = json.loads((tmp_path / "m.json").read_text())
    assert fields == yaml.safe_load((tmp_path / "m.yaml").read_text())
    with np.load(tmp_path / "m.npz") as arrays:
        assert fields == {key: values.tolist() for key, values in arrays.items()}
    assert (fields["format_version"], fields["budgets"]) == (1, [1e-5, 1e20])


def test_format_one_stays_readable(tmp_path):
    """Users hold files like this one. Never edit it."""
    (tmp_path / "m.yaml").write_text(
        'format_version: 1\nstates: ["1", "0"]\nhorizon: 1\ndiscount: 0.5\ninitial: [1, 0]\n'
        'budgets: [1.0e-05]\nsenses: ["=="]\ncosts:\n  - - [0, 1]\n    - [0, 2]\n'
        "rewards:\n  - [1, 2]\n  - [3, 4]\nallowed:\n  - [true, true]\n  - [true, false]\n"
        'transitions:\n  - [0, 0, "1", "0", 1]\n  - [0, 0, "0", "0", 1]\n  - [0, 1, "1", "1", 1]\n'
    )
    expected = Model(
        transitions=[[[[0, 1], [0, 1]], [[1, 0], [0, 1]]]],
        rewards=[[1, 2], [3, 4]],
        costs=[[[0, 1], [0, 2]]],
        budgets=[1e-5],
        initial=[1, 0],
        horizon=1,
        allowed=[[1, 1], [1, 0]],
        senses=["=="],
        discount=0.5,
    )
    assert load_model(tmp_path / "m.yaml").digest == expected.digest


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch, suffix):
    def full_disk(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / f"m{suffix}"
    save_model(MODELS["dense"], path)
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=f"No space left.*m{suffix}"):
        save_model(MODELS["timed"], path)
    assert load_model(path).digest == MODELS["dense"].digest
    assert list(tmp_path.iterdir()) == [path]


def test_an_unknown_suffix_writes_nothing(tmp_path):
    with pytest.raises(ModelError, match=r"^m\.pkl: has the suffix"):
        save_model(MODELS["dense"], tmp_path / "m.pkl")
    assert not any(tmp_path.iterdir())
