"""What a log says of each arm today, to a model that is fitted already."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from wcmdp.arrays import Bools, Ints
from wcmdp.errors import ModelError
from wcmdp.estimation.ends import patience_of
from wcmdp.estimation.pairs import Paired, with_moves_marked
from wcmdp.estimation.reading import read_pairs
from wcmdp.logs.arms_table import absorbing_states, arms_table, with_those_worth_serving
from wcmdp.logs.clock import BY_COLUMN, is_year
from wcmdp.logs.forward import Dynamics
from wcmdp.logs.later import read_later, record_of
from wcmdp.logs.panel import Panel
from wcmdp.logs.rounds import last_round
from wcmdp.logs.steps import MONTHS
from wcmdp.logs.today import Whereabouts, default_today, locate_arms, stopped_arms
from wcmdp.model import Model


def read_arms(log: Any, model: Model, today: Any = None, **options: Any) -> dict[str, Any]:
    """Where each arm of a log is today. A hidden type comes from the arm's history.

    Args:
        log: a table, or a list of them, as for `estimate`.
        model: the model, fitted or not.
        today: a time like the log's. By default it is the log's last epoch if no action stands in
            that, and else the next.
        **options: those by which `estimate` reads a log; by default the ones of the fit.

    Returns:
        A table that `Controller` takes in place of the states. It has `arm` and `type`; the `state`
        last seen, the epochs `since`, and the `last_action` taken then; whether the arm has `left`;
        and `chance_STATE`, each state's chance today.

    Raises:
        ModelError: the log or an option is wrong.
    """
    later = LaterLog.read(log, model, **options)
    panel = later.panel
    arms = later.arms(later.age_of_today(today))
    dynamics = Dynamics.of(model, epoch=0)
    return arms_table(panel.arms, arms, dynamics, model.types, panel.states, model.actions)


@dataclass(frozen=True)
class LaterLog:
    """A log as a model reads it."""

    panel: Panel
    model: Model

    @classmethod
    def read(cls, log: Any, model: Model, **options: Any) -> "LaterLog":
        """Read it as `read_later` does, and refuse dates whose step nothing tells."""
        panel = read_later(log, model, **options)
        fits_step = record_of(model).log_format.options.step or ""
        is_step_known = options.get("step") or fits_step[-1:].isalpha()
        if panel.clock.is_dated and not (is_step_known or panel.rows.same_arm.any()):
            raise ModelError("dates need the length of an epoch; give one such as step=week")
        return cls(panel, model)

    def age_of_today(self, today: Any) -> float:
        """Return the age, as the rows have one, of the time that a user gave or left out."""
        panel = self.panel
        if today is None or not panel.is_timed:
            return default_today(panel)
        if panel.clock.spelling == BY_COLUMN and not str(today).isdecimal():
            raise ModelError(
                f"today is {today}, but the log's columns only have an order, and count from 1"
            )
        age = panel.age_of(panel.clock.read_one(today, "today"))
        size, unit = panel.clock.step
        years_a_step = size * MONTHS.get(unit or "", 0) / MONTHS["year"]
        if years_a_step >= 1 and is_year(str(today)):
            # A bare year names the epoch that begins in it, at the season of the log's last.
            last_age = float(panel.rows.age.max())
            years = np.ceil(round((age - last_age) * years_a_step, 6))
            age = last_age + float(years) / years_a_step
        if age <= panel.rows.age.max() - 0.5:  # an earlier time of the last epoch will do
            last_time = panel.clock.show(panel.last_time)
            raise ModelError(f"today is {today}, but the log goes on to {last_time}")
        return age

    def arms(self, today: float) -> Whereabouts:
        """Return what it says of its arms, in the order of `panel.arms`, at this age."""
        patience = None if self.panel.reading.leavers is None else patience_of(self.panel.rows)
        if patience is not None and self.panel.is_timed:
            last_round(self.panel.rows, self._absorbing, patience).warn_if_unfinished()
        arms = locate_arms(self.panel, today, self._absorbing, patience)
        mixture = record_of(self.model).mixture
        if mixture is not None:
            from wcmdp.estimation.latent_types.classes import assign_types  # it loads the kernels

            paired = read_pairs(self.panel, None, absorbing=self._absorbing_labels).paired
            if unlogged := record_of(self.model).log_format.unlogged:
                is_ruled_out = ~np.asarray(mixture.class_transitions[:, :, 0].any(axis=1))
                paired = with_moves_marked(paired, is_ruled_out, self.model.actions.index(unlogged))
            kinds = assign_types(mixture, paired, arms.kind, self._begins_as_the_fit(paired))
            arms = replace(arms, kind=kinds)
        return with_those_worth_serving(arms, self.model)

    def stopped_early(self) -> Bools:
        """Return which arms have been silent for longer than is usual in this log."""
        return stopped_arms(self.panel, self._absorbing, patience_of(self.panel.rows))

    def last_rows(self) -> Ints:
        """Return the place in the log of each arm's last row."""
        rows = self.panel.rows
        return rows.origin[np.append(~rows.same_arm, True)]

    @cached_property
    def _absorbing(self) -> Bools:
        is_leavers = np.array([state == self.panel.reading.leavers for state in self.panel.states])
        return np.asarray(absorbing_states(self.model) | is_leavers)

    @property
    def _absorbing_labels(self) -> list[str]:
        return [self.panel.states[state] for state in np.flatnonzero(self._absorbing)]

    def _begins_as_the_fit(self, paired: Paired) -> bool:
        """Whether its arms' first states follow the law that the fit's did."""
        panel = self.panel
        record = record_of(self.model)
        if panel.clock.spelling == BY_COLUMN:
            return panel.columns["state"][:1] == (record.log_format.columns.state or ())[:1]
        if panel.fit_began is not None:
            return abs(panel.fit_began) < 0.5
        # The fit does not say when it began. A later part of its log would span fewer epochs.
        epochs = record.findings.epochs
        return epochs is not None and bool(paired.pairs.end.max(initial=0) >= epochs.max())
