"""What `wcmdp decide` prints about where the arms are, and about what its orders cannot know."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

import wcmdp
from pipeline.command import console
from pipeline.planner.history import History
from pipeline.planner.roster import Roster
from pipeline.planner.roster_times import PREVIOUS_ACTION
from wcmdp.logs.clock import BY_COLUMN, is_year
from wcmdp.logs.forward import slices_of, true_labels
from wcmdp.logs.today import Whereabouts, default_today
from wcmdp.model.beliefs import NEVER_SEEN
from wcmdp.support.spelling import listing

SHOWN_ROWS = 4  # of those never seen, so that the output stays on one screen


def opening(roster: Roster, given_today: str | None) -> list[str]:
    """Say what was understood. A roster of today's states leaves nothing to say."""
    arms = roster.states
    if not isinstance(arms, Whereabouts):
        return []
    log, own, since_column, n_fresh = roster.sources
    lines = [*log.panel.describe()] if log else []
    if own:
        lines += [f"{roster.sheet.title} has times, so it is read as a log.", *own.panel.describe()]
        if own.panel.columns["action"] == (PREVIOUS_ACTION,):
            lines.append(
                f"Its actions are those of {PREVIOUS_ACTION!r}, and not its orders. If they are "
                "older than their rows, give columns.action=null."
            )
    if log and not log.has_states:
        lines.append("The log has no states, so it only tells the actions.")
    if history := log or own:
        lines += _on_today(history, given_today)
    if n_fresh:
        lines.append(f"The roster's states are taken to be today's, for {_arms(n_fresh)}.")
    lines += _on_ages(arms, since_column)
    if history and not (log and history.sheets[0].path != roster.sheet.path):
        lines += _on_silent_arms(history)  # beside a log, a roster says who is there
    return lines


def _on_today(history: History, given: str | None) -> Iterator[str]:
    panel = history.panel
    if not panel.is_timed:
        yield "Each arm's last row is taken to be its latest news."
        return
    today = panel.clock.show(panel.time_at(history.today))
    if given and not is_year(given):  # by its own day, which an age may not keep
        today = panel.clock.show(panel.clock.read_one(given, "today"))
    if panel.clock.spelling == BY_COLUMN:
        today = f"column {today}"
    epochs_on = round(history.today - panel.rows.age.max())
    if not epochs_on:
        where = "the log's last epoch"
    elif epochs_on == 1:
        where = "the epoch after the log's last"
    else:
        where = f"{epochs_on:,} epochs after the log's last"
    if given or history.today != default_today(panel):
        yield f"Today is {today}, {where}."
    else:
        why = "whose actions have been taken" if epochs_on else "in which no action stands yet"
        yield f"Today is {today}, {where}, {why}; today= gives another."


def _on_ages(arms: Whereabouts, since_column: str | None) -> Iterator[str]:
    was_seen = arms.state != NEVER_SEEN
    ages = arms.since[was_seen & ~arms.has_left]
    by_column = f", by the column {since_column!r}" if since_column else ""
    if len(ages) and not ages.any():
        yield f"The arms' last states are today's{by_column}."
    elif len(ages) and not np.ptp(ages):
        epochs = "1 epoch" if ages[0] == 1 else f"{ages[0]:,} epochs"
        yield f"The arms' last states are {epochs} old{by_column}."
    elif len(ages):
        yield (
            f"The arms' last states are {ages.min():,} to {ages.max():,} epochs old, and "
            f"{np.median(ages):,.0f} at the median{by_column}."
        )
    if not was_seen.all():
        yield f"Never seen, and so aged from the model's start: {_arms(np.sum(~was_seen))}."
    if arms.has_left.any():
        yield f"Left, and so no part of the plan: {_arms(arms.has_left.sum())}."


def _on_silent_arms(history: History) -> Iterator[str]:
    reading = history.panel.reading
    if reading.leavers is not None or reading.stops_are_harmless or reading.gaps == "same":
        return
    n_silent = np.count_nonzero(history.log.stopped_early() & ~history.arms.has_left)
    if n_silent:
        yield (
            f"Planned for, although their rows stop early: {_arms(n_silent)}. If they have left, "
            "give leavers= with their state, or list the others in arms=."
        )


def on_uncertain_orders(model: wcmdp.Model, orders: wcmdp.Orders, epoch: int) -> Iterator[str]:
    """Say which orders may cost less than is set aside, or may not be allowed."""
    if model.beliefs or not orders.chances:  # with beliefs, neither depends on the state
        return
    data = model.at(epoch)
    slices = slices_of(model)
    kinds = slices.owners[orders.states]
    chosen = np.flatnonzero(orders.actions)
    may_lapse = np.zeros(len(chosen), bool)
    labels = np.array(true_labels(model))
    for label, chances in orders.chances.items():
        state_of_type = np.zeros(len(slices.sizes), np.int64)
        state_of_type[slices.owners[labels == label]] = np.flatnonzero(labels == label)
        pairs = (state_of_type[kinds[chosen]], orders.actions[chosen])
        may_lapse |= (chances[chosen] > 0) & ~data.allowed[pairs]
    if may_lapse.any():
        yield f"The true state may forbid the order of {_arms(may_lapse.sum())}; it then lapses."
    is_uncertain = np.any([chances[chosen] % 1 > 0 for chances in orders.chances.values()])
    if is_uncertain and _costs_depend_on_the_state(model, epoch):
        yield "An order for an uncertain arm sets aside the most that it could cost."


def _costs_depend_on_the_state(model: wcmdp.Model, epoch: int) -> bool:
    data = model.at(epoch)
    firsts = slices_of(model).firsts
    most = np.maximum.reduceat(np.where(data.allowed, data.costs, -np.inf), firsts, axis=1)
    least = np.minimum.reduceat(np.where(data.allowed, data.costs, np.inf), firsts, axis=1)
    return bool((most > least).any())


def on_unseen_rows(roster: Roster, unseen_rows: list[str]) -> Iterator[str]:
    """Name the arms whose gains rest on a row that the fit never saw. `unseen_rows` is [row]."""
    counts = Counter(filter(None, unseen_rows))
    if not counts:
        return
    yield "These orders rest on a row that the fit's log never showed; see the column unseen_row:"
    ids = np.array(roster.ids.tidy_texts, object)[roster.ids.codes]
    for words, count in counts.most_common(SHOWN_ROWS):
        arms = listing(list(ids[np.array(unseen_rows, object) == words]))
        yield console.printable(f"  {words}, for {_arms(count)}: {arms}")
    if len(counts) > SHOWN_ROWS:
        yield f"  and {len(counts) - SHOWN_ROWS:,} more rows"


def _arms(count: int | np.integer) -> str:
    return "1 arm" if count == 1 else f"{count:,} arms"
