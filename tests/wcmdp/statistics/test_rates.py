"""Run as a module, this prints the table of rate fits in docs/statistics.md."""

import math
from dataclasses import astuple

import numpy as np
import pytest

from tests.closed_forms import sample_two_state_gaps
from wcmdp.statistics.intervals import gap_interval
from wcmdp.statistics.moments import Moments
from wcmdp.statistics.rates import fit_arrays

# The true exponent, and the gap as a function of N and of a uniform sampler.
SMOOTH = {
    "1/√N": (-0.5, lambda n, u: n**-0.5),
    "1/N": (-1, lambda n, u: 1 / n),
    "1/√N + b/N": (-0.5, lambda n, u: n**-0.5 + u(-1.5, 8) / n),
    "1/N + b·exp(−cN)": (-1, lambda n, u: 1 / n + u(0, 1) * np.exp(-u(0.05, 0.2) * n)),
    "1/(N + b)": (-1, lambda n, u: 1 / (n + u(10, 60))),
    "flat, then 1/√N": (-0.5, lambda n, u: np.maximum(n, u(20, 80)) ** -0.5),
}
ZIGZAG = {
    "uniform(0.3, 1)/N": (-1, lambda n, u: u(0.3, 1, len(n)) / n),
    "frac(bN)/N": (-1, lambda n, u: n * u() % 1 / n),
    "(frac(bN) + frac(cN))/N": (-1, lambda n, u: (n * u() % 1 + n * u() % 1) / n),
    "one of 0, …, 4 over N": (-1, lambda n, u: np.floor(u(0, 5, len(n))) / n),
}
NO_POWER = {
    "constant": (None, lambda n, u: n**0),
    "1/√N + plateau": (None, lambda n, u: n**-0.5 + u(1, 4) * n[-1] ** -0.5),
    "1/N + plateau": (None, lambda n, u: 1 / n + u(1, 4) / n[-1]),
    "exp(−cN)/N": (None, lambda n, u: np.exp(-u(4, 10) * n / n[-1]) / n),
}
CURVES = SMOOTH | ZIGZAG | NO_POWER


def doubling(cells, first=20):
    return first * 2 ** np.arange(cells)


def noisy_cells(n, gap, noise, rng):
    mean, se = gap * (1 + noise * rng.normal(size=len(n))), gap * noise
    return n, mean, se, mean - 1.96 * se, mean + 1.96 * se


def synthetic_fits(name, n, trials):
    rng = np.random.default_rng([len(n), *name.encode()])
    noises = np.full(trials, 0.002) if name in ZIGZAG else rng.uniform(0.02, 0.1, trials)
    gap = CURVES[name][1]
    return [fit_arrays(*noisy_cells(n, gap(n, rng.uniform), noise, rng)) for noise in noises]


def two_state_fit(budget, ns, replicas, seed=0):
    rng, cells = np.random.default_rng(seed), []
    for n in map(int, ns):
        values, counts = np.unique(
            sample_two_state_gaps(budget, n, replicas, rng), return_counts=True
        )
        gaps = sum(map(repeated, values, map(int, counts)), Moments())
        cells.append((n, gaps.mean, gaps.se, *gap_interval(gaps, 1 / n)))
    return fit_arrays(*np.array(cells).T)


def repeated(value, count):
    """The moments of `count` equal values, without the time to sum them."""
    one = Moments.of(np.array([value]))
    return Moments(count, value, value, count * one.total, count * one.squares, count * one.cubes)


def share(rates, regime):
    return np.mean([rate.regime == regime for rate in rates])


def covers(rate, exponent):
    return rate.exponent_low <= exponent <= rate.exponent_high


@pytest.mark.parametrize("seed", range(5))
def test_the_degenerate_example_falls_as_one_over_root_n(seed):
    rate = two_state_fit(0.5, doubling(10), 2000, seed)
    assert rate.exponent == pytest.approx(-0.5, abs=0.05)
    assert covers(rate, -0.5) and rate.exponent_high - rate.exponent_low < 0.1
    assert rate.constant * 1000**rate.exponent == pytest.approx(0.19947 / 1000**0.5, rel=0.05)


def test_a_slow_approach_to_root_n_keeps_it_in_the_interval():
    """LP-update on scarce, fair screening. From N = 10⁶ to 10⁹ its gap is 0.0049 / √N."""
    n = doubling(10)
    mean = np.array([0.169, 0.195, 0.201, 0.223, 0.238, 0.278, 0.329, 0.405, 0.499, 0.65]) / n
    assert covers(fit_arrays(n, mean, 0.01 * mean, 0.98 * mean, 1.02 * mean), -0.5)


@pytest.mark.parametrize("cells", [4, 7])
@pytest.mark.parametrize("replicas", [100, 2000])
def test_a_rounding_loss_falls_as_one_over_n(cells, replicas):
    rate = two_state_fit(0.3, doubling(cells, 100) + 2, replicas)
    assert rate.exponent == pytest.approx(-1, abs=0.05)
    assert (rate.points, rate.n_min, rate.decay) == (cells, 102, None)


@pytest.mark.parametrize("seed", range(3))
def test_perfect_rounding_is_exponential(seed):
    rate = two_state_fit(0.3, range(10, 90, 10), 200_000, seed)
    assert (rate.regime, rate.exponent) == ("exponential", None)
    assert 0.08 < rate.decay < 0.14  # the closed form falls by 0.103 an arm from N = 50 to 80


@pytest.mark.parametrize("cells", [3, 4, 11])
@pytest.mark.parametrize("replicas", [200, 2000, 50_000])
def test_a_gap_that_vanishes_is_never_a_power_law(cells, replicas):
    for seed in range(3):
        assert two_state_fit(0.3, doubling(cells, 10), replicas, seed).regime != "power"


@pytest.mark.parametrize("name", SMOOTH | ZIGZAG)
def test_the_interval_covers_the_asymptotic_exponent(name):
    trials, exponent = 40, CURVES[name][0]
    rates = synthetic_fits(name, doubling(8), trials)
    misses = sum(rate.regime == "power" and not covers(rate, exponent) for rate in rates)
    assert misses < 0.05 * trials + 3 * math.sqrt(0.05 * 0.95 * trials)
    assert share(rates, "exponential") == 0
    assert share(rates, "power") > (0.9 if name in SMOOTH else 0.5)


def test_a_sawtooth_on_evenly_spaced_n_is_not_exponential():
    assert share(synthetic_fits("frac(bN)/N", np.arange(10, 90, 10), 100), "exponential") == 0


@pytest.mark.parametrize(
    ("gap", "note"),
    [(lambda n: n**0, "not shown to keep falling"), (lambda n: n**0.3, "not shown to keep falling"),
     (lambda n: 0.02 + n**-0.5, "level off"), (lambda n: 0.0005 + 1 / n, "level off")],
)  # fmt: skip
def test_a_gap_that_does_not_close_is_undetermined(gap, note):
    n = doubling(8)
    rate = fit_arrays(*noisy_cells(n, gap(n), 0.02, np.random.default_rng(0)))
    assert (rate.regime, rate.exponent, rate.constant) == ("undetermined", None, None)
    assert note in rate.note


def test_a_power_law_that_takes_over_is_not_exponential():
    n = doubling(6, 10)
    cells = noisy_cells(n, 1e-3 / n + np.exp(-0.1 * n), 0.02, np.random.default_rng(0))
    assert fit_arrays(*cells).regime != "exponential"


@pytest.mark.parametrize("exponent", [-0.25, -0.75, -2])
def test_exponents_outside_the_theory_are_found(exponent):
    n = doubling(8)
    rate = fit_arrays(*noisy_cells(n, n ** float(exponent), 0.02, np.random.default_rng(0)))
    assert covers(rate, exponent) and rate.exponent_high - rate.exponent_low < 0.1


def test_an_imprecise_cell_counts_for_little():
    n, noise = doubling(6), np.r_[np.full(5, 0.01), 0.4]
    mean = np.r_[np.ones(5), 2] / n
    rate = fit_arrays(n, mean, noise * mean, mean * (1 - 2 * noise), mean * (1 + 2 * noise))
    assert rate.exponent == pytest.approx(-1, abs=0.01)


def test_order_and_scale_do_not_matter():
    n, rng = doubling(7), np.random.default_rng(0)
    cells = np.array(noisy_cells(n, 1 / n, 0.05, rng))
    rate = fit_arrays(*cells)
    assert rate.regime == "power"  # or it would have no exponent to compare
    assert fit_arrays(*cells[:, rng.permutation(7)]) == rate
    assert astuple(fit_arrays(n, *cells[1:] * 1e-6))[1:4] == pytest.approx(astuple(rate)[1:4])


@pytest.mark.parametrize("cells", [0, 1, 2, 3])
def test_three_cells_are_the_fewest(cells):
    n = doubling(cells)
    rate = fit_arrays(n, 1 / n, np.full(cells, np.nan), 0.99 / n, 1.01 / n)
    assert (rate.regime, rate.points) == ("power" if cells == 3 else "undetermined", cells)


def test_round_off_and_single_replicas_are_not_fitted():
    n = doubling(6)
    mean = 1e-9 / n
    assert fit_arrays(n, mean, 0 * mean, 0.9 * mean, 0.01 / n).points == 0
    assert fit_arrays(n, 1 / n, np.nan * n, 0 * n, np.inf * n).points == 0


if __name__ == "__main__":
    for name, (exponent, _) in CURVES.items():
        columns = []
        for cells in (5, 7, 10):
            rates = synthetic_fits(name, doubling(cells), 1000)
            powers = [rate for rate in rates if rate.regime == "power"]
            columns.append(f"{100 * share(rates, 'power'):.0f}")
            if exponent is not None:
                covered = np.mean([covers(rate, exponent) for rate in powers])
                width = np.median([rate.exponent_high - rate.exponent_low for rate in powers])
                columns[-1] += f", {100 * covered:.0f}, ±{width / 2:.2f}"
            if share(rates, "exponential"):
                columns[-1] += f" (exponential: {100 * share(rates, 'exponential'):.1f})"
        print(name, *columns, sep=" | ")
    rates = [two_state_fit(0.5, doubling(10), 2000, seed) for seed in range(200)]
    print("b = 0.5:", sum(abs((rate.exponent or 0) + 0.5) < 0.05 for rate in rates), "of 200")
    rates = [two_state_fit(0.3, range(10, 90, 10), 200_000, seed) for seed in range(200)]
    print("b = 0.3:", sum(rate.regime == "exponential" for rate in rates), "of 200")
