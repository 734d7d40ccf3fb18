"""A model from a log with one row for each arm and epoch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Floats
from wcmdp.errors import ModelError
from wcmdp.estimation.posterior import with_transitions
from wcmdp.estimation.shrinkage import shrink
from wcmdp.estimation.table import Log
from wcmdp.estimation.tally import Tally, tally
from wcmdp.files import load_template
from wcmdp.files.template import Template
from wcmdp.model import Model
from wcmdp.model.transforms.types import SHAPES, own_moves
from wcmdp.support.paths import File
from wcmdp.support.spelling import listing

FEW = 10  # a row with fewer observations than this is thin
CAUTION = (
    "A log shows an action's effect only if who got it depended on nothing but the recorded type "
    "and state."
)
_KEPT = ("budgets", "horizon", "senses", "discount", "name", "description", "resources")


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Tally):
    """What a log showed, and the transitions fitted to it."""

    transitions: Floats  # [type, action, state, next]
    weights: Floats  # [action], the prior's, in observations
    prior: float | None  # the weight, if it was given
    template: Template | None

    def model(self, **given: Any) -> Model:
        """The fitted model. It takes `Model`'s arguments, which replace the template's."""
        template, initial = self.template, self.last / self.last.sum()
        own: dict[str, Any] = {"counts": self.counts, "prior": self.prior}
        own["prior_transitions"] = _prior_transitions(template)
        if template and (template.model.types or not self.types):
            own |= {} if template.has_initial else {"initial": initial.ravel()}
            return with_transitions(template.model, self.transitions, **own | given)
        own |= {"transitions": self.transitions, "states": self.states, "actions": self.actions}
        if template:  # of one type, which stands for each of the log's
            base = template.model
            own |= {key: getattr(base, key) for key in _KEPT}
            own |= {k: v[None] for k in SHAPES if (v := getattr(base, k)) is not None}
            if template.has_initial:
                initial = np.outer(initial.sum(axis=1), base.initial)
        elif missing := [key for key in ("rewards", "costs", "budgets") if key not in given]:
            raise ModelError(f"without a template, the model needs {', '.join(missing)}")
        if self.types:
            own |= {"initial": initial, "types": self.types}
            return Model.of_types(**own | given)
        return Model(**own | {"transitions": self.transitions[0], "initial": initial[0]} | given)

    def thin_rows(self, fewer_than: int = FEW) -> dict[str, Any]:
        """A table of the allowed rows with few observations, the fewest first, and their source."""
        seen = self.counts.sum(axis=-1)
        is_thin = seen < fewer_than
        if self.template:
            allowed: Any = self.template.model.allowed
            allowed = allowed.reshape(-1, *allowed.shape[-2:]).any(axis=0)
            is_thin &= allowed.reshape(-1, len(self.states), len(self.actions)).swapaxes(1, 2)
        order = np.argsort(seen[is_thin], kind="stable")
        kind, action, state = (index[order] for index in np.nonzero(is_thin))
        own, pooled = seen[kind, action, state], seen.sum(axis=0)
        given = bool(self.template and self.template.has_transitions)
        centre = "the template's row" if given else "the pooled row"
        is_alone = (self.weights[action] == 0) | ((own == pooled[action, state]) & (not given))
        sources = {
            "its own frequencies": (own > 0) & is_alone,
            f"its own frequencies, shrunk to {centre}": own > 0,
            centre: (pooled[action, state] > 0) | given,
            "the row of the action seen most in that state": pooled.any(axis=0)[state],
        }
        return {
            "type": np.array(self.types or [""])[kind],
            "state": np.array(self.states)[state],
            "action": np.array(self.actions)[action],
            "observations": own,
            "source": np.select(list(sources.values()), list(sources), "no move: the arm stays"),
        }

    def explain(self) -> list[str]:
        """Sentences on what the log showed, and on what it left open."""
        types = f" of {len(self.types):,} types" * (len(self.types) > 1)
        lines = [
            f"{self.last.sum():,} arms{types} made {self.counts.sum():,} moves, "
            f"with a step of {self.step}."
        ]
        if self.breaks:
            lines.append(f"Gaps in an arm's epochs, with no move counted across: {self.breaks:,}.")
        if self.weights.any():
            given = self.template and self.template.has_transitions
            weights = zip(self.weights, self.actions, strict=True)
            lines.append(
                f"Rows are shrunk to the {'template' if given else 'pooled rows'}, with a weight "
                f"{'chosen from the log' if self.prior is None else 'as given'}, in observations: "
                f"{', '.join(f'{w:,g} for {name!r}' for w, name in weights)}."
            )
        else:
            lines.append("Rows are plain frequencies.")
        for name, seen in zip(self.actions, self.counts.sum(axis=(2, 3)).T, strict=True):
            if not seen.any():
                lines.append(f"No arm took {name!r}, so the log says nothing of its effect.")
            elif never := [self.types[kind] for kind in np.flatnonzero(seen == 0)]:
                lines.append(f"These types never took {name!r}: {listing(never)}.")
        if (rows := _prior_transitions(self.template)) is not None and (
            unforeseen := (self.counts * (rows == 0)).sum()
        ):
            lines.append(f"Logged moves to which the template gives no chance: {unforeseen:,}.")
        thin = self.thin_rows()
        if len(thin["source"]):
            lines.append(
                f"Rows with fewer than {FEW} observations: {len(thin['source']):,}, "
                f"of which {np.count_nonzero(thin['observations'] == 0):,} have none."
            )
        return [*lines, CAUTION]

    def __repr__(self) -> str:
        return f"<Estimate: {self.explain()[0].removesuffix('.')}>"


def estimate(
    log: Any,
    template: Model | Template | File | None = None,
    *,
    arm: str = "arm",
    epoch: str = "epoch",
    state: str = "state",
    action: str = "action",
    type: str | None = None,
    prior: float | None = None,
    step: int | str | None = None,
    states: Sequence[str] | None = None,
    actions: Sequence[str] | None = None,
    row_numbers: Any = None,
) -> Estimate:
    """Count a log's moves, and fit transitions to them.

    Args:
        log: a dict of columns, or a table of pandas, polars or Arrow. Rows come in any order.
        template: a model, or a model file that may lack `transitions` and `initial`. Rows are
            shrunk to its transitions if it has any, and else to those of all types pooled.
        arm, epoch, state, action, type: the columns' names. `type` may name the arm's column.
        prior: the weight of what rows are shrunk to, in observations; 0 gives plain frequencies.
            By default the log chooses one for each action.
        step: from one epoch to the next, such as 7, "week" or "3 months", if the log leaves doubt.
        states, actions: without a template, the labels in order; by default the log's, sorted.
        row_numbers: what messages call the rows; by default they count from 0.
    """
    prior = None if prior is None else checks.number("prior", prior, 0)
    if isinstance(template, Model):
        template = Template(template)
    elif template is not None and not isinstance(template, Template):
        template = load_template(template)
    known: dict[str, Sequence[str] | None] = {
        "type": None,
        "state": checks.labels("states", states, None) or None,
        "action": checks.labels("actions", actions, None) or None,
    }
    if template:
        if states is not None or actions is not None:
            raise ModelError("the template names the states and actions, so leave those out")
        types = template.model.types
        known = {"type": types or None, "state": template.states, "action": template.model.actions}
        if len(types) > 1 and type is None:
            raise ModelError(f"the template has {len(types):,} types, so name the type's column")
    columns = {"arm": arm, "epoch": epoch, "state": state, "action": action}
    columns |= {} if type is None else {"type": type}
    seen = tally(Log(log, row_numbers), columns, known, step)
    transitions, weights = shrink(seen.counts, _prior_transitions(template), prior)
    return Estimate(
        **vars(seen), transitions=transitions, weights=weights, prior=prior, template=template
    )


def _prior_transitions(template: Template | None) -> Floats | None:
    """[type, action, state, next], with one type if all agree."""
    if template is None or not template.has_transitions:
        return None
    model, states = template.model, len(template.states)
    matrix = model.at(0).transitions
    if not model.stationary and any(
        model.at(t).transitions is not matrix for t in range(model.horizon)
    ):
        raise ModelError("the template's transitions vary in time, but fitted ones do not")
    rows = own_moves(matrix, states)
    return rows[:1] if (rows == rows[:1]).all() else rows
