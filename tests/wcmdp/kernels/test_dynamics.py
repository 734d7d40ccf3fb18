import numpy as np
import pytest

from wcmdp import families
from wcmdp.arm import pack
from wcmdp.environments.model import next_counts
from wcmdp.kernels.simulation.binomial import binomial
from wcmdp.kernels.simulation.dynamics import BATCH, ONE_BY_ONE
from wcmdp.kernels.simulation.sampling import new_streams


def uniforms(stream, count):
    twin = np.random.SFC64()
    twin.state = twin.state | {"state": {"state": stream.copy()}}
    words = twin.random_raw(count)
    stream[:] = twin.state["state"]["state"]
    return ((words >> 12) + 0.5) * 2.0**-52


def landings(stream, arms, chances):
    """One replica's draws for one pair, in the plainest way."""
    if len(chances) > 1 and arms <= ONE_BY_ONE * len(chances):
        edges = np.cumsum(chances)
        cells = np.searchsorted(edges[:-1], uniforms(stream, arms) * edges[-1], side="right")
        return np.bincount(cells, minlength=len(chances)).tolist()
    drawn, left = [], 1.0
    for chance in chances[:-1].tolist():
        drawn.append(binomial(stream, arms - sum(drawn), chance / max(left, chance)))
        left -= chance
    return [*drawn, arms - sum(drawn)]


@pytest.mark.parametrize(
    "model", [families.random(5), families.screening(max_questions=2)], ids=["dense", "sparse"]
)
def test_replicas_move_together_as_each_would_alone(model):
    arm, matrix, replicas = pack(model), model.at(0).transitions, BATCH + 3
    rng, shape = np.random.default_rng(0), (replicas, model.n_states, model.n_actions)
    actions = (10 ** rng.uniform(-1, rng.choice([2, 4, 8], shape))).astype(np.int64)
    streams, alone = new_streams(0, 1, 0, replicas), new_streams(0, 1, 0, replicas)
    counts, moves = next_counts(arm, 0, streams, actions, with_moves=True)
    rows = np.split(matrix.data, matrix.indptr[1:-1])
    for r in range(replicas):
        pairs = zip(actions[r].ravel().tolist(), rows, strict=True)
        expected = np.concatenate([landings(alone[r], arms, row) for arms, row in pairs])
        assert np.array_equal(moves[r], expected)
        assert np.array_equal(counts[r], np.bincount(matrix.indices, expected, model.n_states))
    assert np.array_equal(streams, alone)
    assert np.array_equal(next_counts(arm, 0, new_streams(0, 1, 0, replicas), actions)[0], counts)
