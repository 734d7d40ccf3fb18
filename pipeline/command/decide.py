"""`wcmdp decide`: from a model and a roster to this epoch's orders, without Ray."""

import re
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import wcmdp
from pipeline.command import chance_text, console, orders_text, today_text
from pipeline.command.options import columns_of, items_of, paths_of, read_options, refuse_unknown
from pipeline.command.status_line import showing_stages
from pipeline.command.stopping import stopping_at_once, stopping_cleanly
from pipeline.errors import UsageError
from pipeline.planner.decide import orders_for, write_forecast, write_orders
from pipeline.planner.history import Options
from pipeline.planner.log import log_files
from pipeline.planner.roster import read_roster
from pipeline.planner.roster_columns import FACTORS, ROLES, SETTLED
from pipeline.planner.settled import read_earlier_orders
from pipeline.planner.sheets import check_output
from pipeline.planner.unseen_rows import unseen_rows
from pipeline.setup.arguments import key_of
from pipeline.setup.config import Job, compose_jobs
from pipeline.setup.instances import build_instances
from pipeline.setup.plugins import make_importable
from pipeline.setup.policies import build_policies
from wcmdp.budgeting.search import read_chance
from wcmdp.policies.lp_update import USUAL_MARGIN, margin_of
from wcmdp.support.spelling import FLAGS, number
from wcmdp.support.stages import stage
from wcmdp.support.warning import without_budget_warnings

T = TypeVar("T")

REQUIRED = ("out",)
OPTIONAL = (
    "arms",
    "log",
    *Options._fields,
    *(f"columns.{role}" for role in ROLES + FACTORS + SETTLED),
    "keep",
    "totals",
    "balances",
    "forecast",
    "least_totals",
    "chance",
    "epoch",
)
AS_IN_A_RUN = ("model", "policy", "seed", "solver")
USAGE = "wcmdp decide model=file model.path=fitted.yaml arms=roster.csv totals=150 out=orders.csv"
DEFAULT_POLICY = "lp_update_knapsack"


class _Outputs(NamedTuple):
    orders: Path
    forecast: Path | None


@stopping_at_once()
@showing_stages()
def decide(arguments: list[str]) -> None:
    options, others = read_options(arguments, REQUIRED, OPTIONAL, USAGE)
    log = log_files(paths_of("log", options["log"])) if "log" in options else []
    inputs = [*map(str, log), *([options["arms"]] if "arms" in options else [])]
    if not inputs:
        read_options(others, ("arms",), (), USAGE)  # raises the error that it must be given
    totals = _totals(options.get("totals"))
    balances = _amounts("balances", options.get("balances"))
    epoch = _epoch(options.get("epoch", "null"))
    wants_least_totals = _flag("least_totals", options.get("least_totals"))
    chance = _chance(options.get("chance", "null"))
    job = _job(others)
    if job is None:
        return

    make_importable(job.config_dirs)
    budget_warnings = nullcontext() if totals is None else without_budget_warnings()
    with stage("building the model"), budget_warnings:  # totals replace the model's budgets
        instance = _only(build_instances(job), "model")
    if instance.point.interpolates_n:
        raise UsageError("decide has no n for ${n} to stand for; give the number itself")
    model = instance.model
    policy_name, policy = _only(list(build_policies(instance.config).items()), "policy")
    if chance is not None:
        policy = _for_a_chance(policy, model, job)
    margin = margin_of(policy)
    model_files = [value for value in instance.parameters.values() if isinstance(value, str)]
    earlier_files = [options["keep"]] if "keep" in options else []
    outputs = _checked_outputs(options, inputs + model_files + earlier_files)

    reading = _reading_options(options)
    columns = columns_of(options)
    with stage("reading the arms"):
        roster = read_roster(options.get("arms"), columns, model, reading, log, epoch or 0)
        for path in earlier_files:
            earlier = read_earlier_orders(path, roster.arm_columns, roster.ids, model.actions)
            roster = replace(roster, earlier=earlier)
    if understood := today_text.opening(roster, reading.today):
        console.say("\n".join(map(console.printable, understood)) + "\n")
    with stage("deciding"):
        controller = wcmdp.Controller(model, policy, job.config.seed, solver=job.config.solver)
        orders = orders_for(roster, controller, epoch, totals, balances)
        forecast = orders.forecast() if outputs.forecast or model.targets else {}
        misses = orders_text.target_misses(model, forecast)
        unseen = unseen_rows(model, orders, epoch or 0)
    with stage("writing the orders"), stopping_cleanly():
        write_orders(outputs.orders, roster, model, orders, unseen)
        if outputs.forecast:
            write_forecast(outputs.forecast, roster, forecast)

    for text in (
        orders_text.heading(model, len(orders.actions), policy_name, epoch),
        orders_text.table_of_states(model, roster, orders),
        orders_text.table_of_budgets(model, orders),
        *orders_text.on_the_plan(roster, orders),
        *orders_text.on_the_margin(model, margin),
        *(orders_text.on_target(name, miss) for name, miss in misses.items()),
        *today_text.on_uncertain_orders(model, orders, epoch or 0),
        *today_text.on_unseen_rows(roster, unseen),
        *orders_text.notes(model, orders, epoch, totals, balances),
        *(console.printable(f"Wrote {path}") for path in outputs if path),
    ):
        console.say(text)

    if chance is not None:
        console.say(chance_text.on_the_chance(orders, chance))
    is_missed = any(miss.epochs for miss in misses.values())
    if wants_least_totals is None:
        wants_least_totals = is_missed or outputs.forecast is not None or chance is not None
    if model.targets and wants_least_totals:  # last, as it can be slow
        if roster.factors or chance is not None:
            console.note("Finding the least totals; least_totals=false leaves them out.")
        n_present = roster.n_present
        for text in orders_text.least_totals(model, orders, n_present, is_missed, totals, margin):
            console.say(console.printable(text))
        if chance is not None:
            for text in chance_text.least_totals(model, orders, chance):
                console.say(console.printable(text))


def _for_a_chance(policy: wcmdp.Policy, model: wcmdp.Model, job: Job) -> wcmdp.Policy:
    """Give LP-update the usual margin, unless one was chosen. Any other policy stays as it is."""
    if not model.targets:
        raise UsageError("chance= is the chance of meeting the targets, but the model has none")
    is_chosen = any(key_of(override).endswith(".margin") for override in job.overrides)
    if isinstance(policy, wcmdp.LPUpdate) and not (policy.margin or is_chosen):
        return replace(policy, margin=USUAL_MARGIN)
    return policy


def _reading_options(options: dict[str, str]) -> Options:
    given: dict[str, Any] = {
        key: options[key] for key in Options._fields if options.get(key, "null") != "null"
    }
    if "missing" in options:
        given["missing"] = items_of(options["missing"])
    if given.get("leavers") in ("false", "False"):
        given["leavers"] = False
    return Options(**given)


def _checked_outputs(options: dict[str, str], inputs: list[str]) -> _Outputs:
    """Refuse outputs that would overwrite an input, or each other."""
    orders = check_output(options["out"], inputs)
    if "forecast" not in options:
        return _Outputs(orders, None)
    forecast = check_output(options["forecast"], inputs, key="forecast")
    if forecast.resolve() == orders.resolve():
        raise UsageError(f"forecast= and out= are both {orders}; choose another name for one")
    return _Outputs(orders, forecast)


def _totals(text: str | None) -> orders_text.Totals:
    """As `_amounts`, or one such list for each epoch, as in `[[300],[320]]`."""
    if text is None or not re.fullmatch(r"\[\s*\[.*\]\s*\]", text):
        return _amounts("totals", text)
    rows = re.split(r"(?<=\])\s*,\s*(?=\[)", text[1:-1].strip())
    return [_amounts("a row of totals", row) or [] for row in rows]


def _amounts(key: str, text: str | None) -> list[float] | None:
    """Read `150` or `[150,20]`. A comma outside brackets has no one meaning, and is refused."""
    if text is None:
        return None
    words = [text]
    if text.startswith("[") and text.endswith("]"):
        words = [word.strip() for word in text[1:-1].split(",")]
    if words == [""]:
        return []
    if not all(map(_is_plain_number, words)):
        raise UsageError(
            f"{key} is {text!r}; expected a plain number for each resource, as in [1500,2.5]"
        )
    return [float(word) for word in words]


def _is_plain_number(word: str) -> bool:
    if word[:1] == "0" and word[1:2].isdigit():  # such as the second half of [1,000]
        return False
    try:
        float(word)
    except ValueError:
        return False
    return True


def _flag(key: str, text: str | None) -> bool | None:
    if text is None:
        return None
    if text.lower() not in FLAGS:
        raise UsageError(f"{key} is {text!r}; expected true or false")
    return bool(FLAGS[text.lower()])


def _chance(text: str) -> float | None:
    if text == "null":
        return None
    if not _is_plain_number(text):
        raise UsageError(f"chance is {text!r}; expected a number between 0 and 1, such as 0.9")
    return read_chance(float(text))


def _epoch(text: str) -> int | None:
    if text == "null":
        return None
    value = number(text)
    if value is None or value % 1:
        raise UsageError(f"epoch is {text!r}; expected a whole number, counted from 0")
    return int(value)


def _job(arguments: list[str]) -> Job | None:
    """Compose Hydra's part of the command line. Return None after `--cfg`, which only prints."""
    overrides = [word for word in arguments if "=" in word and not word.startswith("-")]
    # A run's other options would have no effect.
    unknown = [word for word in overrides if key_of(word).partition(".")[0] not in AS_IN_A_RUN]
    refuse_unknown(unknown, (*REQUIRED, *OPTIONAL, *AS_IN_A_RUN))
    keys = set(map(key_of, overrides))
    if "model" not in keys:
        raise UsageError(f"model= must be given, as in: {USAGE}")
    default = [] if "policy" in keys else [f"policy={DEFAULT_POLICY}"]
    jobs = compose_jobs([*default, *arguments])
    return _only(jobs, "job") if jobs else None


def _only(found: list[T], what: str) -> T:
    if len(found) != 1:
        raise UsageError(f"decide takes one {what}, not {len(found)}")
    return found[0]
