"""Expanded states, the evidence that a model carries, and what it means to fit a budget."""

import pickle
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import wcmdp
from tests.models import awkward_model, reference_value
from wcmdp import families, limits
from wcmdp.model.transforms.barred import with_barred

MODELS = [*map(awkward_model, range(8)), replace(families.heterogeneous(3), terminal=range(9))]


@pytest.mark.parametrize("model", MODELS)
def test_an_expanded_model_is_whole_and_its_barred_arms_rest_once(model):
    rng = np.random.default_rng(0)
    barred = rng.integers(3, size=model.n_states) + (np.arange(model.n_states) == 0)
    wider, own = with_barred(model, 0 * barred, barred)
    assert replace(wider).digest == wider.digest  # its public fields pass the checks, and agree
    assert wider.types == model.types and own.sum() == model.n_states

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


def test_each_stage_accepts_what_the_one_before_it_gives():
    margins = limits.PROPOSED, limits.SPENT, limits.CHECKED, limits.COUNTED
    limit = 10 ** np.random.default_rng(0).uniform(-9, 9, 100)
    for earlier, later in pairwise(margins):
        assert limits.fits(limits.ceiling(limit, earlier) * (1 + 1e-13), limit, True, later).all()
        assert not limits.fits(limits.ceiling(limit, later), limit, False, earlier).any()
    assert limits.fits(29, 100 * 0.29, True) and limits.fits(28, 29, False)
    assert not limits.fits(28, 29, True)
