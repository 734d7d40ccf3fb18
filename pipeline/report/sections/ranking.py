"""Which policy is better, by how much, and what each gains over the baselines."""

from matplotlib.axes import Axes
from matplotlib.patches import Patch

from pipeline.analysis.rankings import MAX_SIZES, ChanceRanking, Ranking, Series, thinned
from pipeline.analysis.results import is_above_zero
from pipeline.report.axes import set_log_scale
from pipeline.report.canvas import LINE_HEIGHT, Canvas, wrapped
from pipeline.report.gap_panel import draw_gaps, zero_note
from pipeline.report.parts import (
    MAX_CHARTS,
    Chart,
    Section,
    Table,
    TextRow,
    table_section,
    truncated,
)
from pipeline.report.sections import chance_ranking
from pipeline.report.sections.chance_ranking import MAX_NAMED
from pipeline.report.styles import style_of
from pipeline.report.terms import terms_of, worded
from pipeline.text import interval, listed, number, with_interval, with_minus_signs

MAX_POLICIES = 24  # in a chart
LABEL_LETTERS = 26  # in a line of a policy's label
LEADER_COLOUR = "#dde7ee"  # behind the policies of rank 1
BASELINES = ("rest", "at_random", "in_turn", "myopic")
SOURCE = "comparisons.parquet"
ABOUT = (
    "Policies meet the same random streams, so they are compared replica by replica. That can "
    "show a difference where their own intervals overlap. A policy's rank is 1 plus the number of "
    "policies shown to be better. At each N, the chance of any false “behind” is at most 5%, which "
    "asks for more than an interval that excludes 0. Policies of equal rank may yet differ; more "
    "replicas can tell."
)
ABOUT_GAINS = (
    "A gain is the expected reward less the baseline's, {span}, with its 95% "
    "interval. The share is of the gain that the {bound} leaves room for. No policy need reach "
    "the bound, so the share of what can really be gained may be larger."
)
PENALTIES = (
    " With targets, a gain also counts the penalties that are avoided, and a high penalty makes "
    "those most of it."
)


def section(all_series: list[Series], with_charts: bool) -> Section:
    """List the ranks: in one table, or with a chart and a table for each series."""
    result = Section("Ranking")
    if not all_series:
        if with_charts:
            result.add("The figure is left out: it needs several policies with one seed.")
        return result

    thinned_series = [thinned(series) for series in all_series]
    shown, note = truncated(thinned_series, MAX_CHARTS, "instances", SOURCE)
    by_chance = [r for series in shown for r in series if isinstance(r, ChanceRanking)]
    by_gap = _by_gap(shown)
    result.add(ABOUT if by_gap else "", note)
    if any(len(series) > MAX_SIZES for series in all_series):
        result.add(f"At most {MAX_SIZES} values of N are shown; all are in {SOURCE}.")
    if with_charts:
        for series in by_gap:
            result.add(_chart(series))
            result.add_table(_rank_table(series), SOURCE)
    else:
        rankings = [ranking for series in by_gap for ranking in series]
        result.add_table(_rank_table(rankings), SOURCE)
    if by_chance:
        result.add(chance_ranking.ABOUT)
        result.add_table(chance_ranking.table(by_chance), SOURCE)
    return result


def _by_gap(all_series: list[Series]) -> list[Series]:
    """Leave out the series in which a target comes first, whose gaps mostly count misses."""
    return [series for series in all_series if not isinstance(series[-1], ChanceRanking)]


def gains(all_series: list[Series]) -> Section:
    """List each policy's gain over each baseline."""
    all_series = _by_gap(all_series)
    text_rows = []
    for series in all_series:
        for ranking in thinned(series):
            text_rows += _gain_rows(ranking)
    table = Table(text_rows, word_columns=("Policy",), group_columns=("Instance", "N", "Over"))
    instances = [series[-1].instance for series in all_series]
    about = worded(ABOUT_GAINS, instances) + penalties_note(all_series)
    return table_section("Gain over the baselines", about, table, SOURCE)


def penalties_note(all_series: list[Series]) -> str:
    """Return a sentence on what penalties do to a gain, if any model has targets."""
    cells = [cell for series in all_series for cell in series[-1].cells.values()]
    return PENALTIES if any(cell.get("met") for cell in cells) else ""


def share_of_gain(ranking: Ranking, policy: str, baseline: str) -> str:
    """Write the share of a baseline's gap that a policy closes; nothing if that gap may be 0."""
    baseline_cell = ranking.cells[baseline]
    if not is_above_zero(baseline_cell):
        return ""
    # From the two gaps, as cells may have replicas that the paired gain leaves out.
    share = 1 - ranking.cells[policy]["gap_mean"] / baseline_cell["gap_mean"]
    return with_minus_signs(f"{share:z,.1%}")


def label_columns(ranking: Ranking, policy: str) -> TextRow:
    """Return the columns that say whose row it is."""
    return {"Instance": ranking.label, "N": f"N = {ranking.n:,}", "Policy": policy}


def _rank_table(rankings: list[Ranking]) -> Table:
    text_rows = [_rank_row(ranking, policy) for ranking in rankings for policy in ranking.cells]
    return Table(text_rows, word_columns=("Policy", "Behind"), group_columns=("Instance", "N"))


def _rank_row(ranking: Ranking, policy: str) -> TextRow:
    excess = excess_interval = ""
    if policy != ranking.lowest:
        difference = ranking.gap_difference(policy, ranking.lowest)
        excess = number(difference.mean)
        excess_interval = interval(difference.low, difference.high)
    return label_columns(ranking, policy) | {
        "Rank": str(ranking.rank(policy)),
        "Gap": number(ranking.cells[policy]["gap_mean"]),
        "Above the lowest gap by": excess,
        "95% interval": excess_interval,
        "Behind": listed(ranking.behind[policy], MAX_NAMED),
    }


def _gain_rows(ranking: Ranking) -> list[TextRow]:
    """Return the gains over each baseline. A pair of baselines is listed once."""
    text_rows = []
    policies = list(ranking.cells)
    for baseline in BASELINES:
        if baseline in policies:
            policies.remove(baseline)
            text_rows += [_gain_row(ranking, policy, baseline) for policy in policies]
    return text_rows


def _gain_row(ranking: Ranking, policy: str, baseline: str) -> TextRow:
    gain = ranking.gap_difference(baseline, policy)
    return label_columns(ranking, policy) | {
        "Over": f"over {baseline}",
        "Gain per arm": with_interval(*gain),
        "Gain of all N arms": with_interval(*gain.times(ranking.n)),
        "Share of the possible gain": share_of_gain(ranking, policy, baseline),
    }


def _chart(series: Series) -> Chart:
    """Draw a panel for each N, with a row for each policy."""
    label = series[0].label
    canvas = Canvas(len(series), height=_panel_height(series))
    for axes, ranking in zip(canvas.panels, series, strict=True):
        canvas.set_title(axes, f"{label}, N = {ranking.n:,}")
        _draw_ranking(canvas, axes, ranking)
    canvas.add_to_legend("rank 1: no policy is shown to be better", Patch(color=LEADER_COLOUR))

    cells = [cell for ranking in series for cell in ranking.cells.values()]
    caption = f"{label}: ranks, and gaps with 95% intervals.{zero_note(cells)}"
    if any(len(ranking.cells) > MAX_POLICIES for ranking in series):
        caption += f" Only the {MAX_POLICIES} lowest gaps are drawn."
    return canvas.finish(f"ranking-{label}", caption)


def _panel_height(series: Series) -> float:
    """Return inches enough for the longest ranking, if each of its labels were the tallest."""
    labels_by_ranking = [_tick_labels(ranking) for ranking in series]
    most_rows = max(len(labels) for labels in labels_by_ranking)
    most_breaks = max(label.count("\n") for labels in labels_by_ranking for label in labels)
    row_height = LINE_HEIGHT * (most_breaks + 1.1)
    return 1 + row_height * most_rows


def _drawn_policies(ranking: Ranking) -> list[str]:
    return list(ranking.cells)[:MAX_POLICIES]


def _tick_labels(ranking: Ranking) -> list[str]:
    policies = _drawn_policies(ranking)
    return [wrapped(f"{ranking.rank(policy)}. {policy}", LABEL_LETTERS) for policy in policies]


def _draw_ranking(canvas: Canvas, axes: Axes, ranking: Ranking) -> None:
    policies = _drawn_policies(ranking)
    gaps_in_view = []
    for y, policy in enumerate(policies):
        cell = ranking.cells[policy]
        style = style_of(cell["policy"])  # by its name, as its label may have a tag
        gaps_in_view += draw_gaps(canvas, axes, [y], [cell], style, horizontal=True)
        if ranking.rank(policy) == 1:
            axes.axhspan(y - 0.5, y + 0.5, color=LEADER_COLOUR, linewidth=0, zorder=0)
    set_log_scale(axes, "x", gaps_in_view)
    axes.set_yticks(range(len(policies)), _tick_labels(ranking))
    axes.set_xlabel(terms_of(ranking.instance.basis).gap_label)
    axes.set(ylim=(len(policies) - 0.4, -0.6))  # the lowest gap on top
    axes.tick_params(axis="y", length=0, pad=5)
