"""A model keeps its counts, and a draw from them is a model like it."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from tests.wcmdp.estimation.logs import related_types, simulated_log

PAYOFFS = {"rewards": [[0, 0], [1, 1]], "costs": [[[0, 1], [0, 1]]], "budgets": [0.2], "horizon": 3}


def fitted(**options):
    rng = np.random.default_rng(0)
    log = simulated_log(rng, related_types(rng, 3, 2), 30, 5)
    template = wcmdp.Model(np.full((2, 2, 2), 0.5), initial=[1, 0], **PAYOFFS)
    return wcmdp.estimate(log, template, **options).model()


@pytest.mark.parametrize("suffix", ["yaml", "json", "npz"])
@pytest.mark.parametrize("options", [{"type": "type"}, {"prior": 0}, {"prior": 2.5}])
def test_counts_are_kept(tmp_path, suffix, options):
    model, path = fitted(**options), tmp_path / f"m.{suffix}"
    wcmdp.save_model(model, path)
    again = wcmdp.families.file(str(path), horizon=5, budgets=0.1)
    again = pickle.loads(pickle.dumps(replace(again, horizon=3, budgets=[0.2])))
    assert (again.counts == model.counts).all()
    assert wcmdp.draw_model(again, 1).digest == wcmdp.draw_model(model, 1).digest != model.digest
    assert replace(model, counts=None, prior=None, prior_transitions=None).digest == model.digest
    assert suffix != "yaml" or path.read_text().startswith("format_version: 4")


def test_a_draw_differs_in_its_transitions_alone():
    model = fitted(type="type")
    drawn = wcmdp.draw_model(model, 1)
    assert drawn.digest != wcmdp.draw_model(model, 2).digest
    assert (drawn.states, drawn.types) == (model.states, model.types)
    assert replace(drawn, transitions=model.transitions).digest == model.digest


def test_refusals():
    with pytest.raises(wcmdp.ModelError, match="has no counts"):
        wcmdp.draw_model(wcmdp.families.random())
    with pytest.raises(wcmdp.ModelError, match=r"counts has shape \(2, 2, 2, 2\)"):
        replace(fitted(), counts=np.ones((2, 2, 2, 2)))
    with pytest.raises(wcmdp.ModelError, match=r"next=0\] is 0.5, not a count"):
        replace(fitted(), counts=np.full((1, 2, 2, 2), 0.5))
