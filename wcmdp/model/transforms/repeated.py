"""A model that is played several times over, as episodes, in one long horizon.

An episode's last epoch is a *restart*: whatever an arm does there, its next state is drawn from
`initial`, within its type. So no action reaches into the next episode.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from wcmdp import checks, limits
from wcmdp.errors import ModelError
from wcmdp.model import Model
from wcmdp.model.input.fields import check_size
from wcmdp.model.matrices import matrices_of, with_matrices
from wcmdp.model.model import RANKS
from wcmdp.model.targets import Target


def repeated(model: Model, episodes: int) -> Model:
    """Play a model several times over. After each episode the arms start afresh from `initial`.

    Every episode counts alike: a discount starts anew with each. A `Learner` knows that the
    episodes share their rows.

    Args:
        model: one episode.
        episodes: how many there are.

    Returns:
        A model whose horizon is `episodes` times as long.

    Raises:
        ModelError: the model has beliefs, carry, a terminal reward, or targets with a discount.

    Examples:
        >>> model = wcmdp.repeated(wcmdp.families.two_state(budget=0.3), episodes=5)
        >>> model.horizon, round(wcmdp.relax(model).value, 6)
        (10, 3.0)
    """
    if not isinstance(model, Model):
        raise ModelError(f"model is {model!r:.60}; expected a Model")
    episodes = checks.whole("episodes", episodes, 1, limits.MAX_HORIZON // model.horizon)
    if episodes == 1:
        return model
    _check_repeatable(model)
    horizon = episodes * model.horizon
    check_size(horizon, model.n_states, model.n_actions)

    by_epoch = _by_epoch(model)
    if model.discount != 1:
        by_epoch["rewards"] = np.array([model.running_rewards(t) for t in range(model.horizon)])
    return with_matrices(
        model,
        [*matrices_of(model)[:-1], _restart_matrix(model)] * episodes,
        horizon=horizon,
        episodes=episodes * model.episodes,
        discount=1.0,
        targets={
            name: _repeated_target(target, model.horizon, episodes)
            for name, target in model.targets.items()
        },
        **{name: np.concatenate([values] * episodes) for name, values in by_epoch.items()},
    )


def episode_length(model: Model) -> int:
    return model.horizon // model.episodes


def is_restart(model: Model, epoch: int) -> bool:
    """Whether the arms start afresh after this epoch, so that their moves tell nothing."""
    return model.episodes > 1 and (epoch + 1) % episode_length(model) == 0


def episode_of(model: Model, number: int) -> Model:
    """Return one episode as a model of its own, whose epochs count from 0."""
    length = episode_length(model)
    epochs = slice(number * length, (number + 1) * length)
    matrices = matrices_of(model)[epochs]
    # Nothing follows the last epoch, so its matrix is any that lets the episode be stationary.
    matrices[-1] = matrices[0]
    return with_matrices(
        model,
        matrices,
        horizon=length,
        episodes=1,
        targets={name: _target_in(target, epochs) for name, target in model.targets.items()},
        **{name: values[epochs] for name, values in _by_epoch(model).items()},
    )


def with_rows(model: Model, matrix: sparse.csr_array) -> Model:
    """Return a copy that moves by this stacked matrix in every epoch but the restarts."""
    if model.episodes == 1:
        return with_matrices(model, [matrix])
    epochs = enumerate(matrices_of(model))
    return with_matrices(model, [old if is_restart(model, t) else matrix for t, old in epochs])


def _check_repeatable(model: Model) -> None:
    if model.beliefs:
        raise ModelError("repeated takes no model whose arms are seen only when acted on")
    if any(model.carry):
        raise ModelError("repeated takes no carry, as a balance would outlive its episode")
    if model.terminal is not None:
        raise ModelError(
            "repeated takes no terminal reward, as an episode's last move is the restart; "
            "pay it in one more epoch"
        )
    if model.targets and model.discount != 1:
        raise ModelError("repeated takes targets or a discount, but not both")


def _by_epoch(model: Model) -> dict[str, Any]:
    """Return the arrays that have an epoch axis, by name."""
    arrays = {name: getattr(model, name) for name in RANKS}
    return {name: values for name, values in arrays.items() if values.ndim > RANKS[name]}


def _restart_matrix(model: Model) -> sparse.csr_array:
    """Return the stacked matrix that sends each arm to `initial`, within its type."""
    types = model.slices.owners if model.types else np.zeros(model.n_states, dtype=np.int64)
    has_arms = np.bincount(types, model.initial) > 0
    weights = np.where(has_arms[types], model.initial, 1.0)  # any law serves a type without arms
    states = np.flatnonzero(weights)
    chances = (weights / np.bincount(types, weights)[types])[states]
    laws = sparse.csr_array((chances, (types[states], states)), (len(has_arms), model.n_states))
    n_entries = model.n_actions * int(np.diff(laws.indptr)[types].sum())
    if n_entries > limits.MAX_VARIABLES:
        raise ModelError(
            f"a restart from `initial` has {n_entries:,} moves; the limit is "
            f"{limits.MAX_VARIABLES:,}, so start the arms in fewer states"
        )
    return laws[types.repeat(model.n_actions)]


def _repeated_target(target: Target, length: int, episodes: int) -> Target:
    """Before its start in each episode, it has a level that no population can break."""
    if target.start == 0 and np.ndim(target.level) == 0:
        return target
    unbreakable = target.measure.max() if target.side == "at_most" else target.measure.min()
    levels = np.where(np.arange(length) >= target.start, target.level, unbreakable)
    return target.at_level(np.tile(levels, episodes))


def _target_in(target: Target, epochs: slice) -> Target:
    if isinstance(target.level, np.ndarray):
        target = target.at_level(target.level[epochs])
    return replace(target, start=max(target.start - epochs.start, 0))
