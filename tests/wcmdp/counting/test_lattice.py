import numpy as np
import pytest

from wcmdp.counting import lattice


@pytest.mark.parametrize(("left", "right", "boxes"), [(0, 3, 3), (2, 3, 4), (4, 1, 1), (5, 5, 2)])
def test_the_rank_of_a_sum_is_its_place_among_the_compositions(left, right, boxes):
    first, second, both = (lattice.compositions(m, boxes) for m in (left, right, left + right))
    assert len(np.unique(both, axis=0)) == lattice.count(left + right, boxes)
    assert (both[lattice.ranks_of_sums(first, second)] == first[:, None] + second).all()


def test_the_populations_of_several_types_stand_in_the_order_of_their_ranks():
    types = lattice.Lattice(boxes=(3, 1, 2))
    populations = types.points((2, 4, 3))
    assert len(np.unique(populations, axis=0)) == types.size((2, 4, 3)) == 6 * 1 * 4
    assert types.ranks(populations).tolist() == list(range(24))
