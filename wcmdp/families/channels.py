"""Liu and Zhao's channels (IEEE Transactions on Information Theory, 2010)."""

from wcmdp import checks
from wcmdp.model import Model
from wcmdp.model.transforms.seen import mixing_time, seen_when_acted

SETTLED = 1e-7  # so that the indices agree with their closed form to six digits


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
    p01, p11 = checks.number("p01", p01, 0, 1), checks.number("p11", p11, 0, 1)
    good = p01 / (p01 + 1 - p11) if p01 or p11 < 1 else 0.5
    model = Model(
        transitions=[[[1 - p01, p01], [1 - p11, p11]]] * 2,
        rewards=[[0, 0], [0, 1]],
        costs=[[[0, 1], [0, 1]]],
        budgets=[checks.number("budget", budget, 0)],
        initial=[1 - good, good],
        horizon=horizon,
        discount=discount,
        name="channels",
        states=["bad", "good"],
        actions=["wait", "sense"],
    )
    return seen_when_acted(model, mixing_time(model, SETTLED) if memory is None else memory)
