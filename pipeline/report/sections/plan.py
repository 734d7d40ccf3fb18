"""What the policies do: the plan as rows of bars over the epochs, with simulated bands on them."""

from pipeline.analysis.results import Instance
from pipeline.report.canvas import wrapped
from pipeline.report.parts import Chart, Section
from pipeline.report.strips import BAR_COLOUR, NEGLIGIBLE, Strip, draw_strips
from pipeline.rows import Row, by_column, grouped, instance_of

MAX_PLANS = 8
MAX_PLANS_IN_SWEEP = 2
LABEL_LETTERS = 27  # in a line of a strip's label
ALTERNATE_COLOUR = "#e4dccb"
PRICE_COLOUR = "#8e9aa5"
ABOUT = (
    "The plan is the LP's solution: the share of the arms that is in each state and takes each "
    "action, epoch by epoch. Bars show it. Coloured lines span the middle 80% of some simulated "
    "replicas, for up to three policies with the lowest gaps, and a dot marks their mean. Each row "
    "has a scale of its own, from 0 to the value at its right. One more unit of a budget in an "
    "epoch would add at most its price to the bound."
)


def section(instances: list[Instance], plans: list[Row], is_swept: bool) -> Section:
    """Draw the first instances that have a plan, each from the first of its runs that has one."""
    plans_by_instance = grouped(plans, instance_of)
    limit = MAX_PLANS_IN_SWEEP if is_swept else MAX_PLANS
    charts = []
    drawn = 0
    for instance in instances:
        keys = [key for key in instance.keys if key in plans_by_instance]
        if keys and drawn < limit:
            run, _ = keys[0]
            job_note = f" From the job {run}." if len(instance.runs) > 1 else ""
            charts += _charts(instance, plans_by_instance[keys[0]], job_note)
            drawn += 1

    result = Section("What the policies do")
    if charts:
        result.add(ABOUT, *charts)
    simulated = sum(bool(instance.curves) for instance in instances)
    if 0 < drawn < simulated:
        result.add(f"The plans of {drawn} of the {simulated:,} instances are shown.")
    return result


def _charts(instance: Instance, rows: list[Row], job_note: str) -> list[Chart]:
    """Draw an instance's arms, and its resources if it has any."""
    title = f"{instance.label}, N = {rows[0]['n']:,}"
    charts = [_arms_chart(instance, title, rows, job_note)]
    rows_by_resource = by_column(rows, "resource")
    rows_by_resource.pop(None, None)  # the rows of the arms
    if rows_by_resource:
        charts.append(_budgets_chart(instance, title, rows_by_resource, job_note))
    return charts


def _arms_chart(instance: Instance, title: str, rows: list[Row], job_note: str) -> Chart:
    caption = f"{title}: the share of all arms in each state that take each action.{job_note}"
    period = rows[0]["epochs"]
    if period > 1:
        caption += f" A bar is the mean of {period:,} epochs, and its lines range over all of them."
    if rows[0]["policy"] is None:
        caption += " No replicas were recorded: the run has too few, or the model is too large."
    strips = _arm_strips([row for row in rows if row["quantity"] == "arms"])
    return draw_strips(title, strips, in_percent=True).finish(f"plan-{instance.label}", caption)


def _budgets_chart(
    instance: Instance, title: str, rows_by_resource: dict[str, list[Row]], job_note: str
) -> Chart:
    caption = f"{title}: each resource's use per arm, and its price."
    resources = instance.facts["resources"] or 0
    if resources > len(rows_by_resource):
        caption += f" Of {resources:,} resources, those whose budgets are worth most are shown."
    if instance.facts["discount"] < 1:
        caption += " Prices are discounted to epoch 0."
    strips = []
    for resource, rows in rows_by_resource.items():
        strips += _resource_strips(resource, rows)
    return draw_strips(title, strips).finish(f"budgets-{instance.label}", caption + job_note)


def _arm_strips(rows: list[Row]) -> list[Strip]:
    """Return a strip for each state and action that has any arms. Actions alternate in colour."""
    strips: list[Strip] = []
    for action, action_rows in by_column(rows, "action").items():
        follows_first_colour = bool(strips) and strips[-1].colour == BAR_COLOUR
        colour = ALTERNATE_COLOUR if follows_first_colour else BAR_COLOUR
        action_label = _label("action", action, if_pooled="other actions")
        rows_by_state = by_column(action_rows, "state")
        pooled_states = "other states" if len(rows_by_state) > 1 else "all states"
        for state, state_rows in rows_by_state.items():
            state_label = _label("state", state, if_pooled=pooled_states)
            strip = Strip(f"{state_label}\n{action_label}", by_column(state_rows, "policy"), colour)
            if strip.highest > NEGLIGIBLE:
                strips.append(strip)
    return strips


def _resource_strips(resource: str, rows: list[Row]) -> list[Strip]:
    """Return the strip of a resource's use, with its budgets, and that of its price."""
    label = _label("resource", resource)
    by_quantity = by_column(rows, "quantity")
    use = by_column(by_quantity["use"], "policy")
    price = by_column(by_quantity["price"], "policy")
    budget_rows, *_ = by_column(by_quantity["budget"], "policy").values()  # equal for all policies
    budgets = tuple(row["planned"] for row in budget_rows)
    return [
        Strip(f"{label}\nuse", use, BAR_COLOUR, budgets),
        Strip(f"{label}\nprice", price, PRICE_COLOUR),
    ]


def _label(kind: str, name: str | None, if_pooled: str = "") -> str:
    """Write a name on one line. A bare number gets its kind before it, as in `state 3`."""
    if name is None:
        return if_pooled
    text = f"{kind} {name}" if name.isdigit() else name
    return wrapped(text, LABEL_LETTERS, lines=1).replace("\n", " ")
