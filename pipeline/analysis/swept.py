"""What a grid or a sweep varies, and the values at which each instance of each run stands."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc

from pipeline.analysis.basis import Basis
from pipeline.analysis.metrics import metric_columns, metric_key, metric_settings
from pipeline.analysis.values import SortKey, numbers_if_possible, value_order
from pipeline.rows import Row, instance_of
from pipeline.setup.varied import (
    Name,
    Source,
    differing,
    entries_of,
    source_of,
    value_text,
    varied_parameters,
)
from pipeline.storage.tables import INSTANCES, SCHEMAS, TEXT, WHOLE, plain_column

# The options of a run that move its numbers, besides its models, policies and `Basis`.
RUN_OPTIONS = ("solver", "truth", "seed", "replicas", "precision")
# The columns of instances.parquet that a family may also have as parameters.
SIZE_COLUMNS = ("states", "actions", "resources", "horizon", "discount")
_DECLARED_COLUMNS = frozenset(["run"]).union(*(schema.names for schema in SCHEMAS.values()))
_SEPARATOR = "\0"  # between a run's name and an instance's; no folder's name has it

_Choices = dict[str, dict[str, object]]  # by parameter, its values by their text in a name


@dataclass(frozen=True)
class Parameter:
    """Something that is swept: a model's parameter, a policy's setting, or a run's option."""

    owner: Literal["model", "policy", "run"]
    key: str  # its name in the config
    column: str  # its name in the tables
    policy: str | None = None  # whose setting it is

    @property
    def is_seed(self) -> bool:
        return self.key == "seed"

    @property
    def is_model_seed(self) -> bool:
        """Whether it draws another random model, and not just other random streams."""
        return self.owner == "model" and self.is_seed

    @property
    def is_sample_size(self) -> bool:
        """Whether it sets only how many replicas are run."""
        return self.owner == "run" and self.key in ("replicas", "precision")


@dataclass(frozen=True)
class Place:
    """Where one instance of one run stands in the sweep."""

    source: Source
    name: Name
    stem: str  # its name without the swept values
    values: dict[Parameter, object]  # as the config gives them; only those that it has

    @property
    def order(self) -> tuple[str, list[tuple[str, SortKey]]]:
        """A sort key: the stem, and then the swept values."""
        values = [(p.column, value_order(value)) for p, value in self.values.items()]
        return self.stem, values


class Sweep:
    """The parameters that some runs vary, and the place of each of their instances.

    `records` has each run's run.json, and `instances` the rows of their instances tables.
    """

    def __init__(self, records: Mapping[str, Row], instances: Iterable[Row]) -> None:
        rows = list(instances)
        self._configs = {run: record.get("config", {}) for run, record in records.items()}
        self._names = {run: record.get("names", {}) for run, record in records.items()}
        self._grids = {
            run: _by_text(config.get("grid", {})) for run, config in self._configs.items()
        }
        self._options = {run: _run_options(config) for run, config in self._configs.items()}
        configs = [config for config in self._configs.values() if config]  # some may be lost
        self._swept_keys = _swept_model_keys(configs)
        self.parameters = _swept_parameters(configs, self._swept_keys, rows)
        self._places = {instance_of(row): self._locate(row) for row in rows}

    def place(self, row: Row) -> Place:
        """Return the place of the instance that a row of any table belongs to."""
        run, instance = instance_of(row)
        if (run, instance) not in self._places:  # its run has no instances table yet
            self._places[run, instance] = self._locate({"run": run, "instance": instance})
        return self._places[run, instance]

    def with_columns(self, table: pa.Table) -> pa.Table:
        """Add a column for each swept parameter that the table lacks, and sort it by value."""
        stored_columns = table.column_names
        places, place_of_row = self._places_in(table)
        # Every place of the sweep takes part, so that a column has one type in all tables.
        all_places = [*places, *self._places.values()]
        for parameter in self.parameters:
            if parameter.column not in stored_columns:
                values = [place.values.get(parameter) for place in all_places]
                column = plain_column(numbers_if_possible(values))
                table = table.append_column(parameter.column, column.take(place_of_row))

        sort_keys = {"rank": pa.array(_ranks(places), WHOLE).take(place_of_row)}
        # Only the leading ones are keys, as a metric may be named `other`.
        leading = takewhile(
            lambda name: name in ("instance", "policy", "other", "n"), stored_columns
        )
        for name in (*leading, "run", "replica"):
            if name in stored_columns:
                sort_keys[name] = table[name]
        order = pc.sort_indices(pa.table(sort_keys), [(name, "ascending") for name in sort_keys])
        return table.take(order)

    def _places_in(self, table: pa.Table) -> tuple[list[Place], pa.ChunkedArray]:
        """Return the places of a table's instances, and for each row the index of its place.

        The rows stay in Arrow, as a table of replicas may have many millions.
        """
        runs = table["run"] if "run" in table.column_names else pa.repeat("", len(table))
        row_keys = pc.binary_join_element_wise(runs, table["instance"], _SEPARATOR)
        distinct_keys = pc.unique(row_keys.cast(TEXT))
        places = []
        for key in distinct_keys.to_pylist():
            run, instance = key.split(_SEPARATOR, 1)
            places.append(self.place({"run": run, "instance": instance}))
        return places, pc.index_in(row_keys, distinct_keys)

    def _locate(self, row: Row) -> Place:
        """Work out the place of an instance from its run's record."""
        run, instance = instance_of(row)
        config = self._configs.get(run, {})
        if stored_name := self._names.get(run, {}).get(instance):
            name = Name(**stored_name)
        else:
            name = _parsed_name(row, config, self._grids.get(run, {}))
        settings = entries_of(config).get(name.entry, {})
        source = source_of(name.entry, settings)
        swept_keys = self._swept_keys.get(source, set())

        values = {}
        for parameter in self.parameters:
            if parameter.owner == "model" and parameter.key in swept_keys:
                values[parameter] = (settings | name.values).get(parameter.key)
            elif parameter.owner == "policy" and parameter.policy in config.get("policy", {}):
                values[parameter] = config["policy"][parameter.policy].get(parameter.key)
            elif parameter.owner == "run" and config:
                values[parameter] = self._options[run].get(parameter.key)
        return Place(source, name, name.text(*swept_keys), values)


def _run_options(config: Row) -> Row:
    """Return a run's values of all that can be a parameter of its own."""
    options = {key: config.get(key) for key in RUN_OPTIONS}
    return options | Basis.of(config)._asdict() | metric_settings(config)


def _ranks(places: list[Place]) -> list[int]:
    """Return each place's rank in the order of the places. Equal places share a rank."""
    rank_of: dict[str, int] = {}
    for order in sorted(place.order for place in places):
        rank_of.setdefault(repr(order), len(rank_of))
    return [rank_of[repr(place.order)] for place in places]


def _swept_model_keys(configs: list[Row]) -> dict[Source, set[str]]:
    """Return, for each model, its parameters that differ between jobs or are in a grid."""
    swept_keys: dict[Source, set[str]] = defaultdict(set)
    for source, keys in varied_parameters(configs).items():
        swept_keys[source].update(keys)
    for config in configs:
        for entry, settings in entries_of(config).items():
            swept_keys[source_of(entry, settings)].update(config.get("grid", {}))
    return dict(swept_keys)


def _swept_parameters(
    configs: list[Row], swept_keys: dict[Source, set[str]], instances: list[Row]
) -> list[Parameter]:
    """Return all that is swept: of the models, then of the policies, then of the runs.

    A column has its parameter's own name, unless that means something else in any table.
    """
    model_keys = {key for keys in swept_keys.values() for key in keys}
    family_names = {column for row in instances for column in row}
    for config in configs:
        for settings in entries_of(config).values():
            family_names.update(settings)
    of_metrics = metric_columns(configs)
    taken_names = family_names | model_keys | _DECLARED_COLUMNS | of_metrics
    run_parameters = _run_parameters(configs, taken_names)
    run_columns = {parameter.column for parameter in run_parameters}
    parameters = [
        *_model_parameters(model_keys, family_names),
        *_policy_parameters(configs, taken_names | run_columns),
        *run_parameters,
    ]
    return [_clear_of(of_metrics, parameter) for parameter in parameters]


def _clear_of(columns: set[str], parameter: Parameter) -> Parameter:
    """Return the parameter, with a column that is none of these."""
    while parameter.column in columns:
        parameter = replace(parameter, column=f"parameter_{parameter.column}")
    return parameter


def _model_parameters(keys: set[str], family_names: set[str]) -> list[Parameter]:
    """Return the swept parameters of the models, sorted by name but with the seed last."""
    parameters = []
    for key in sorted(keys, key=lambda key: (key == "seed", key)):
        prefixed = f"parameter_{key}"
        means_something_else = key in _DECLARED_COLUMNS and key not in SIZE_COLUMNS
        # instances.parquet has the prefix where a parameter differs from the size of its name.
        is_stored_with_prefix = key in INSTANCES.names and prefixed in family_names
        column = prefixed if means_something_else or is_stored_with_prefix else key
        parameters.append(Parameter("model", key, column))
    return parameters


def _policy_parameters(configs: list[Row], taken_names: set[str]) -> list[Parameter]:
    """Return the policies' settings that differ between jobs."""
    settings_by_policy: dict[str, list[Row]] = defaultdict(list)
    for config in configs:
        for policy, settings in config.get("policy", {}).items():
            settings_by_policy[policy].append(settings)

    parameters = []
    for policy in sorted(settings_by_policy):
        ambiguous = taken_names.union(RUN_OPTIONS)
        for other, other_settings in settings_by_policy.items():
            if other != policy:
                ambiguous.update(*other_settings)
        for key in differing(settings_by_policy[policy]):
            column = f"{policy}_{key}" if key in ambiguous else key
            parameters.append(Parameter("policy", key, column, policy))
    return parameters


def _run_parameters(configs: list[Row], taken_names: set[str]) -> list[Parameter]:
    """Return the runs' own options that differ between jobs, and then the metrics' settings."""
    differing_keys = differing([_run_options(config) for config in configs])
    columns = {key: key for key in (*RUN_OPTIONS, *Basis._fields) if key in differing_keys}
    metrics = [config.get("metrics", {}) for config in configs]
    for name in sorted(set().union(*metrics)):
        # A job that lacks a metric does not vary its settings.
        for setting in differing([by_name[name] for by_name in metrics if name in by_name]):
            columns[metric_key(name, setting)] = f"{name}_{setting}"
    return [
        Parameter("run", key, f"run_{column}" if column in taken_names else column)
        for key, column in columns.items()
    ]


def _by_text(values_by_key: Mapping[str, Sequence[object]]) -> _Choices:
    """Index each parameter's values by the text that they have in an instance's name."""
    choices = {}
    for key, values in values_by_key.items():
        choices[key] = {value_text(value): value for value in values}
    return choices


def _parsed_name(row: Row, config: Row, grid: _Choices) -> Name:
    """Take an instance's name apart, for a run of release 0.2.0 or before, which has only its text.

    The text is a title and then `key=value`s, sorted by key. They are taken off from the end, each
    only if it has a value that the run can have given to that key.
    """
    title = row["instance"]
    entries = entries_of(config)
    leading_entries = [e for e in entries if e is not None and f"{title} ".startswith(f"{e} ")]
    entry = row.get("entry") or max(leading_entries, key=len, default=None)

    stored = {column.removeprefix("parameter_"): value for column, value in row.items()}
    settings = stored | entries.get(entry, {})
    in_title = {key: [value] for key, value in settings.items() if f" {key}=" in title}
    choices = _by_text(in_title) | grid

    values: Row = {}
    for key in sorted(choices, reverse=True):
        head, _, text = title.rpartition(f" {key}=")
        if head and text in choices[key]:
            title = head
            values = {key: choices[key][text]} | values
    return Name(entry, title, values)
