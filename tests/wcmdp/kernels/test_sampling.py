import numpy as np
import pytest
from scipy import stats

from wcmdp.kernels.simulation.binomial import binomial
from wcmdp.kernels.simulation.hypergeometric import hypergeometric
from wcmdp.kernels.simulation.sampling import new_streams

DRAWS = 30_000


def assert_follows(sample, law):
    edges = np.unique(law.ppf(np.linspace(0.002, 0.998, 40)))
    chances = np.diff([0, *law.cdf(edges), 1])
    seen = np.bincount(np.searchsorted(edges, sample), minlength=len(chances))
    possible = chances > 1e-12
    assert not seen[~possible].any()
    expected = chances[possible] / chances[possible].sum() * len(sample)
    assert stats.chisquare(seen[possible], expected).pvalue > 1e-4


@pytest.mark.parametrize(
    ("n", "p"),
    [(1, 0.3), (19, 0.5), (20, 0.5), (100, 0.099), (100, 0.93), (700, 0.4), (10**8, 3e-8),
     (10**8, 0.37), (10**9, 0.5)],
)  # fmt: skip
def test_binomial_law(n, p):
    (stream,) = new_streams(0, n, 0, 1)
    assert_follows([binomial(stream, n, p) for _ in range(DRAWS)], stats.binom(n, p))


@pytest.mark.parametrize(
    ("good", "bad", "draws"),
    [(1, 1, 1), (1, 50, 25), (2, 3, 4), (7, 9, 8), (40, 5, 30), (3, 10**4, 10), (900, 400, 650)],
)
def test_hypergeometric_law(good, bad, draws):
    (stream,) = new_streams(1, good, 0, 1)
    sample = [hypergeometric(stream, good, bad, draws) for _ in range(DRAWS)]
    assert_follows(sample, stats.hypergeom(good + bad, good, draws))


def test_hypergeometric_law_of_a_huge_population():
    good, bad, draws = 3 * 10**8, 6 * 10**8, 4 * 10**8
    (stream,) = new_streams(2, 1, 0, 1)
    sample = [hypergeometric(stream, good, bad, draws) for _ in range(DRAWS)]
    assert_follows(sample, stats.norm(draws / 3, np.sqrt(draws * 2 / 9 * 5 / 9)))


def test_a_stream_is_numpys_sfc64():
    (stream,) = new_streams(3, 10, 0, 1)
    twin = np.random.SFC64()
    twin.state = twin.state | {"state": {"state": stream.copy()}}
    binomial(stream, 1, 0.3)  # one uniform draw
    twin.random_raw()
    assert np.array_equal(stream, twin.state["state"]["state"])


def test_a_replicas_stream_depends_on_seed_size_and_index_alone():
    assert np.array_equal(new_streams(5, 20, 0, 9)[4:7], new_streams(5, 20, 4, 3))
    streams = [new_streams(seed, n, 0, 3) for seed in (0, 1) for n in (1, 2)]
    assert len(np.unique(streams)) == 4 * 3 * 4
