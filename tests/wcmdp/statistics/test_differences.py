"""Run as a module, this prints the coverage of differences in docs/statistics.md."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import wcmdp
from wcmdp import families
from wcmdp.statistics import Scale, compare_gaps, rank_policies

FLOOR = wcmdp.LPUpdate()
CASES = {
    "a kink": (families.degenerate_two_state(), 100, FLOOR, wcmdp.LPIndex()),
    "other draws": (families.degenerate_two_state(), 100, FLOOR, wcmdp.OccupationMeasure()),
    "mostly zero": (families.three_state(5), 10, FLOOR, wcmdp.LPIndex()),
    "equally good": (families.three_state(5), 10, wcmdp.Rest(), wcmdp.AtRandom()),
    "far apart": (families.random(3, horizon=4), 10, FLOOR, wcmdp.AtRandom()),
}


@cache
def simulated(case, replicas):
    model, n, *policies = CASES[case]
    value, other_value = (wcmdp.exact_value(model, n, policy) for policy in policies)
    return other_value - value, *(wcmdp.simulate(model, policy, n, replicas) for policy in policies)


def coverage(case, replicas, samples, pool):
    truth, a, b = simulated(case, pool)
    parts = (result.gap[: samples * replicas].reshape(samples, -1) for result in (a, b))
    rows = [compare_gaps([{"a": x, "b": y}], a.scale)[0] for x, y in zip(*parts, strict=True)]
    return np.mean([row["difference_low"] <= truth <= row["difference_high"] for row in rows])


def compared(a, b, unit=1e-3, worst=np.inf):
    return compare_gaps([{"a": np.array(a), "b": np.array(b)}], Scale(0.0, unit, worst))[0]


@pytest.mark.parametrize("case", ["a kink", "mostly zero"])
@pytest.mark.parametrize("replicas", [5, 50])
def test_the_interval_covers_the_exact_difference(case, replicas):
    assert coverage(case, replicas, 400, 20_000) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 400)


def test_symmetric_differences_get_the_paired_t_test():
    rng = np.random.default_rng(0)
    shared, noise = rng.exponential(50, 400), rng.normal(size=200)
    a, b = shared + np.r_[noise, -noise] + 0.1, shared
    row, expected = compared(a, b, unit=1e-9), stats.ttest_rel(a, b)
    assert row["p_value"] == pytest.approx(expected.pvalue)
    assert (row["difference_low"], row["difference_high"]) == pytest.approx(
        tuple(expected.confidence_interval())
    )


def test_the_p_value_agrees_with_the_interval_from_either_side():
    rng, found = np.random.default_rng(1), set()
    for size in rng.integers(2, 80, 200):
        a, b = rng.poisson([[0.9], [0.3]], (2, size)) * 0.01
        row, back = compared(a, b), compared(b, a)
        clear = row["difference_low"] > 0 or row["difference_high"] < 0
        found.add(clear)
        assert (row["p_value"] < 0.05) == clear
        assert (back["difference_low"], back["p_value"]) == (
            -row["difference_high"],
            row["p_value"],
        )
    assert found == {True, False}


def test_equal_policies_leave_room_for_unseen_events():
    gaps = np.random.default_rng(0).random(1000)
    row = compared(gaps, gaps)
    assert (row["difference"], row["p_value"]) == (0, 1)
    assert -row["difference_low"] == row["difference_high"] == pytest.approx(38.5e-6, rel=0.01)
    for size in (1, 3):
        row = compared(gaps[:size], gaps[:size], worst=1.0)
        assert (row["difference_low"], row["difference_high"], row["p_value"]) == (-1, 1, 1)


@pytest.mark.parametrize(
    ("p_values", "ranks"),
    [((0.016, 0.024, 0.049), [1, 2, 3]), ((0.016, 0.026, 0.03), [1, 2, 1]), ((0.02,) * 3, [1] * 3)],
)
def test_ranks_follow_holms_steps(p_values, ranks):
    pairs = [("a", "b", -1.0), ("c", "a", 2.0), ("b", "c", -1.0)]
    standings = rank_policies(
        {"policy": a, "other": b, "difference": difference, "p_value": p_value}
        for (a, b, difference), p_value in zip(pairs, p_values, strict=True)
    )
    assert [standings[name].rank for name in "abc"] == ranks
    assert standings["c"].behind == ("a", "b")[: ranks[2] - 1]


def test_rows_of_several_sizes_are_not_ranked_together():
    with pytest.raises(wcmdp.ModelError, match="one instance and N"):
        rank_policies([compared([1.0, 2.0], [0.0, 0.0])] * 2)


if __name__ == "__main__":
    for name in CASES:
        exact, left, right = simulated(name, 400_000)
        zero = np.mean(np.abs(left.gap - right.gap) < 1e-15)
        shares = (coverage(name, r, min(2000, 400_000 // r), 400_000) for r in (2, 5, 20, 50, 200))
        print(f"| {name} | {exact:.2g} | {zero:.0%} |", *(f"{100 * s:.1f} |" for s in shares))
