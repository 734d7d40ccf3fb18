"""The interval of a mean over seeds."""

import math

import pytest

from pipeline.analysis.pooling import SweptCell, pool
from pipeline.analysis.swept import Parameter

MODEL_SEED = Parameter("model", "seed", "seed")
RUN_SEED = Parameter("run", "seed", "seed")


def pooled_gap(parameter, run_seeds, mean, low, high):
    """Pool equal cells, one for each run's seed, which differ in this parameter."""
    gap = {"gap_mean": mean, "gap_low": low, "gap_high": high}
    cell = {"policy": "p", "replicas": 9, "bound": 5} | gap
    return pool([SweptCell(cell, {parameter: i}, seed) for i, seed in enumerate(run_seeds)]).gap


@pytest.mark.parametrize(
    ("parameter", "run_seeds", "error"),
    [
        (MODEL_SEED, [0, 0, 0, 0], 1),
        (RUN_SEED, [0, 1, 2, 3], 1 / 2),
        (MODEL_SEED, [0, 0, 1, 1], 1 / math.sqrt(2)),
    ],
)
def test_errors_add_in_full_on_one_stream_and_in_quadrature_otherwise(parameter, run_seeds, error):
    gap = pooled_gap(parameter, run_seeds, mean=2, low=1, high=3)
    assert gap == pytest.approx((2, 2 - error, 2 + error))


def test_intervals_cut_at_zero_do_not_pool_into_one_above_it():
    gap = pooled_gap(RUN_SEED, [0, 1, 2, 3], mean=0.1, low=0, high=1)
    assert gap == pytest.approx((0.1, 0, 0.55))
