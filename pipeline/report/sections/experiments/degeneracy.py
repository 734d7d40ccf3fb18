"""The share of random models that are non-degenerate, under both notions."""

from typing import NamedTuple

from pipeline.analysis.estimates import Estimate
from pipeline.analysis.results import Instance, groups_varying
from pipeline.report.axes import draw_estimates, set_whole_ticks
from pipeline.report.canvas import Canvas
from pipeline.report.parts import Chart, Section, Table, TextRow, truncated
from pipeline.report.styles import GREY, INK, Style
from pipeline.rows import Row, by_column
from pipeline.text import count, interval
from wcmdp.statistics import chance_interval


class _Notion(NamedTuple):
    """A definition of non-degeneracy."""

    column: str  # of instances.parquet
    label: str
    style: Style


class _Survey(NamedTuple):
    """Models of one kind, which differ in their seed and their number of states alone."""

    name: str
    models: dict[int, list[Row]]  # by the rising number of states, their rows of instances.parquet


MAX_PANELS = 8
SOURCE = "instances.parquet"
NOTIONS = (
    _Notion("non_degenerate", "Rank test", Style(INK, "o")),
    _Notion("narrowly_non_degenerate", "Narrower test", Style(GREY, "s", variant=1)),
)
CAPTION = (
    "The share of models shown to be non-degenerate, with exact (Clopper–Pearson) 95% intervals. "
    "Such a model has a plan that can absorb small random deviations at no loss. "
    "The rank test is the paper's definition. The narrower test asks, in each epoch, for a split "
    "state and at most one budget used up."
)


def section(instances: list[Instance]) -> Section:
    """Draw and list the shares against the number of states, for each kind of model."""
    result = Section("Share of non-degenerate models")
    diagnosed = [instance for instance in instances if instance.facts["non_degenerate"] is not None]
    surveys = [
        _Survey(name, _models_by_states(members))
        for name, members in groups_varying(diagnosed, "seed", "states")
    ]
    if not any(len(models) > 1 for survey in surveys for models in survey.models.values()):
        result.add("The figure is left out: it needs several models that differ only in seed.")
        return result
    shown, note = truncated(surveys, MAX_PANELS, "kinds of model", SOURCE)
    result.add(note, _chart(shown))

    text_rows = []
    for survey in surveys:
        for states, models in survey.models.items():
            text_rows.append(_text_row(survey.name, states, models))
    result.add_table(Table(text_rows, group_columns=("Kind",)), SOURCE)
    if any(row["Inconclusive"] for row in text_rows):
        result.add(
            "An inconclusive model is counted as degenerate, so the true share may be higher."
        )
    if undiagnosed := len(instances) - len(diagnosed):
        result.add(f"Not counted, for want of a diagnosis: {count(undiagnosed, 'model')}.")
    return result


def percentage(passed: int, total: int) -> Estimate:
    """Return a share in percent, with its Clopper–Pearson interval."""
    low, high = chance_interval(passed, total)
    return Estimate(100 * passed / total, 100 * low, 100 * high)


def _models_by_states(instances: list[Instance]) -> dict[int, list[Row]]:
    """Group the models by their number of states. Equal models count once."""
    by_digest = {instance.facts["model_digest"]: instance.facts for instance in instances}
    by_states = by_column(by_digest.values(), "states")
    return {states: by_states[states] for states in sorted(by_states)}


def _non_degenerate_share(models: list[Row], notion: _Notion) -> Estimate:
    passed = sum(bool(facts[notion.column]) for facts in models)
    return percentage(passed, len(models))


def _chart(surveys: list[_Survey]) -> Chart:
    canvas = Canvas(len(surveys))
    for axes, survey in zip(canvas.panels, surveys, strict=True):
        canvas.set_title(axes, survey.name)
        for notion in NOTIONS:
            shares = [_non_degenerate_share(models, notion) for models in survey.models.values()]
            draw_estimates(axes, list(survey.models), shares, notion.style, clip_on=False)
            canvas.add_to_legend(notion.label, notion.style)
        axes.set(xlabel="States", ylabel="Non-degenerate models (%)", xlim=(0, None), ylim=(0, 100))
        set_whole_ticks(axes)
    return canvas.finish("degeneracy", CAPTION)


def _text_row(name: str, states: int, models: list[Row]) -> TextRow:
    row = {"Kind": name, "States": f"{states:,}", "Models": f"{len(models):,}"}
    for notion in NOTIONS:
        share = _non_degenerate_share(models, notion)
        heading = f"{notion.label}, % [95% interval]"
        row[heading] = f"{share.mean:.1f} {interval(share.low, share.high)}"
    inconclusive = sum(facts["conclusive"] is False for facts in models)
    row["Inconclusive"] = f"{inconclusive:,}" if inconclusive else ""
    return row
