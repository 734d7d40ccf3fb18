"""Expanded states, and the evidence that a model carries."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from tests.models import awkward_model, reference_value
from wcmdp import families
from wcmdp.model.transforms.held import with_held

MODELS = [*map(awkward_model, range(8)), replace(families.heterogeneous(3), terminal=range(9))]


@pytest.mark.parametrize("model", MODELS)
def test_an_expanded_model_is_whole_and_its_barred_arms_rest_once(model):
    rng = np.random.default_rng(0)
    barred = rng.integers(3, size=model.n_states) + (np.arange(model.n_states) == 0)
    held = np.outer(barred, np.arange(model.n_actions) == 0)
    wider, originals, *_ = with_held(model, 0, 0 * barred, held)
    assert replace(wider).digest == wider.digest  # its public fields pass the checks, and agree
    assert wider.types == model.types and len(originals) == model.n_states

    allowed = np.broadcast_to(model.allowed, (model.horizon, *model.allowed.shape[-2:])).copy()
    allowed[0, :, 1:] = False
    resting = replace(model, allowed=allowed, initial=barred / barred.sum())
    assert wcmdp.relax(wider).value == pytest.approx(reference_value(resting))


def test_the_evidence_survives_copies_and_stays_immutable():
    counts = np.ones((1, 2, 2, 2))
    model = replace(families.two_state(), counts=counts, prior=2)
    for copy in (replace(model, budgets=[0.1]), pickle.loads(pickle.dumps(model))):
        assert copy.evidence.digest == model.evidence.digest and not copy.counts.flags.writeable
    others = replace(model, prior=3), replace(model, counts=2 * counts)
    assert len({m.evidence.digest for m in (model, *others)}) == 3

    earlier = object.__new__(wcmdp.Model)  # as release 0.2.0 pickled it
    state = {key: value for key, value in vars(model).items() if key != "evidence"}
    earlier.__setstate__(state | {"counts": model.counts, "prior": 2.0, "prior_transitions": None})
    assert earlier.evidence.digest == model.evidence.digest
