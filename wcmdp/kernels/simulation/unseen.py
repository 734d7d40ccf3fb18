"""The loops that follow the true states behind a belief MDP.

`arms[replica, belief, true state]` counts the arms by what is known of them and what they are.
"""

from wcmdp.arrays import Floats, Ints, Streams
from wcmdp.kernels import kernel
from wcmdp.kernels.simulation.binomial import multinomial
from wcmdp.kernels.simulation.hypergeometric import multivariate_hypergeometric


@kernel
def deal_actions(
    streams: Streams, arms: Ints, actions: Ints, types: Ints, taken: Ints, totals: Ints
) -> None:
    """Give `actions[replica, belief, action]` by lot to the arms of each belief.

    The result is in `taken[replica, belief, action, true state]`, and is summed by `types[belief]`
    in `totals[replica, type, true state, action]`. Both start at zero.
    """
    n_true_states = arms.shape[2]
    for r in range(len(arms)):
        for belief in range(arms.shape[1]):
            resting = taken[r, belief, 0]
            for state in range(n_true_states):
                resting[state] = arms[r, belief, state]
            for action in range(1, actions.shape[2]):
                wanted = actions[r, belief, action]
                if wanted:
                    picked = taken[r, belief, action]
                    multivariate_hypergeometric(streams[r], resting, wanted, picked)
                    for state in range(n_true_states):
                        resting[state] -= picked[state]
                        totals[r, types[belief], state, action] += picked[state]
            for state in range(n_true_states):
                totals[r, types[belief], state, 0] += resting[state]


@kernel
def land(
    streams: Streams,
    groups: Ints,
    beliefs: Ints,
    rows: Ints,
    laws: Floats,
    drawn: Ints,
    arms: Ints,
    counts: Ints,
) -> None:
    """Send `groups[replica, group]` to `beliefs[group]`, in true states from `laws[rows[group]]`.

    They are added to `arms`, and to `counts[replica, belief]`. `drawn[true state]` is scratch.
    """
    for r in range(len(groups)):
        for group in range(groups.shape[1]):
            size = groups[r, group]
            if size:
                belief = beliefs[group]
                multinomial(streams[r], size, laws[rows[group]], drawn)
                counts[r, belief] += size
                for state in range(len(drawn)):
                    arms[r, belief, state] += drawn[state]
