"""Reward and gap against each parameter that a grid or a sweep varies.

analysis/pooling.py averages cells over seeds, views.py shares the lines out among charts, axis.py
places a parameter's values, charts.py draws them, and worth.py tabulates the slope along a budget.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice

from pipeline.analysis.basis import Basis
from pipeline.analysis.pooling import SweptCell
from pipeline.analysis.results import Instance, tagged
from pipeline.analysis.swept import Sweep
from pipeline.report.parts import MAX_CHARTS, Chart, Section
from pipeline.report.sections.fit_warnings import FitWarnings
from pipeline.report.sections.sweeps import worth
from pipeline.report.sections.sweeps.charts import (
    chance_charts,
    gap_chart,
    metric_charts,
    reward_chart,
)
from pipeline.report.sections.sweeps.views import View, views_of
from pipeline.report.terms import terms_of, worded
from pipeline.rows import Row, grouped, run_of
from pipeline.setup.varied import Source

Model = tuple[Source, Basis]  # a view never spans two bases

MAX_VIEWS = MAX_CHARTS // 2  # each has a chart of the reward and one of the gap
FEW_INSTANCES = 4  # so many of one model may each have a chart against N, whatever their seeds
INTRODUCTION = (
    "The reward is estimated as the {bound} minus the gap. Bars are 95% intervals for the "
    "instances that were run. They allow for the random streams that cells share, but not for "
    "the instances that other seeds would draw."
)
DEFAULT_PENALTY = (
    "Where a target has the default penalty, rewards and gaps mostly count its misses, and so do "
    "not tell what a budget is worth. For that, give it a penalty of your own."
)


def section(
    instances: list[Instance], records: Mapping[str, Row], fit_warnings: FitWarnings
) -> tuple[Section, list[Chart], list[Instance]]:
    """Return the section, the targets' charts, and the instances still worth a chart against N."""
    sweep = Sweep(records, [instance.facts for instance in instances])
    simulated = [instance for instance in instances if instance.curves]
    by_model = grouped(simulated, lambda instance: (instance.place.source, instance.basis))
    all_views = _all_views(by_model, sweep, records)
    shown = list(islice(all_views, MAX_VIEWS))
    result = Section("Across the sweep")
    if not shown:
        return result, [], instances

    with_first_target = {
        instance.name for instance in simulated if any(cell.get("first") for cell in instance.cells)
    }
    result.add(worded(INTRODUCTION, simulated), DEFAULT_PENALTY if with_first_target else "")
    tables = []
    for ((_, target), _), view in shown:
        result.add(reward_chart(view), gap_chart(view), *metric_charts(view))
        has_worth = with_first_target.isdisjoint(view.instance_names)
        if has_worth and worth.is_budget(view.axis.parameter, target):
            tables.append(worth.worth_table(view, fit_warnings.on_names(view.instance_names)))
    if next(all_views, None) is not None:
        result.add(f"Only the first {MAX_VIEWS} views are drawn; all is in summary.parquet.")
    if any(table.rows for table in tables):
        result.add(worded(worth.ABOUT, simulated, worth.IN_LONG_RUN), *tables)

    redundant = []
    for model, members in by_model.items():
        redundant += _redundant(members, [view for viewed, view in shown if viewed == model])
    if any(_can_show_rate(instance) for instance in redundant):
        result.add("Against N, only the instances of the first model.seed are drawn.")
    redundant_labels = {instance.label for instance in redundant}
    remaining = [instance for instance in instances if instance.label not in redundant_labels]
    return result, [chart for _, view in shown for chart in chance_charts(view)], remaining


def _all_views(
    by_model: dict[Model, list[Instance]], sweep: Sweep, records: Mapping[str, Row]
) -> Iterator[tuple[Model, View]]:
    """Yield each model's views that have lines. Those that are not asked for are never pooled."""
    for (source, basis), instances in by_model.items():
        cells = []
        for instance in instances:
            for cell in instance.cells:
                seed = records[run_of(cell)].get("seed", 0)
                cells.append(SweptCell(cell, sweep.place(cell).values, seed))
        name = tagged(_model_name(source, instances), instances[0].basis_tag)
        for view in views_of(name, cells):
            if view.lines:
                yield (source, basis), replace(view, terms=terms_of(basis))


def _model_name(source: Source, instances: list[Instance]) -> str:
    """Return what the instances' names share, or else the model's name in the config."""
    stems = {instance.place.stem for instance in instances}
    if len(stems) == 1:
        return stems.pop()
    entry, _ = source
    return entry or instances[0].facts["family"]


def _redundant(instances: list[Instance], views: list[View]) -> list[Instance]:
    """Return those of one model's instances of which its views say enough.

    They are in a view, and either have too few N to show a rate or repeat another with a new seed.
    """
    names_in_views = {name for view in views for name in view.instance_names}
    in_views = [instance for instance in instances if instance.name in names_in_views]
    earlier_settings = set()
    redundant = []
    for instance in in_views:
        settings = _settings_without_seed(instance)
        is_repeat = settings in earlier_settings and len(in_views) > FEW_INSTANCES
        if is_repeat or not _can_show_rate(instance):
            redundant.append(instance)
        earlier_settings.add(settings)
    return redundant


def _settings_without_seed(instance: Instance) -> str:
    """Return a key that is equal for the instances of a model that differ in model.seed alone."""
    values = [
        value
        for parameter, value in instance.place.values.items()
        if parameter.owner == "model" and not parameter.is_seed
    ]
    return repr(values)


def _can_show_rate(instance: Instance) -> bool:
    return any(curve.can_show_rate for curve in instance.curves)
