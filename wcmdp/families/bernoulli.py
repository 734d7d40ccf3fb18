"""The Bayesian Bernoulli bandit with many pulls an epoch."""

from collections.abc import Sequence

import numpy as np

from wcmdp import checks
from wcmdp.families import beta_posterior
from wcmdp.model import Model
from wcmdp.model.input.fields import check_size


def bernoulli_bandit(
    horizon: int = 15, budget: float = 1 / 3, prior: Sequence[float] = (1.0, 1.0)
) -> Model:
    """Pull exactly a share `budget` of the arms each epoch; a pull pays 1 with an unknown chance.

    An arm's state is its record of successes and failures, and its reward the posterior mean. The
    one-pull version is the setting of Gutin and Farias, Optimistic Gittins indices (NeurIPS 2016).

    Args:
        horizon: the number of epochs.
        budget: the share of the arms that must be active in each epoch.
        prior: the two parameters of the beta prior on each arm's chance.
    """
    horizon = checks.whole("horizon", horizon, 1)
    max_pulls = horizon - 1  # before the last decision
    n_states = beta_posterior.count_records(max_pulls)
    check_size(horizon, n_states, n_actions=2)
    beta = beta_posterior.read_prior("prior", prior)
    records = beta_posterior.records(max_pulls)
    return Model(
        transitions=[beta_posterior.transitions(beta, max_pulls, pulls) for pulls in (0, 1)],
        rewards=np.outer(beta_posterior.means(beta, max_pulls), [0, 1]),
        costs=np.tile([0, 1], (1, n_states, 1)),
        budgets=[checks.number("budget", budget, 0, 1)],
        initial=np.arange(n_states) == 0,  # no arm has been pulled
        horizon=horizon,
        senses=["=="],
        name="bernoulli_bandit",
        states=[f"{successes} won, {failures} lost" for successes, failures in records],
        actions=["rest", "pull"],
    )
