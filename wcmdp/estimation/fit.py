"""A model from a log: read its rows, pair them, fit the pairs, and check the fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

from wcmdp import checks
from wcmdp.errors import ModelError
from wcmdp.estimation.backtest import Method, Trial
from wcmdp.estimation.checks.sample import sample_of, shares_over_time
from wcmdp.estimation.counts.shrinkage import fit_counts
from wcmdp.estimation.explanation import reading_remarks
from wcmdp.estimation.reading import Read, read_pairs, warn_of_states_without_bins
from wcmdp.estimation.result import Estimate
from wcmdp.estimation.review import review
from wcmdp.estimation.start import FitArms
from wcmdp.estimation.transitions import with_absorbing
from wcmdp.estimation.unlogged import ToFit, Unlogged
from wcmdp.files import load_template
from wcmdp.files.template import Template
from wcmdp.logs.options import Labels, Names, checked_reading
from wcmdp.logs.read import read_panel
from wcmdp.logs.table import tables_of
from wcmdp.model import Model
from wcmdp.model.evidence import Findings, FitRecord, record_to_mapping
from wcmdp.support.paths import File
from wcmdp.support.stages import stage

MOST_HIDDEN_TYPES = 20  # that may be asked for; each one more is a further round of the search


def estimate(
    log: Any,
    template: Model | Template | File | None = None,
    *,
    arm: Names = "arm",
    epoch: Names = "epoch",
    state: str | Sequence[str] = "state",
    action: Names = "action",
    type: Names = None,
    next_state: str | None = None,
    prior: float | None = None,
    step: float | str | None = None,
    dates: str | None = None,
    window: Sequence[object] | None = None,
    bins: Sequence[float] | None = None,
    missing: Sequence[float | str] | float | str | None = None,
    decimal: str | None = None,
    recorded: str = "before",
    gaps: str = "skip",
    repeats: str | None = None,
    leavers: str | Literal[False] | None = None,
    absorbing: Sequence[str] | None = None,
    unlogged: str | None = None,
    hidden_types: int | str | None = None,
    seed: int = 0,
    states: Sequence[str] | None = None,
    actions: Sequence[str] | None = None,
    row_numbers: Any = None,
) -> Estimate:
    """Fit transitions to a log, and warn of each check that it fails.

    Args:
        log: a dict of columns, or a table of pandas, polars or Arrow; or a list of tables, whose
            rows are merged. Rows come in any order.
        template: a model, or a model file that may lack `transitions` and `initial`. Rows are
            shrunk to its transitions if it has any, and else to those of all types pooled.
        arm: the column of the arms' identifiers, or several.
        epoch: the column of times. Several tables may each have one of several names.
        state: the column of states, or one for each epoch.
        action: the column of actions, or one for each epoch; None if the log has none.
        type: the column of types, or several. The arm's column makes each arm a type.
        next_state: the column of the state one epoch later; by default any named `next_state`.
        prior: the weight of what rows are shrunk to, in observations; 0 gives plain frequencies.
            By default the log chooses one for each action.
        step: from one epoch to the next, such as 7, "week" or "3 months", if the log leaves doubt.
        dates: how times are spelled, if the log leaves doubt: "dmy", "mdy", "numbers", a code
            such as "months", or a pattern such as "%m%y".
        window: the first and the last time to fit. Either may be None.
        bins: the edges that cut a measurement into the states, in their order.
        missing: the codes that stand for "not measured" in place of a state, such as [-99, 999].
        decimal: "point" or "comma", the decimal mark, if a text such as 1.250 leaves doubt.
        recorded: "after" if a row has the state after its action.
        gaps: between rows that are more than a step apart, "rest" says that the arm rested, and
            "same" that it also kept its state. "skip" leaves such pairs out.
        repeats: "last" or "first", of an arm's rows in one epoch. By default they must agree.
        leavers: the state of an arm whose rows stop before the log does. False says that such arms
            stayed, and only their logging ended.
        absorbing: the states that no arm leaves; by default the template's, or else those that
            are only ever an arm's last row.
        unlogged: an action that the log leaves out. A move that the template rules out at rest
            was this action.
        hidden_types: how many types each recorded one hides, or "auto" to let the log tell.
        seed: of the search for those.
        states: without a template, the labels in order; by default the log's, sorted.
        actions: the same for the actions.
        row_numbers: what messages call the rows; by default they count from 0.

    Returns:
        The fit. Its `model()` is the model to plan on.

    Raises:
        ModelError: the log, the template or an option is wrong. The message names the row.

    Examples:
        >>> log = {
        ...     "arm": ["ann"] * 4,
        ...     "epoch": [1, 2, 3, 4],
        ...     "state": ["ill", "ill", "well", "ill"],
        ... }
        >>> wcmdp.estimate(log, action=None, prior=0).transitions[0, 0].tolist()
        [[0.5, 0.5], [1.0, 0.0]]
    """
    if prior is not None:
        prior = checks.number("prior", prior, 0)
    n_classes = _number_of_classes(hidden_types)
    template = _as_template(template)
    unlogged_action = None if unlogged is None else Unlogged.of(unlogged, template)
    labels = _known_labels(template, states, actions, has_type_column=type is not None)
    columns = {
        "arm": arm,
        "epoch": epoch,
        "state": state,
        "action": action,
        "type": type,
        "next_state": next_state,
    }
    reading = checked_reading(
        labels.states,
        seen_when_acted=template is not None and template.seen_when_acted,
        step=step,
        dates=dates,
        decimal=decimal,
        window=window,
        bins=bins,
        missing=missing,
        recorded=recorded,
        gaps=gaps,
        repeats=repeats,
        leavers=leavers,
    )
    with stage("reading the log"):
        panel = read_panel(tables_of(log, row_numbers), columns, labels, reading)
        read = read_pairs(panel, template, absorbing)
    warn_of_states_without_bins(read)
    _refuse_without_pairs(read)

    if unlogged_action is None:
        to_fit = ToFit(read, template.transitions if template else None)
    else:
        to_fit = unlogged_action.to_fit(read)
    read = to_fit.read

    fit = _fit_recorded_types(to_fit, template, prior)
    sample = sample_of(read.paired, fit.transitions)
    split = to_fit.in_gaps.split_of(fit) if to_fit.in_gaps else None
    if hidden_types is not None:
        from wcmdp.estimation.latent_types.estimate import with_hidden_types  # it loads kernels

        seed = checks.whole("seed", seed)
        fit, sample = with_hidden_types(fit, read.paired, sample, n_classes, seed, split)
    elif split:
        fit = split.of_estimate(fit, read.paired)

    with stage("running the checks"):
        reviewed = review(read, sample, to_fit.template)
    reviewed.warn(read)
    shares = shares_over_time(sample)
    findings = replace(
        fit.record.findings,
        doubts=reviewed.doubts,
        cannot_tell=reviewed.cannot_tell or None,
        epochs=shares.epochs,
        logged_shares=shares.logged,
        predicted_shares=shares.predicted,
    )
    record = replace(fit.record, findings=findings)
    if unlogged_action:
        log_format = replace(record.log_format, unlogged=unlogged_action.label)
        record = replace(record, log_format=log_format)
    class_counts = record.mixture.class_counts if record.mixture else None
    return replace(
        fit,
        from_log=record_to_mapping(record),
        _checks=reviewed.checks,
        _remarks=[*fit._remarks, *reviewed.remarks],
        _trial=Trial.of(read, sample, Method(to_fit.template, prior, class_counts, seed)),
    )


def _number_of_classes(hidden_types: int | str | None) -> int | None:
    """Check that argument. Return None if it does not fix a number."""
    if isinstance(hidden_types, str):
        checks.one_of("hidden_types", hidden_types, ("auto",))
        return None
    if hidden_types is None:
        return None
    return checks.whole("hidden_types", hidden_types, 1, MOST_HIDDEN_TYPES)


def _as_template(template: Model | Template | File | None) -> Template | None:
    if template is None or isinstance(template, Template):
        return template
    if isinstance(template, Model):
        return Template.of(template)
    return load_template(template)


def _known_labels(
    template: Template | None,
    states: Sequence[str] | None,
    actions: Sequence[str] | None,
    has_type_column: bool,
) -> Labels:
    """Return the labels of the types, states and actions, where the log is not to give them."""
    state_labels = checks.labels("states", states, None)
    action_labels = checks.labels("actions", actions, None)
    if template is None:
        return Labels((), state_labels, action_labels)

    if states is not None or actions is not None:
        raise ModelError("the template names the states and actions, so leave those out")
    state_labels = template.states
    types = template.model.types
    if len(types) > 1 and not has_type_column:
        raise ModelError(f"the template has {len(types):,} types, so name the type's column")
    return Labels(types, state_labels, template.model.actions)


def _refuse_without_pairs(read: Read) -> None:
    if len(read.paired.pairs.arm):
        return
    step = read.panel.clock.step
    advice = "; give gaps=rest to use those further apart" if read.paired.dropped else ""
    raise ModelError(f"no arm has rows at two epochs in a row, with a step of {step}{advice}")


def _fit_recorded_types(to_fit: ToFit, template: Template | None, prior: float | None) -> Estimate:
    """Fit the transitions of the log's own types. The result is not checked yet."""
    read = to_fit.read
    paired = read.paired
    panel = read.panel
    template_rows = to_fit.template
    if (paired.pairs.length > 1).any():
        from wcmdp.estimation.panel_em import fit_panel  # only a log with gaps loads the kernels

        transitions, weights, observations, refits = fit_panel(paired, template_rows, prior)
        record = FitRecord(read.log_format(), Findings(observations=observations.round(1)), refits)
    else:
        transitions, weights = fit_counts(paired.counts, template_rows, prior)
        record = FitRecord(read.log_format())

    return Estimate(
        counts=paired.counts,
        last=paired.ends.last_counts,
        types=panel.types,
        states=panel.states,
        actions=panel.actions,
        step=str(panel.clock.step),
        breaks=paired.dropped,
        transitions=with_absorbing(transitions, paired.ends.absorbing),
        weights=weights,
        prior=prior,
        template=template,
        from_log=record_to_mapping(record),
        _arms=FitArms.of(read),
        _checks=[],
        _remarks=[*reading_remarks(read), *to_fit.remarks],
        _trial=None,
    )
