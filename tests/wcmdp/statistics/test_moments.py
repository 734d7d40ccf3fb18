import math
import pickle
import statistics

import numpy as np
import pytest

from wcmdp.statistics.moments import Moments


def test_it_agrees_with_the_textbook_formulas():
    values = np.random.default_rng(0).exponential(size=500) - 0.3
    moments, centred = Moments.of(values), values - values.mean()
    assert (moments.count, moments.min, moments.max) == (500, values.min(), values.max())
    assert moments.mean == statistics.mean(values.tolist())
    assert moments.se == pytest.approx(values.std(ddof=1) / math.sqrt(500), rel=1e-12)
    assert moments.jump == pytest.approx((centred**3).sum() / (centred**2).sum(), rel=1e-12)


def test_blocks_and_their_order_change_no_bit():
    rng = np.random.default_rng(1)
    values = rng.normal(size=1000) * 10.0 ** rng.integers(-30, 30, 1000)
    values[:3] = 0.0, 5e-324, -1e100
    for blocks in (2, 7, 1000):
        parts = map(Moments.of, np.array_split(rng.permutation(values), blocks))
        assert sum(parts, Moments()) == Moments.of(values)


def test_the_sign_of_zero_does_not_depend_on_the_order():
    plus, minus = Moments.of(np.array([0.0])), Moments.of(np.array([-0.0]))
    assert repr(plus + minus) == repr(minus + plus)


def test_a_tiny_spread_survives_a_large_mean():
    spread = np.random.default_rng(2).integers(0, 100, 1000) ** 2 * 2.0**-50
    near, far = Moments.of(spread), Moments.of(1 + spread)
    assert (far.se, far.jump) == (near.se, near.jump)


def test_equal_values_have_no_error():
    moments = Moments.of(np.full(7, 0.1)) + Moments.of(np.full(3, 0.1))
    assert (moments.mean, moments.se, moments.jump) == (0.1, 0.0, 0.0)


def test_one_value_has_no_standard_error_and_none_has_no_mean():
    assert math.isnan(Moments.of(np.array([2.0])).se)
    assert Moments.of(np.array([])) == Moments()
    assert math.isnan(Moments().mean)


def test_it_pickles_small():
    moments = Moments.of(np.random.default_rng(3).random(10_000))
    assert pickle.loads(pickle.dumps(moments)) == moments
    assert len(pickle.dumps(moments)) < 1000


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_a_value_that_is_not_finite_is_named(bad):
    with pytest.raises(ValueError, match=rf"values\[1\] is {bad}"):
        Moments.of(np.array([1.0, bad]))
