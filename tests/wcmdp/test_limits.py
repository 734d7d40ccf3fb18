"""What it means to fit a budget."""

from itertools import pairwise

import numpy as np

from wcmdp import limits


def test_each_stage_accepts_what_the_one_before_it_gives():
    margins = limits.PROPOSED, limits.SPENT, limits.CHECKED, limits.COUNTED
    limit = 10 ** np.random.default_rng(0).uniform(-9, 9, 100)
    for earlier, later in pairwise(margins):
        assert limits.fits(limits.ceiling(limit, earlier) * (1 + 1e-13), limit, True, later).all()
        assert not limits.fits(limits.ceiling(limit, later), limit, False, earlier).any()
    assert limits.fits(29, 100 * 0.29, True) and limits.fits(28, 29, False)
    assert not limits.fits(28, 29, True)
