"""A model from a log: read its rows, pair them, fit the pairs, and check the fit."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from wcmdp import checks
from wcmdp.errors import LogWarning, ModelError
from wcmdp.estimation.ends import read_ends
from wcmdp.estimation.histories import Columns, Histories, Reading, read_histories
from wcmdp.estimation.pairs import Paired, pair_up
from wcmdp.estimation.result import Estimate
from wcmdp.estimation.review import review, sample_of, shares_over_time
from wcmdp.estimation.shrinkage import absorbed, shrink
from wcmdp.estimation.table import Log
from wcmdp.files import load_template
from wcmdp.files.template import Template
from wcmdp.model import Model
from wcmdp.model.states import positions
from wcmdp.support.bins import check_bins
from wcmdp.support.paths import File
from wcmdp.support.spelling import as_label, listing
from wcmdp.support.warning import warn

Names = str | Sequence[str] | None


def estimate(
    log: Any,
    template: Model | Template | File | None = None,
    *,
    arm: Names = "arm",
    epoch: str | None = "epoch",
    state: str | Sequence[str] = "state",
    action: Names = "action",
    type: Names = None,
    next_state: str | None = None,
    prior: float | None = None,
    step: float | str | None = None,
    bins: Sequence[float] | None = None,
    recorded: str = "before",
    gaps: str = "skip",
    repeats: str | None = None,
    leavers: str | Literal[False] | None = None,
    absorbing: Sequence[str] | None = None,
    states: Sequence[str] | None = None,
    actions: Sequence[str] | None = None,
    row_numbers: Any = None,
) -> Estimate:
    """Fit transitions to a log, and warn of each check that it fails.

    Args:
        log: a dict of columns, or a table of pandas, polars or Arrow. Rows come in any order.
        template: a model, or a model file that may lack `transitions` and `initial`. Rows are
            shrunk to its transitions if it has any, and else to those of all types pooled.
        arm, epoch, state, action, type: the columns' names. An arm or a type may have several, and
            `type` may name the arm's. Several for `state` are one for each epoch, and so are those
            for `action`. A log without actions has `action=None`.
        next_state: the column of the state one epoch later; by default any named `next_state`.
        prior: the weight of what rows are shrunk to, in observations; 0 gives plain frequencies.
            By default the log chooses one for each action.
        step: from one epoch to the next, such as 7, "week" or "3 months", if the log leaves doubt.
        bins: the edges that cut a measurement into the states, in their order.
        recorded: "after" if a row has the state after its action.
        gaps: between rows that are more than a step apart, "rest" says that the arm rested, and
            "same" that it also kept its state. "skip" leaves such pairs out.
        repeats: "last" or "first", of an arm's rows in one epoch. By default they must agree.
        leavers: the state of an arm whose rows stop before the log does. False says that such arms
            stayed, and only their logging ended.
        absorbing: the states that no arm leaves; by default the template's, or else those that
            are only ever an arm's last row.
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
    table = Log(log, row_numbers)
    roles = {"arm": arm, "epoch": epoch, "state": state, "action": action, "type": type}
    columns = _columns(table, roles | {"next_state": next_state})
    edges = None if bins is None else tuple(checks.array("bins", bins, ("edge",)).tolist())
    gone = None if leavers is None or leavers is False else as_label(leavers)
    reading = Reading(step, edges, recorded, gaps, repeats, gone, leavers is False)
    _check(reading, columns, known["state"])
    histories = read_histories(table, columns, known, reading)
    paired = _paired(histories, reading, template, absorbing)

    rows, counts = template.transitions if template else None, paired.counts
    notes: dict[str, Any] = {}
    if (paired.pairs.length > 1).any():
        from wcmdp.estimation.gaps import fit_with_gaps  # only a log with gaps loads the kernels

        transitions, weights, observations, draws = fit_with_gaps(paired, rows, prior)
        notes = {"observations": observations.round(1), "draws": draws}
    else:
        transitions, weights = shrink(counts, rows, prior)
    transitions = absorbed(transitions, paired.ends.absorbing)
    sample = sample_of(paired, transitions)
    found = review(histories, reading, paired, sample)
    for doubt in (doubts := [check.finding for check in found if not check.passed]):
        warn(doubt, LogWarning)
    notes |= {
        "doubts": doubts,
        "absorbing": np.flatnonzero(paired.ends.absorbing),
        "bins": edges or (),
    }
    notes |= {
        f"{role}_columns": list(map(str, columns[role]))
        for role in ("arm", "epoch", "state", "type")
    }
    return Estimate(
        counts=counts,
        last=paired.ends.last,
        types=histories.types,
        states=histories.states,
        actions=histories.actions,
        step=histories.clock.step,
        breaks=paired.dropped,
        transitions=transitions,
        weights=weights,
        prior=prior,
        template=template,
        from_log=notes | shares_over_time(sample),
        _left=paired.ends.left,
        _found=found,
        _read=_sentences(histories, reading, paired),
    )


def _columns(log: Log, given: dict[str, Names]) -> Columns:
    columns: dict[str, Any] = {
        role: () if names is None else tuple(names) if checks.is_container(names) else (names,)
        for role, names in given.items()
    }
    if not columns["state"]:
        raise ModelError("state names no column")
    is_wide, taken = len(columns["state"]) > 1, {name for own in columns.values() for name in own}
    if not (is_wide or columns["next_state"]) and "next_state" in set(log.names) - taken:
        columns["next_state"] = ("next_state",)
    if is_wide or columns["next_state"]:  # a row then stands on its own
        for role in ("arm", "epoch"):
            if columns[role] == (role,) and role not in log.names:
                columns[role] = ()
    elif not (columns["arm"] and columns["epoch"]):
        raise ModelError("arm and epoch must name columns, unless the log has next_state")
    return columns | ({"epoch": (), "next_state": ()} if is_wide else {})


def _check(reading: Reading, columns: Columns, states: Sequence[str] | None) -> None:
    checks.one_of("recorded", reading.recorded, ("before", "after"))
    checks.one_of("gaps", reading.gaps, ("skip", "rest", "same"))
    checks.one_of("repeats", reading.repeats, (None, "last", "first"))
    if reading.bins is not None:
        check_bins(reading.bins, len(states) if states else len(reading.bins) + 1)
    if reading.leavers is not None and states and reading.leavers not in states:
        raise ModelError(f"leavers is {reading.leavers!r}; the states are {listing(states)}")
    if reading.gaps == "same" and reading.leavers is not None:
        raise ModelError(
            "with gaps=same, an arm without rows keeps its state, so leave out leavers"
        )
    if columns["next_state"] and (reading.gaps == "same" or reading.recorded == "after"):
        raise ModelError(
            "a row with a next state is a whole move; leave out gaps=same and recorded"
        )


def _paired(
    histories: Histories, reading: Reading, template: Template | None, absorbing: Names
) -> Paired:
    states = histories.states
    if absorbing is None and template:
        absorbing = template.absorbing
    may_absorb = np.full(len(states), absorbing is None)
    if template and template.transitions is not None:  # it knows better than a thin log
        may_absorb &= (np.diagonal(template.transitions, 0, -2, -1) == 1).all(axis=(0, 1))
    labels = (
        []
        if absorbing is None
        else list(absorbing)
        if checks.is_container(absorbing)
        else [absorbing]
    )
    labels += [reading.leavers] if reading.leavers is not None else []
    declared = positions("absorbing", labels, states, "label").tolist() if labels else []
    return pair_up(histories, reading, read_ends(histories, reading, declared, may_absorb))


def _sentences(histories: Histories, reading: Reading, paired: Paired) -> list[str]:
    """How the log was read, where that is not plain."""
    longer = np.count_nonzero(paired.pairs.length > 1)
    stopped = f", and so went to {reading.leavers!r}" * (reading.leavers is not None)
    counted = {
        "Gaps in an arm's epochs, with no move counted across": paired.dropped,
        "Pairs of rows that are further apart, and were fitted too": longer,
        "Rows that repeat an arm's epoch, and count once": histories.repeated,
        "Rows without a state": np.count_nonzero(histories.rows.state < 0),
        "Empty actions, read as rest": histories.blank_actions(reading.recorded),
        f"Arms whose rows stop before the log does{stopped}": paired.ends.stopped,
    }
    lines = [f"{what}: {count:,}." for what, count in counted.items() if count]
    if labels := [histories.states[state] for state in np.flatnonzero(paired.ends.absorbing)]:
        lines.append(
            f"These states are absorbing, so no arm leaves them: {listing(labels)}. "
            "To choose them yourself, give absorbing=."
        )
    return lines
