"""A fitted model beside its log: each row with its interval, and the shares over time."""

from matplotlib.lines import Line2D

from pipeline.report.canvas import Canvas
from pipeline.report.parts import Chart, Lines, Section, Table, TextRow, truncated
from pipeline.report.styles import GREY, INK, Properties
from pipeline.rows import Row, by_column, distinct, grouped, instance_of
from pipeline.setup.varied import identity

MAX_FITS = 4
MAX_STATES = 8  # that get a panel, or are listed as next states
MAX_STATE_COLUMNS = 5  # with more states, a row's next states share one column
# Of fits.parquet; other sections show the rest.
QUANTITIES = ("move", "share", "hidden_type", "backtest", "largest_miss")
SOURCE = "fits.parquet"
LOGGED_POINT: Properties = {"color": INK, "marker": "o", "markersize": 3, "linestyle": ""}
ABOUT = (
    "Each row gives the chance of each next state, with the middle 95% of what the log allows if "
    "the model is right. Moves inside a gap count as fewer observations than moves that were seen."
)


def section(fit_rows: list[Row]) -> Section:
    """Show each fit's hidden types, its shares of the states, its backtest and its transitions."""
    result = Section("The fit")
    fits, note = truncated(_distinct_fits(fit_rows), MAX_FITS, "fits", SOURCE)
    if fits:
        result.add(ABOUT, note)
    for rows in fits:
        name = rows[0]["instance"]
        by_quantity = by_column(rows, "quantity")
        if hidden_types := by_quantity.get("hidden_type"):
            result.add(Lines(f"{name}: hidden types", [row["note"] for row in hidden_types]))
        if shares := by_quantity.get("share"):
            result.add(_shares_chart(name, shares))
        if backtest := by_quantity.get("backtest"):
            result.add(_backtest_chart(name, backtest), by_quantity["largest_miss"][0]["note"])
        result.add_table(_transitions_table(name, by_quantity.get("move", [])), SOURCE)
    return result


def _distinct_fits(fit_rows: list[Row]) -> list[list[Row]]:
    """Return the rows of each fit. Instances may share one, as in a sweep of the budget."""
    shown_rows = [row for row in fit_rows if row["quantity"] in QUANTITIES]
    fits: dict[str, list[Row]] = {}
    for rows in grouped(shown_rows, instance_of).values():
        numbers = [[row["mean"], row["high"]] for row in rows]
        fits.setdefault(identity(numbers), rows)
    return list(fits.values())


def _transitions_table(name: str, transitions: list[Row]) -> Table:
    states = distinct(row["state"] for row in transitions)
    by_origin = grouped(transitions, lambda row: (row["arm_type"], row["action"], row["state"]))
    text_rows = []
    for (arm_type, action, state), rows in by_origin.items():
        origin = {
            "Type": arm_type or "",
            "Action": action,
            "State": state,
            "Observations": f"{rows[0]['observations']:,.0f}",
        }
        text_rows.append(origin | _next_state_columns(rows, states))
    return Table(text_rows, name, word_columns=("Action", "State", "To"), group_columns=("Type",))


def _next_state_columns(rows: list[Row], states: list[str]) -> TextRow:
    """Write one row of a transition matrix: in full if it is short, or its likeliest entries."""
    if len(states) <= MAX_STATE_COLUMNS:
        chances = {row["next_state"]: _chance(row) for row in rows}
        return {f"To {state}": chances.get(state, "") for state in states}
    likeliest = sorted(rows, key=lambda row: -row["mean"])[:MAX_STATES]
    return {"To": "; ".join(f"{row['next_state']}: {_chance(row)}" for row in likeliest)}


def _chance(row: Row) -> str:
    return f"{row['mean']:.3f} [{row['low']:.3f}, {row['high']:.3f}]"


def _shares_chart(name: str, shares: list[Row]) -> Chart:
    caption = (
        f"{name}: the share of each state among the rows of an epoch, beside what the model "
        "expects from each arm's row before."
    )
    return _chart_by_state(f"fit-{name}", shares, ("logged", "the model's"), caption)


def _backtest_chart(name: str, shares: list[Row]) -> Chart:
    caption = (
        f"{name}: the backtest. A model was fitted to the epochs before these, and run on under "
        "the logged actions. Its forecast of each state's share stands beside the log's."
    )
    return _chart_by_state(f"backtest-{name}", shares, ("actual", "forecast"), caption)


def _chart_by_state(key: str, shares: list[Row], legend: tuple[str, str], caption: str) -> Chart:
    """Draw a panel for each state. `legend` names the log's shares, and then the model's."""
    by_state = by_column(shares, "state")
    states = _commonest_states(by_state)
    canvas = Canvas(len(states), height=1.7)
    for axes, state in zip(canvas.panels, states, strict=True):
        rows = by_state[state]
        epochs = [row["epoch"] for row in rows]
        axes.plot(epochs, [row["mean"] for row in rows], color=GREY, marker="_")
        axes.plot(epochs, [row["logged"] for row in rows], **LOGGED_POINT)
        axes.set(xlabel="Epoch of the log", ylabel="Share")
        _, top = axes.get_ylim()
        axes.set_ylim(0, 1.15 * top)
        axes.locator_params("x", integer=True, min_n_ticks=1)
        canvas.set_title(axes, state)
    logged_label, model_label = legend
    canvas.add_to_legend(logged_label, Line2D([], [], **LOGGED_POINT))
    canvas.add_to_legend(model_label, Line2D([], [], color=GREY))

    if len(by_state) > MAX_STATES:
        caption += f" Only the {MAX_STATES} commonest states are drawn."
    return canvas.finish(key, caption)


def _commonest_states(by_state: dict[str, list[Row]]) -> list[str]:
    """Return the states that the log or the model has most often, in the model's order."""
    totals = {
        state: sum(max(row["logged"], row["mean"]) for row in rows)
        for state, rows in by_state.items()
    }
    commonest = sorted(totals, key=lambda state: -totals[state])[:MAX_STATES]
    return [state for state in by_state if state in commonest]
