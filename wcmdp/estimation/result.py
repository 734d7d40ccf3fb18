"""What `estimate` gives: the fitted transitions, a model of them, and sentences on both."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.errors import ModelError
from wcmdp.estimation.posterior import with_transitions
from wcmdp.estimation.reading import Logged
from wcmdp.estimation.review import Check
from wcmdp.files.template import Template
from wcmdp.model import Model
from wcmdp.model.beliefs import SHARED
from wcmdp.model.targets import remeasured
from wcmdp.model.transforms.seen import checked_beliefs
from wcmdp.model.transforms.types import SHAPES
from wcmdp.support.spelling import listing

FEW = 10  # a row with fewer observations than this is thin
CAUTION = (
    "A log shows an action's effect only if who got it depended on nothing but the recorded type "
    "and state."
)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """What a log showed, and the transitions fitted to it.

    Attributes:
        counts: [type, action, state, next], the moves over one step.
        last: [type, state], the arms by their last logged state.
        types: their labels. If the log has no types there are none, and the arrays have one.
        states: their labels.
        actions: their labels.
        step: the length of an epoch, in words.
        breaks: the pairs of rows that were left out, as they are more than a step apart.
        transitions: [type, action, state, next], as fitted.
        weights: [action], the prior's weight, in observations.
        prior: that weight, if it was given.
        template: the one that was given, if any.
        from_log: as `Model` takes it.
    """

    counts: Ints
    last: Ints
    types: tuple[str, ...]
    states: tuple[str, ...]
    actions: tuple[str, ...]
    step: str
    breaks: int
    transitions: Floats
    weights: Floats
    prior: float | None
    template: Template | None
    from_log: dict[str, Any]
    _arms: Logged
    _found: list[Check]
    _read: list[str]

    def model(self, **given: Any) -> Model:
        """The fitted model.

        Args:
            **given: arguments of `Model`, which replace the template's. Without a template, give
                `rewards`, `costs`, `budgets` and `horizon`.
        """
        template, arms, model = self.template, self._arms, self._chain(given)
        if not (template and template.seen_when_acted):
            return model
        beliefs = checked_beliefs(model, template.memory)
        if template.has_initial or "initial" in given:
            return beliefs.belief_model()
        places = beliefs.place(arms.kind, arms.state, np.maximum(arms.since, 0), arms.action)
        start = np.bincount(places[arms.present], minlength=len(self.counts) * beliefs.size)
        return beliefs.belief_model(start / start.sum())

    def arms(self) -> dict[str, Any]:
        """Each arm as the log leaves it: `arm`, `type`, `state`, `since` and `last_action`."""
        return self._arms.columns(self.types, self.states, self.actions)

    def _start(self) -> Floats:
        """[type, state]. An arm that was never seen counts for its type, in the usual shares."""
        arms, (types, size) = self._arms, self.last.shape
        cells = (arms.kind * (size + 1) + arms.state % (size + 1))[arms.present]
        counts = np.bincount(cells, minlength=types * (size + 1)).reshape(types, -1)
        usual = self.last.sum(axis=0) / self.last.sum()
        return np.asarray((counts[:, :-1] + counts[:, -1:] * usual) / counts.sum())

    def _evidence(self) -> dict[str, Any]:
        return {"counts": self.counts, "prior": self.prior, "from_log": self.from_log}

    def _chain(self, given: dict[str, Any]) -> Model:
        """The model of the true states."""
        template, initial = self.template, self._start()
        own = self._evidence()
        own["prior_transitions"] = template and template.transitions
        if template and (template.model.types or not self.types):
            own |= {} if template.has_initial else {"initial": initial.ravel()}
            return with_transitions(template.model, self.transitions, **own | given)
        own |= {"transitions": self.transitions, "states": self.states, "actions": self.actions}
        if template:  # of one type, which stands for each of the log's
            base = template.model
            own |= {key: getattr(base, key) for key in SHARED}
            own |= {k: v[None] for k in SHAPES if (v := getattr(base, k)) is not None}
            own["targets"] = remeasured(base.targets, lambda measure: measure[None])
            if template.has_initial:
                initial = np.outer(initial.sum(axis=1), base.initial)
        elif missing := [key for key in ("rewards", "costs", "budgets") if key not in given]:
            raise ModelError(f"without a template, the model needs {', '.join(missing)}")
        if self.types:
            own |= {"initial": initial, "types": self.types}
            return Model.of_types(**own | given)
        return Model(**own | {"transitions": self.transitions[0], "initial": initial[0]} | given)

    def checks(self) -> dict[str, Any]:
        """A table of the tests of the model against its log: `check`, `passed` and `finding`."""
        return {name: [getattr(row, name) for row in self._found] for name in Check._fields}

    def thin_rows(self, fewer_than: int = FEW) -> dict[str, Any]:
        """A table of the allowed rows with few observations, the fewest first, and their source."""
        seen = self._observations()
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
        lines += self._read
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
        for name, seen in zip(self.actions, self._observations().sum(axis=2).T, strict=True):
            if not seen.any():
                lines.append(f"No arm took {name!r}, so the log says nothing of its effect.")
            elif never := [self.types[kind] for kind in np.flatnonzero(seen == 0)]:
                lines.append(f"These types never took {name!r}: {listing(never)}.")
        if (rows := self.template and self.template.transitions) is not None and (
            unforeseen := (self.counts * (rows == 0)).sum()
        ):
            lines.append(f"Logged moves to which the template gives no chance: {unforeseen:,}.")
        thin = self.thin_rows()
        if len(thin["source"]):
            lines.append(
                f"Rows with fewer than {FEW} observations: {len(thin['source']):,}, "
                f"of which {np.count_nonzero(thin['observations'] == 0):,} have none."
            )
        return [
            *lines,
            *(f"Warning: {doubt}" for doubt in self.from_log.get("doubts", [])),
            CAUTION,
        ]

    def _observations(self) -> Ints:
        """[type, action, state]. Moves inside gaps count for what they are worth."""
        seen = self.from_log.get("observations", self.counts.sum(axis=-1))
        return np.ceil(seen).astype(np.int64)

    def __repr__(self) -> str:
        return f"<Estimate: {self.explain()[0].removesuffix('.')}>"
