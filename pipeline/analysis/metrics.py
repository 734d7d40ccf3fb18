"""Users' metrics: their settings in a run's config, and their estimates in its summary."""

import math
from collections.abc import Iterable, Mapping

from pipeline.analysis.estimates import Estimate
from pipeline.rows import Row, distinct, run_of
from wcmdp.statistics.columns import Column, Kind
from wcmdp.statistics.totals import summary_names


def with_metrics(summary: list[Row], records: Mapping[str, Row]) -> list[Row]:
    """Give each cell that has metrics the entry `metrics`, with an `Estimate` for each name."""
    cells = []
    for cell in summary:
        config = records.get(run_of(cell), {}).get("config", {})
        estimates = {
            name: _estimate(cell, name)
            for name in sorted(config.get("metrics", {}))
            if cell.get(f"{name}_mean") is not None
        }
        cells.append(cell | {"metrics": estimates} if estimates else cell)
    return cells


def metric_names(cells: Iterable[Row]) -> list[str]:
    """Name the metrics that any of these cells has."""
    return distinct(name for cell in cells for name in cell.get("metrics", {}))


def metric_columns(configs: Iterable[Row]) -> set[str]:
    """Return the columns that these runs' metrics take, in the replicas and in the summary."""
    names = {name for config in configs for name in config.get("metrics", {})}
    return names.union(*(summary_names(Column(name, Kind.METRIC)) for name in names))


def metric_settings(config: Row) -> Row:
    """Return the settings of a run's metrics, by keys such as `metrics.gini.scale`."""
    return {
        metric_key(name, key): value
        for name, settings in config.get("metrics", {}).items()
        for key, value in settings.items()
    }


def metric_key(name: str, setting: str) -> str:
    return f"metrics.{name}.{setting}"


def _estimate(cell: Row, name: str) -> Estimate:
    low, high = cell[f"{name}_low"], cell[f"{name}_high"]
    if low is None or high is None:  # there was one replica
        low, high = -math.inf, math.inf
    return Estimate(cell[f"{name}_mean"], low, high)
