"""A fit's record has types, converts to and from the files' keys, and cannot be changed."""

import pickle
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest

import wcmdp
from tests.pipeline.commands import REPOSITORY
from wcmdp.estimation.posterior import posterior_of
from wcmdp.model.evidence import Evidence

RELEASED_FITS = REPOSITORY / "tests/release/0.3.0/models"
KINDS = {"counts": "CountsPosterior", "gaps": "RefitsPosterior", "hidden": "MixturePosterior"}


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


@pytest.fixture
def model(kind):
    loaded = wcmdp.load_model(RELEASED_FITS / f"{kind}.yaml")
    return loaded.underlying or loaded


def arrays_in(value):
    if isinstance(value, np.ndarray):
        yield value
    elif is_dataclass(value):
        for field in fields(value):
            yield from arrays_in(getattr(value, field.name))


def test_each_kind_of_fit_has_its_posterior(model, kind):
    posterior = posterior_of(model.evidence)
    assert type(posterior).__name__ == KINDS[kind]
    rng = np.random.default_rng(0)
    first, second = (posterior.draw_transitions(rng) for _ in range(2))
    assert first.shape == model.counts.shape
    assert first.sum(axis=-1) == pytest.approx(1, abs=1e-12)
    assert not np.array_equal(first, second)


def test_the_record_keeps_every_key_of_a_file(model, kind):
    with np.load(RELEASED_FITS / f"{kind}.npz") as file:
        stored = {key: file[key].ravel().tolist() for key in file if key.startswith("from_log.")}
    viewed = {f"from_log.{key}": np.ravel(value).tolist() for key, value in model.from_log.items()}
    assert list(viewed.items()) == list(stored.items())


def test_neither_the_argument_nor_the_view_can_change_a_model(model):
    argument = pickle.loads(pickle.dumps(model.from_log))
    copy = replace(model, from_log=argument)
    argument["epochs"] += 1
    argument["doubts"].append("changed")
    view = copy.from_log
    view["doubts"].append("changed")
    del view["options"]
    with pytest.raises(ValueError, match="read-only"):
        view["epochs"] += 1
    np.testing.assert_equal(copy.from_log, model.from_log)


def test_arrays_are_read_only_after_pickling_too(model):
    for evidence in (model.evidence, pickle.loads(pickle.dumps(model.evidence))):
        arrays = [*arrays_in(evidence), evidence.absorbing, evidence.observations]
        assert len(arrays) > 5
        assert not any(values.flags.writeable for values in arrays)


def test_evidence_as_release_0_3_0_pickled_it(model):
    names = ("counts", "prior", "prior_transitions", "from_log")
    state = pickle.loads(pickle.dumps({name: getattr(model, name) for name in names}))
    earlier = object.__new__(Evidence)
    earlier.__setstate__(state)
    assert earlier.digest == model.evidence.digest
    assert not any(values.flags.writeable for values in arrays_in(earlier))
    np.testing.assert_equal(earlier.from_log, model.from_log)


def test_the_format_says_how_the_log_was_read():
    log = {"id": [1, 1, 1], "week": [0, 2, 4], "iri": [0.5, 1.5, 2.5]}
    columns = {"arm": "id", "epoch": "week", "state": "iri", "action": None}
    log_format = wcmdp.estimate(log, **columns, bins=[1, 2], step=2).record.log_format
    assert log_format.columns == (("id",), ("week",), ("iri",), (), (), ())
    assert log_format.options.by_name() == {"recorded": "before", "gaps": "skip", "step": "2"}
    assert (log_format.bins, log_format.absorbing) == ((1, 2), (2,))


@pytest.mark.parametrize(
    ("from_log", "message"),
    [
        ({"doubt": []}, "keys among doubts"),
        ({"options": ["gaps"]}, "options has 'gaps'; expected NAME=VALUE"),
        ({"absorbing": [2]}, "not an index"),
        ({"draws": np.ones((1, 8))}, "rows that sum to 1"),
        ({"class_counts": [2]}, "has class_counts, so it needs blend"),
    ],
)
def test_refusals(from_log, message):
    with pytest.raises(wcmdp.ModelError, match=message):
        replace(wcmdp.families.two_state(), counts=np.ones((1, 2, 2, 2)), from_log=from_log)
