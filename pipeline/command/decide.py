"""`wcmdp decide`: from a model and a roster to this epoch's orders, without Ray."""

from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np

import wcmdp
from pipeline.command import console
from pipeline.command.options import columns_of, dates_of, read_options, refuse_unknown
from pipeline.errors import UsageError
from pipeline.planner.decide import orders_for, write_forecast, write_orders
from pipeline.planner.history import Timing
from pipeline.planner.roster import FACTORS, ROLES, Roster, read_roster
from pipeline.planner.sheets import check_output
from pipeline.setup.arguments import key_of
from pipeline.setup.config import Job, compose_jobs
from pipeline.setup.instances import build_instances
from pipeline.setup.plugins import make_importable
from pipeline.setup.workload import build_policies
from pipeline.text import listed
from wcmdp.estimation.arms import notes_of
from wcmdp.lp.out_of_reach import rounded_up
from wcmdp.support.spelling import FLAGS, number
from wcmdp.support.warning import without_budget_warnings

REQUIRED = ("out",)
OPTIONAL = (
    "arms",
    "log",
    "today",
    "step",
    "columns.action",
    *(f"columns.{role}" for role in ROLES + FACTORS),
    "totals",
    "balances",
    "forecast",
    "least_totals",
    "epoch",
    "dates",
    "hidden_rows",
)
AS_IN_A_RUN = ("model", "policy", "seed", "solver")
USAGE = "wcmdp decide model=file model.path=fitted.yaml arms=roster.csv totals=150 out=orders.csv"
DEFAULT_POLICY = "lp_update_knapsack"
NO_BALANCE = "No balance was carried in; balances= gives what earlier epochs left."
ENOUGH = (
    "So there is enough. The plan misses because arms are whole, because it would rather pay the "
    "penalty, or because the present states miss already."
)
MISSED = 1e-9  # of a target's largest number; less is round-off
SHOWN = 30  # pairs of a type and a state


def decide(arguments: list[str]) -> None:
    options, others = read_options(arguments, REQUIRED, OPTIONAL, USAGE)
    if not (inputs := [options[key] for key in ("arms", "log") if key in options]):
        read_options(others, ("arms",), (), USAGE)  # says that it must be given
    totals, balances = (_amounts(key, options.get(key)) for key in ("totals", "balances"))
    epoch = _epoch(options["epoch"]) if "epoch" in options else None
    least = _flag("least_totals", options.get("least_totals"))
    if (job := _job(others)) is None:
        return
    make_importable(job.config_dirs)
    with nullcontext() if totals is None else without_budget_warnings():  # totals replace those
        instance = _only(build_instances(job), "model")
    name, policy = _only(list(build_policies(job.config).items()), "policy")
    model, files = instance.model, [v for v in instance.parameters.values() if isinstance(v, str)]
    out = check_output(options["out"], [*inputs, *files])
    ahead = None
    if "forecast" in options:
        ahead = check_output(options["forecast"], [*inputs, *files], key="forecast")
        if ahead.resolve() == out.resolve():
            raise UsageError(f"forecast= and out= are both {out}; choose another name for one")

    timing = Timing(dates_of(options), options.get("today"), options.get("step"))
    reading = timing, options.get("hidden_rows"), options.get("log")
    roster = read_roster(options.get("arms"), columns_of(options), model, *reading)
    controller = wcmdp.Controller(model, policy, job.config.seed, solver=job.config.solver)
    orders = orders_for(roster, controller, epoch, totals, balances)
    forecast = orders.forecast() if ahead or model.targets else {}
    excesses = {name: _excess(name, target, forecast) for name, target in model.targets.items()}
    write_orders(out, roster, orders)
    if ahead:
        write_forecast(ahead, roster, forecast)

    for text in (
        _heading(model, len(orders.actions), name, epoch),
        _by_state(model, roster, orders.actions, orders.gain),
        _budgets(model, orders),
        *(_on_target(name, excess, forecast["epoch"]) for name, excess in excesses.items()),
        *_notes(model, orders, totals is None, epoch),
        *[NO_BALANCE] * (any(model.carry) and balances is None),
        *(console.printable(f"Wrote {path}") for path in (out, ahead) if path),
    ):
        console.say(text)
    missed = any(excess.any() for excess in excesses.values())
    if model.targets and (missed or ahead if least is None else least):  # last, as it can be slow
        if roster.factors:
            console.note("Finding the least totals; least_totals=false leaves them out.")
        for text in _least_totals(model, orders, missed, totals):
            console.say(console.printable(text))


def _amounts(key: str, text: str | None) -> list[float] | None:
    """`150` or `[150,20]`. Without brackets, a comma may be a decimal one or part thousands."""
    if text is None:
        return None
    is_list = text.startswith("[") and text.endswith("]")
    words = [word.strip() for word in text[1:-1].split(",")] if is_list else [text]
    try:
        if any(word[:1] == "0" and word[1:2].isdigit() for word in words):  # as in [1,000]
            raise ValueError
        return [float(word) for word in words if words != [""]]
    except ValueError:
        raise UsageError(
            f"{key} is {text!r}; expected a plain number for each resource, as in [1500,2.5]"
        ) from None


def _flag(key: str, text: str | None) -> bool | None:
    if text is not None and text.lower() not in FLAGS:
        raise UsageError(f"{key} is {text!r}; expected true or false")
    return None if text is None else bool(FLAGS[text.lower()])


def _epoch(text: str) -> int | None:
    if text == "null":
        return None
    if (value := number(text)) is None or value % 1:
        raise UsageError(f"epoch is {text!r}; expected a whole number, counted from 0")
    return int(value)


def _job(arguments: list[str]) -> Job | None:
    """Hydra's part of the command line. A run's other options would have no effect."""
    heads = {w: key_of(w).partition(".")[0] for w in arguments if "=" in w and w[0] != "-"}
    unknown = [word for word, head in heads.items() if head not in AS_IN_A_RUN]
    refuse_unknown(unknown, (*REQUIRED, *OPTIONAL, *AS_IN_A_RUN))
    keys = set(map(key_of, heads))
    if "model" not in keys:
        raise UsageError(f"model= must be given, as in: {USAGE}")
    default = [] if "policy" in keys else [f"policy={DEFAULT_POLICY}"]
    jobs = compose_jobs([*default, *arguments])
    return _only(jobs, "job") if jobs else None  # --cfg only prints


def _only(found: list[Any], what: str) -> Any:
    if len(found) != 1:
        raise UsageError(f"decide takes one {what}, not {len(found)}")
    return found[0]


def _heading(model: wcmdp.Model, arms: int, policy: str, epoch: int | None) -> str:
    when = f"at epoch {epoch} of 0 to {model.horizon - 1}"
    when = "a full horizon ahead" if epoch is None else when
    return f"{arms:,} arms, decided by {console.printable(policy)}, {when}.\n"


def _by_state(model: wcmdp.Model, roster: Roster, actions: Any, gain: Any) -> str:
    """Arms and orders by type and state. Of many, those with the most orders, then gain."""
    numbers = np.zeros((model.n_states, model.n_actions), dtype=np.int64)
    np.add.at(numbers, (roster.states, actions), 1)
    arms, best = numbers.sum(axis=1), np.full(model.n_states, np.nan)
    np.fmax.at(best, roster.states, gain)
    held = np.flatnonzero(arms)
    shown = np.sort(held[np.lexsort((-best[held], numbers[held, 0] - arms[held]))[:SHOWN]])
    barred = np.bincount(roster.states[~roster.eligible], minlength=model.n_states)
    counts = [("arms", arms), *[("not eligible", barred)] * bool(barred.any())]
    counts += zip(model.actions[1:], numbers.T[1:], strict=True)
    columns = [["type/state" if model.types else "state", *(model.states[s] for s in shown), "all"]]
    columns += [[name, *(f"{n:,}" for n in [*each[shown], each.sum()])] for name, each in counts]
    columns.append(["gain", *("" if np.isnan(g) else f"{g:.4g}" for g in best[shown]), ""])
    more = f"{len(held) - SHOWN:,} more are not shown.\n" if len(held) > SHOWN else ""
    return f"{console.side_by_side(columns)}\n{more}"


def _budgets(model: wcmdp.Model, orders: wcmdp.Orders) -> str:
    columns = [
        ["resource", *model.resources],
        ["used", *(f"{amount:,.10g}" for amount in orders.used)],
        ["budget", *(f"{amount:,.10g}" for amount in orders.budgets)],
        ["price", *(f"{price:.4g}" for price in orders.prices)],
    ]
    if any(model.carry):
        left = zip(orders.balances, model.carry, strict=True)
        columns.append(["carried on", *(f"{amount:,.10g}" * kept for amount, kept in left)])
    return console.side_by_side(columns) + "\n"


def _excess(name: str, target: Any, forecast: dict[str, Any]) -> Any:
    """[epoch], by how much the plan misses a target."""
    past = forecast[f"mean_{name}"] - forecast[f"{target.side}_{name}"]
    past *= 1 if target.side == "at_most" else -1
    return np.where(past > MISSED * np.abs(target.measure).max(), past, 0.0)


def _on_target(name: str, excess: Any, epochs: Any) -> str:
    if not len(missed := epochs[excess > 0]):
        return f"The plan meets the target {name!r} on average; chance may still break it."
    when = f"epoch{'s' * (len(missed) > 1)} {listed(map(str, missed))}"
    return f"The plan misses the target {name!r} in {when}, by up to {excess.max():.3g}."


def _least_totals(
    model: wcmdp.Model, orders: wcmdp.Orders, missed: bool, totals: list[float] | None
) -> Iterator[str]:
    for j, name in enumerate(model.resources):
        if (least := orders.least_total(j)) == np.inf:
            yield f"No total of {name!r} would be enough to meet the targets."
            continue
        total = f"{float(rounded_up(least)):,.12g}"
        yield f"The least total of {name!r} that meets the targets is {total} an epoch."
        given = totals[j] if totals else len(orders.actions) * model.budgets[..., j].min()
        if missed and least <= given:
            yield ENOUGH


def _notes(model: wcmdp.Model, orders: wcmdp.Orders, per_arm: bool, epoch: int | None) -> list[str]:
    doubts = notes_of(model).get("doubts", [])
    notes = [console.printable(f"The fit failed a check: {doubt}") for doubt in doubts]
    if per_arm and model.n_resources:
        notes.append("These budgets are per arm, so they grow with the roster; totals= fixes them.")
    if epoch is None and any(target.start for target in model.targets.values()):
        notes.append("A target's start counts from now. To keep its date next time, give epoch=.")
    if epoch is not None and model.stationary and not model.targets:
        notes.append(
            f"Nothing after epoch {model.horizon - 1} counts. If there is no end, omit epoch=."
        )
    if idle := np.count_nonzero((orders.actions > 0) & (orders.gain <= 0)):
        notes.append(f"{idle:,} of the chosen arms gain nothing by their action.")
    return notes
