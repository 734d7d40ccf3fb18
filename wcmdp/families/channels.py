"""Liu and Zhao's channels (IEEE Transactions on Information Theory, 2010)."""

from wcmdp import checks
from wcmdp.model import Model
from wcmdp.model.transforms.seen import mixing_time, seen_when_acted

# How near its limit a belief must be at the default memory, so that the Whittle indices agree with
# their closed form to six digits.
MIXING_TOLERANCE = 1e-7


def channels(
    p01: float = 0.2,
    p11: float = 0.8,
    budget: float = 0.2,
    horizon: int | None = 20,
    discount: float = 1.0,
    memory: int | None = None,
) -> Model:
    """Channels that are seen only when sensed (Liu and Zhao, 2010).

    Sensing a channel shows its state, and earns 1 if that is good. All start unseen, in the long
    run's shares.

    Args:
        p01: the chance that a bad channel turns good, whatever is done.
        p11: the chance that a good one stays so.
        budget: the share of the channels that can be sensed in an epoch.
        horizon: the number of epochs.
        discount: the reward of epoch t counts discount^t.
        memory: as in `seen_when_acted`.
    """
    p01 = checks.number("p01", p01, 0, 1)
    p11 = checks.number("p11", p11, 0, 1)
    never_changes = p01 == 0 and p11 == 1  # then every share is stationary
    good_share = 0.5 if never_changes else p01 / (p01 + 1 - p11)
    matrix = [[1 - p01, p01], [1 - p11, p11]]
    model = Model(
        transitions=[matrix, matrix],
        rewards=[[0, 0], [0, 1]],
        costs=[[[0, 1], [0, 1]]],
        budgets=[checks.number("budget", budget, 0)],
        initial=[1 - good_share, good_share],
        horizon=horizon,
        discount=discount,
        name="channels",
        states=["bad", "good"],
        actions=["wait", "sense"],
    )
    if memory is None:
        memory = mixing_time(model, MIXING_TOLERANCE)
    return seen_when_acted(model, memory)
