"""What `wcmdp decide` prints about its orders."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import wcmdp
from pipeline.command import console
from pipeline.planner.roster import Roster
from pipeline.text import listed
from wcmdp.logs.forward import by_label
from wcmdp.logs.later import record_of
from wcmdp.lp.out_of_reach import rounded_up
from wcmdp.model.transforms.uncertain import laws_of_states

ROUND_OFF = 1e-9  # of a target's largest number; a smaller excess is no miss
SHOWN_STATES = 30  # so that the table stays on one screen
NO_BALANCE = "No balance was carried in; balances= gives what earlier epochs left."
ENOUGH = (
    "So there is enough. The plan misses because arms are whole, because it would rather pay the "
    "penalty, or because the present states miss already."
)
FOR_THE_MARGIN = "It may also give up one epoch's level to keep its margin in the others."

Totals = list[float] | list[list[float]] | None  # by resource, or by epoch and resource


class Miss(NamedTuple):
    """How the plan misses a target."""

    epochs: list[int]  # none, if it meets the target
    largest: float  # of its excesses


def heading(model: wcmdp.Model, n_arms: int, policy: str, epoch: int | None) -> str:
    when = "a full horizon ahead"
    if epoch is not None:
        when = f"at epoch {epoch} of 0 to {model.horizon - 1}"
    return f"{n_arms:,} arms, decided by {console.printable(policy)}, {when}.\n"


def table_of_states(model: wcmdp.Model, roster: Roster, orders: wcmdp.Orders) -> str:
    """List the arms and orders by state. Of many states, those with the most orders, then gain."""
    by_action = np.zeros((model.n_states, model.n_actions), dtype=np.int64)
    np.add.at(by_action, (orders.states, orders.actions), 1)
    n_arms = by_action.sum(axis=1)
    n_orders = by_action[:, 1:].sum(axis=1)
    n_ineligible = np.bincount(orders.states[~roster.eligible], minlength=model.n_states)
    best_gain = np.full(model.n_states, np.nan)
    np.fmax.at(best_gain, orders.states, orders.gain)

    occupied = np.flatnonzero(n_arms)
    ranking = np.lexsort((-best_gain[occupied], -n_orders[occupied]))
    shown = np.sort(occupied[ranking[:SHOWN_STATES]])

    counted = [("arms", n_arms)]
    if n_ineligible.any():
        counted.append(("not eligible", n_ineligible))
    counted += zip(model.actions[1:], by_action.T[1:], strict=True)

    title = "type/state" if model.types else "state"
    if _has_uncertain_arms(model, orders):
        title = f"{'nearest' if model.beliefs else 'likeliest'} {title}"
    columns = [[title, *(model.states[state] for state in shown), "all"]]
    for name, counts in counted:
        columns.append([name, *(f"{count:,}" for count in counts[shown]), f"{counts.sum():,}"])
    gains = ["" if np.isnan(gain) else f"{gain:.4g}" for gain in best_gain[shown]]
    columns.append(["gain", *gains, ""])

    text = console.side_by_side(columns) + "\n"
    if len(occupied) > SHOWN_STATES:
        text += f"{len(occupied) - SHOWN_STATES:,} more are not shown.\n"
    return text


def _has_uncertain_arms(model: wcmdp.Model, orders: wcmdp.Orders) -> bool:
    """Whether some arm's chances are not those of the state that it is listed under."""
    if not orders.chances:
        return False
    of_states = by_label(model, laws_of_states(model)[orders.states])
    return any(not np.allclose(of_states[label], orders.chances[label]) for label in of_states)


def table_of_budgets(model: wcmdp.Model, orders: wcmdp.Orders) -> str:
    columns = [
        ["resource", *model.resources],
        ["used", *(f"{amount:,.10g}" for amount in orders.used)],
        ["budget", *(f"{amount:,.10g}" for amount in orders.budgets)],
        ["price", *(f"{price:.4g}" for price in orders.prices)],
    ]
    if any(model.carry):
        balances = [
            f"{balance:,.10g}" if carries else ""
            for balance, carries in zip(orders.balances, model.carry, strict=True)
        ]
        columns.append(["carried on", *balances])
    return console.side_by_side(columns) + "\n"


def on_the_plan(roster: Roster, orders: wcmdp.Orders) -> Iterator[str]:
    """Give the plan's value, the reasons for the orders, and how many differ from earlier ones."""
    yield f"The plan's value is {orders.value:,.7g}, for all arms from this epoch on."
    for title, among in (("Chosen", orders.actions > 0), ("Resting", orders.actions == 0)):
        reasons = Counter(orders.why[among].tolist()).most_common()
        if reasons:
            yield f"{title}: {', '.join(f'{count:,} {why}' for why, count in reasons)}."
    if roster.earlier is None:
        return
    known = np.count_nonzero(roster.earlier >= 0)
    text = f"{np.count_nonzero(orders.changed):,} of {known:,} earlier orders changed"
    earlier, now = roster.earlier[orders.changed], orders.actions[orders.changed]
    kinds = {
        "now chosen": earlier == 0,
        "dropped": now == 0,
        "given another action": (earlier > 0) & (now > 0),
    }
    if orders.changed.any():
        text += ": " + ", ".join(
            f"{arms.sum():,} {kind}" for kind, arms in kinds.items() if arms.any()
        )
    yield text + "."
    if known < len(orders.actions):
        yield f"{len(orders.actions) - known:,} of the arms had no earlier order."


def target_misses(model: wcmdp.Model, forecast: dict[str, Any]) -> dict[str, Miss]:
    """Return how the plan, whose table is `forecast`, misses each target."""
    misses = {}
    for name, target in model.targets.items():
        mean = forecast[f"mean_{name}"]
        level = forecast[f"{target.side}_{name}"]
        excess = mean - level if target.side == "at_most" else level - mean
        is_missed = excess > ROUND_OFF * np.abs(target.measure).max()
        epochs = forecast["epoch"][is_missed].tolist()
        misses[name] = Miss(epochs, largest=excess[is_missed].max(initial=0.0))
    return misses


def on_the_margin(model: wcmdp.Model, margin: float) -> Iterator[str]:
    if margin and model.targets:
        yield f"The plan aims {margin:g} standard deviations inside each target's level."


def on_target(name: str, miss: Miss) -> str:
    if not miss.epochs:
        return f"The plan meets the target {name!r} on average; chance may still break it."
    noun = "epoch" if len(miss.epochs) == 1 else "epochs"
    when = f"{noun} {listed(map(str, miss.epochs))}"
    return f"The plan misses the target {name!r} in {when}, by up to {miss.largest:.3g}."


def notes(
    model: wcmdp.Model,
    orders: wcmdp.Orders,
    epoch: int | None,
    totals: Totals,
    balances: list[float] | None,
) -> Iterator[str]:
    """Say what may surprise the reader, given the options that the command had."""
    for doubt in record_of(model).findings.doubts or ():
        yield console.printable(f"The fit failed a check: {doubt}")
    yield from map(console.printable, record_of(model).findings.cannot_tell or ())
    if totals is None and model.n_resources:
        yield "These budgets are per arm, so they grow with the roster; totals= fixes them."
    if epoch is None and any(target.start for target in model.targets.values()):
        yield "A target's start counts from now. To keep its date next time, give epoch=."
    if epoch is not None and model.stationary and not model.targets:
        yield f"Nothing after epoch {model.horizon - 1} counts. If there is no end, omit epoch=."
    if totals and np.ndim(totals) == 2 and len(totals) < model.horizon - (epoch or 0):
        yield "The last row of totals is taken to hold for all later epochs."
    n_without_gain = np.count_nonzero((orders.actions > 0) & (orders.gain <= 0))
    if n_without_gain:
        yield f"{n_without_gain:,} of the chosen arms gain nothing by their action."
    if balances is None and any(model.carry):
        yield NO_BALANCE


def least_totals(
    model: wcmdp.Model,
    orders: wcmdp.Orders,
    n_present: int,
    is_missed: bool,
    totals: Totals,
    margin: float,
) -> Iterator[str]:
    """Say for each resource how much would meet the targets."""
    for resource, name in enumerate(model.resources):
        least = orders.least_total(resource)
        if least == np.inf:
            yield f"No total of {name!r} would be enough to meet the targets."
            continue
        total = f"{float(rounded_up(least)):,.12g}"
        yield f"The least total of {name!r} that meets the targets is {total} an epoch."
        amounts = np.array(totals) if totals else n_present * model.budgets
        available = amounts[..., resource].min()
        if is_missed and least <= available:
            yield f"{ENOUGH} {FOR_THE_MARGIN}" if margin else ENOUGH
