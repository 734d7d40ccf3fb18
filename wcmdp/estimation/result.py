"""What `estimate` gives: the fitted transitions, and a model of them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.errors import ModelError
from wcmdp.estimation.backtest import NoBacktestError, Trial, backtest_table, largest_miss
from wcmdp.estimation.checks import Check
from wcmdp.estimation.explanation import FEW_OBSERVATIONS, explain, thin_rows
from wcmdp.estimation.posterior import with_transitions
from wcmdp.estimation.start import FitArms
from wcmdp.files.template import Template
from wcmdp.logs.arms_table import arms_table, with_those_worth_serving
from wcmdp.logs.forward import Dynamics
from wcmdp.model import Model
from wcmdp.model.beliefs import SHARED
from wcmdp.model.evidence import Backtest, FitRecord, mapping_to_record, record_to_mapping
from wcmdp.model.targets import remeasured
from wcmdp.model.transforms.seen import checked_beliefs
from wcmdp.model.transforms.types import SHAPES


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
    _arms: FitArms
    _checks: list[Check]
    _remarks: list[str]  # sentences on how the log was read
    _trial: Trial | None  # for a backtest; None only while the fit is being made

    @property
    def record(self) -> FitRecord:
        """`from_log`, as typed values."""
        return mapping_to_record(self.from_log)

    def model(self, **arguments: Any) -> Model:
        """The fitted model.

        Args:
            **arguments: those of `Model`, which replace the template's. Without a template, give
                `rewards`, `costs`, `budgets` and `horizon`.
        """
        model = self._true_model(arguments)
        if not (self.template and self.template.seen_when_acted):
            return model
        beliefs = checked_beliefs(model, self.template.memory)
        if self.template.has_initial or "initial" in arguments:
            return beliefs.belief_model()
        return self._arms.belief_model(beliefs)

    def arms(self) -> dict[str, Any]:
        """Where each arm is at the log's end, in the table that `read_arms` gives."""
        arms = self._arms.whereabouts
        if self.template:
            model = self._true_model({})
            arms = with_those_worth_serving(arms, model)
            dynamics = Dynamics.of(model, 0)
        else:
            dynamics = Dynamics.of_arrays(self.transitions, self._arms.start(self.last))
        return arms_table(self._arms.ids, arms, dynamics, self.types, self.states, self.actions)

    def checks(self) -> dict[str, Any]:
        """A table of the tests of the model against its log: `check`, `passed` and `finding`.

        `passed` is None for a check that could not run on this log.
        """
        return {name: [getattr(check, name) for check in self._checks] for name in Check._fields}

    def backtest(self) -> dict[str, Any]:
        """Fit the log's earlier epochs, and forecast the later ones under the logged actions.

        Returns:
            A table of `epoch`, counted from the log's start, `state`, and that state's shares of
            the arms that were seen then, `forecast` and `actual`.

        Raises:
            ModelError: the log is too short, or has no times.
        """
        return backtest_table(self._backtest(), self.states)

    def with_backtest(self) -> "Estimate":
        """This fit with its backtest, as `wcmdp fit` makes it.

        Its `explain()` gives the largest miss, or why there is no backtest. Its model keeps the
        shares for the report.
        """
        record = self.record
        if record.findings.backtest is not None:
            return self
        try:
            backtest = self._backtest()
        except NoBacktestError as error:
            return replace(self, _remarks=[*self._remarks, f"No backtest: {error}."])
        record = replace(record, findings=replace(record.findings, backtest=backtest))
        assert self._trial is not None
        remarks = [*self._remarks, largest_miss(backtest, self.states, self._trial.time_of)]
        return replace(self, from_log=record_to_mapping(record), _remarks=remarks)

    def thin_rows(self, fewer_than: int = FEW_OBSERVATIONS) -> dict[str, Any]:
        """A table of the allowed rows with few observations, the fewest first, and their source."""
        return thin_rows(self, fewer_than)

    def explain(self) -> list[str]:
        """Sentences on what the log showed, and on what it left open."""
        return explain(self, self._remarks, self.record.findings.doubts or ())

    def __repr__(self) -> str:
        return f"<Estimate: {self.explain()[0].removesuffix('.')}>"

    def _backtest(self) -> Backtest:
        assert self._trial is not None
        return self.record.findings.backtest or self._trial.run()

    def _true_model(self, arguments: dict[str, Any]) -> Model:
        """Return the model of the true states. The caller's `arguments` replace any others."""
        template = self.template
        initial = self._arms.start(self.last)
        fields = self._evidence_arguments()
        fields["prior_transitions"] = template.transitions if template else None

        if template and (template.model.types or not self.types):  # it has the fit's own types
            if not template.has_initial:
                fields["initial"] = initial.ravel()
            return with_transitions(template.model, self.transitions, **(fields | arguments))

        if template:  # it has one type, which stands for each of the log's
            fields |= _fields_for_any_types(template.model)
            if template.has_initial:
                initial = np.outer(initial.sum(axis=1), template.model.initial)
        else:
            missing = [key for key in ("rewards", "costs", "budgets") if key not in arguments]
            if missing:
                raise ModelError(f"without a template, the model needs {', '.join(missing)}")

        fields = {"states": self.states, "actions": self.actions} | fields
        if self.types:
            fields |= {"transitions": self.transitions, "initial": initial, "types": self.types}
            return Model.of_types(**(fields | arguments))
        fields |= {"transitions": self.transitions[0], "initial": initial[0]}
        return Model(**(fields | arguments))

    def _evidence_arguments(self) -> dict[str, Any]:
        return {"counts": self.counts, "prior": self.prior, "from_log": self.from_log}


def _fields_for_any_types(model: Model) -> dict[str, Any]:
    """Return the arguments of `Model.of_types` by which every type has this model's payoffs."""
    fields = {name: getattr(model, name) for name in SHARED}
    for name in SHAPES:
        values = getattr(model, name)
        if values is not None:
            fields[name] = values[None]  # an axis of types of length 1 is shared by all
    fields["targets"] = remeasured(model.targets, lambda measure: measure[None])
    return fields
