"""Run as a module, this prints the coverage tables of docs/statistics.md."""

import math

import numpy as np
import pytest

from tests.closed_forms import sample_two_state_gaps, two_state_gap
from wcmdp.statistics.intervals import ENOUGH_REPLICAS, gap_interval, precise_enough
from wcmdp.statistics.moments import Moments


def coverage(budget, n, replicas, trials, precision=None, cap=20_000):
    """The share of intervals that hold the true gap, doubling the replicas if given a precision."""
    rng, truth, hits = np.random.default_rng([n, replicas]), two_state_gap(budget, n), 0
    for _ in range(trials):
        gaps = Moments.of(sample_two_state_gaps(budget, n, replicas, rng))
        while precision and 2 * gaps.count <= cap and not precise_enough(gaps, 1 / n, precision):
            gaps += Moments.of(sample_two_state_gaps(budget, n, gaps.count, rng))
        low, high = gap_interval(gaps, 1 / n)
        hits += low <= truth <= high
    return hits / trials


def tolerance(trials):
    return 3 * math.sqrt(0.95 * 0.05 / trials)


@pytest.mark.parametrize(
    ("budget", "n", "gap"),
    [(0.5, 10, 0.0615234375), (0.5, 100, 0.0198973093), (0.3, 12, 0.1018920898),
     (0.3, 1002, 0.0011976048), (0.29, 100, 9.88e-8)],
)  # fmt: skip
def test_the_closed_form_has_the_known_values(budget, n, gap):
    assert two_state_gap(budget, n) == pytest.approx(gap, abs=1e-10)


@pytest.mark.parametrize(("n", "replicas"), [(100, 20), (10, 200), (10_000, 50)])
def test_skewed_gaps_are_covered_about_95_percent_of_the_time(n, replicas):
    assert coverage(0.5, n, replicas, 600) == pytest.approx(0.96, abs=tolerance(600))


@pytest.mark.parametrize(
    ("budget", "n", "replicas"),
    [(0.3, 12, 50), (0.3, 20, 100), (0.3, 40, 500), (0.45, 400, 200), (0.48, 4000, 200)],
)
def test_rare_events_are_covered(budget, n, replicas):
    assert coverage(budget, n, replicas, 400) > 0.95 - tolerance(400)


@pytest.mark.parametrize("replicas", [2, 3, 5, 10])
def test_a_handful_of_replicas_is_covered(replicas):
    assert coverage(0.5, 10_000, replicas, 400) > 0.95 - tolerance(400)


def test_one_replica_bounds_nothing():
    assert gap_interval(Moments.of(np.array([0.3])), 0.01) == (0.0, math.inf)


@pytest.mark.parametrize("gap", [0.0, -1e-17, 1e-17, 0.012])
@pytest.mark.parametrize("round_off", [0.0, 1e-17])
def test_equal_gaps_leave_room_for_unseen_events(gap, round_off):
    values = gap + round_off * np.random.default_rng(0).normal(size=1000)
    low, high = gap_interval(Moments.of(values), 0.01)
    assert 0 <= low <= max(gap, round_off)
    assert high - gap == pytest.approx(38.5 * 0.01 / 1000, rel=0.01)


def test_equal_gaps_leave_room_for_rare_smaller_ones():
    low, _ = gap_interval(Moments.of(np.ones(100)), 1.0)
    assert 0.9 < low < 0.025 ** (1 / 100)


def test_the_interval_scales_with_the_rewards():
    gaps = sample_two_state_gaps(0.3, 12, 200, np.random.default_rng(0))
    scaled = gap_interval(Moments.of(gaps * 1e-6), 1e-6 / 12)
    assert np.multiply(scaled, 1e6) == pytest.approx(gap_interval(Moments.of(gaps), 1 / 12))


@pytest.mark.parametrize(("budget", "n", "precision"), [(0.5, 100, 0.2), (0.3, 12, 0.05)])
def test_stopping_at_a_precision_keeps_the_coverage(budget, n, precision):
    assert coverage(budget, n, 10, 400, precision) > 0.95 - tolerance(400)


def test_a_tiny_sample_or_a_zero_gap_is_never_precise_enough():
    assert not precise_enough(Moments.of(np.ones(ENOUGH_REPLICAS - 1)), 1e-6, 0.5)
    assert precise_enough(Moments.of(np.ones(ENOUGH_REPLICAS)), 1e-6, 0.5)
    assert not precise_enough(Moments.of(np.zeros(10_000)), 1e-6, 0.5)


if __name__ == "__main__":
    cells = [(0.5, 10), (0.5, 100), (0.5, 10**4), (0.5, 10**6), (0.3, 12), (0.3, 40), (0.48, 4000)]
    for cell in cells:
        shares = [coverage(*cell, replicas, 4000) for replicas in (2, 5, 20, 50, 200, 1000)]
        print(*cell, *(f"{100 * share:.1f}" for share in shares), sep=" | ")
    for cell in [(0.5, 10), (0.5, 10**4), (0.3, 12)]:
        shares = [coverage(*cell, 10, 2000, precision) for precision in (0.5, 0.2, 0.1, 0.05)]
        print(*cell, *(f"{100 * share:.1f}" for share in shares), sep=" | ")
