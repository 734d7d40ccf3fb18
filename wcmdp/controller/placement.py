"""Where a call's arms are: each in one of the model's states, uncertain, or gone."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from wcmdp import checks
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.controller.arms import NO_ARMS, Arms, present_states, read_sightings
from wcmdp.errors import ModelError
from wcmdp.logs.forward import Dynamics, belief_states, by_label, laws_today, slices_of, true_labels
from wcmdp.logs.today import Whereabouts
from wcmdp.model import Model
from wcmdp.model.beliefs import of_true_states
from wcmdp.model.transforms.uncertain import CHANCE_DIGITS, Laws, laws_of_states, nearest_states

# A table's chances may have been through a spreadsheet. Smaller differences are its rounding.
TABLE_ROUND_OFF = 1e-6


@dataclass(frozen=True)
class Placement:
    """The arrays are [arm]."""

    model: Model  # the controller's
    states: Ints  # for an uncertain arm, the one that is most like its law
    is_uncertain: Bools
    is_present: Bools
    laws: Laws | None  # None if `states` tells all

    def for_all(self, values: np.ndarray, if_left: object) -> np.ndarray:
        """From values for the arms that are present to values for all."""
        result = np.full((len(self.states), *values.shape[1:]), if_left, values.dtype)
        result[self.is_present] = values
        return result

    def chances(self) -> dict[str, Floats]:
        """Return each true state's chance [arm], by its label; or none if all were given."""
        if self.laws is None and not self.model.beliefs:
            return {}
        rows = laws_of_states(self.model)
        row_of_arm = self.states
        if self.laws is not None:
            row_of_arm = np.where(self.is_uncertain, rows.shape[0] + self.laws.of_arm, self.states)
            rows = sparse.csr_array(sparse.vstack([rows, self.laws.rows]))
        return by_label(self.model, rows[row_of_arm])


def place_arms(model: Model, arms: Arms, epoch: int) -> Placement:
    """Check the arguments that say where the arms are, and bring each up to today."""
    if isinstance(arms.states, Whereabouts):
        return _up_to_today(model, arms.states, epoch)
    if arms.is_table:
        return _from_table(model, arms, epoch)
    if arms.since is not None:
        return _up_to_today(model, read_sightings(arms, model, epoch), epoch)
    states = present_states(arms, model)
    if not len(states):
        raise ModelError(NO_ARMS)
    nobody = np.zeros(len(states), bool)
    return Placement(model, states, nobody, ~nobody, None)


def _up_to_today(
    model: Model, arms: Whereabouts, epoch: int, chances: sparse.csr_array | None = None
) -> Placement:
    """Place the arms by the forward pass, or where they differ from it, by the given `chances`."""
    if arms.has_left.all():
        raise ModelError(f"all {len(arms):,} arms have left, so there is nothing to decide")
    by_history = belief_states(model.beliefs, arms) if model.beliefs else np.full(len(arms), -1)
    is_uncertain = np.zeros(len(arms), bool)
    if chances is None and by_history.min() >= 0:  # the belief MDP has made the pass already
        return Placement(model, by_history, is_uncertain, ~arms.has_left, None)

    laws = laws_today(arms, Dynamics.of(model, epoch))
    if chances is not None:
        differences = abs(chances - laws.rows[laws.of_arm]).max(axis=1).toarray().ravel()
        differs = differences > TABLE_ROUND_OFF
        by_history[differs] = -1
        row_of_arm = np.where(differs, laws.rows.shape[0] + np.arange(len(arms)), laws.of_arm)
        laws = Laws(sparse.csr_array(sparse.vstack([laws.rows, chances])), row_of_arm)

    states = by_history
    by_law = by_history < 0
    if by_law.any():
        nearest, is_exact = nearest_states(model, laws.rows[laws.of_arm[by_law]])
        states[by_law] = nearest
        is_uncertain[by_law] = ~is_exact
    return Placement(model, states, is_uncertain, ~arms.has_left, laws)


def _from_table(model: Model, arms: Arms, epoch: int) -> Placement:
    """Read the table of `read_arms`. Only its columns `state` and `since` must be there."""
    if any(given is not None for given in (arms.types, arms.since, arms.last_actions)):
        raise ModelError("states is a table, so leave out types, since and last_actions")
    table = _as_lists(arms.states)
    for name in ("state", "since"):
        if name not in table:
            raise ModelError(f"states is a table without the column {name!r}; see read_arms")
    columns = (table["state"], "label", table.get("type"), table["since"], table.get("last_action"))
    sightings = read_sightings(Arms(*columns), model, epoch)
    if "left" in table:
        has_left = checks.array("left", np.array(table["left"], object) * 1, ("arm",)) != 0
        sightings = replace(sightings, has_left=has_left)
    return _up_to_today(model, sightings, epoch, _chances_in(table, model, sightings.kind))


def _as_lists(table: Any) -> dict[str, list[Any]]:
    if hasattr(table, "to_pydict"):  # Arrow
        return dict(table.to_pydict())
    return {name: list(table[name]) for name in getattr(table, "columns", table)}


def _chances_in(table: dict[str, list[Any]], model: Model, kinds: Ints) -> sparse.csr_array | None:
    """Return the laws [arm, true state] in the columns `chance_STATE`, if the table has any."""
    labels = true_labels(model)
    column_of = {label: column for column, label in enumerate(dict.fromkeys(labels))}
    names = [f"chance_{label}" for label in column_of]
    missing = [name for name in names if name not in table]
    if missing == names:
        return None
    if missing:
        raise ModelError(f"states has the chances of some states, but no column {missing[0]!r}")
    chances = np.column_stack([checks.array(name, table[name], ("arm",)) for name in names])
    checks.forbid("chances", ("arm", "state"), chances, chances < 0, "below 0")

    slices = slices_of(of_true_states(model))
    sizes = slices.sizes[kinds]
    arm = np.arange(len(kinds)).repeat(sizes)
    state = slices.firsts[kinds][arm] + np.arange(len(arm)) - (sizes.cumsum() - sizes)[arm]
    values = chances[arm, np.array([column_of[label] for label in labels])[state]]
    sums = np.add.reduceat(values, sizes.cumsum() - sizes)
    checks.forbid("the sum of the chances", ("arm",), sums, abs(sums - 1) > 1e-4, "not 1")
    laws = sparse.csr_array((values.round(CHANCE_DIGITS), (arm, state)), (len(kinds), len(labels)))
    laws.eliminate_zeros()
    return laws
