import numpy as np

from wcmdp.arrays import widened


def test_short_floats_are_read_as_they_print():
    rng = np.random.default_rng(0)
    values = np.r_[rng.normal(size=40_000) * 10.0 ** rng.integers(-20, 12, 40_000), 0, 0.29, np.inf]
    short = np.r_[values, rng.random(20_000).round(3)].astype(np.float32)
    assert np.array_equal(widened(short), short.astype(str).astype(float))
