"""The declared schemas of the Parquet files. Later formats may add columns, never change one."""

import json
from collections.abc import Sequence
from itertools import takewhile
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.parquet as pq

from wcmdp.recorders.columns import STANDARD_COLUMNS
from wcmdp.statistics.columns import Kind
from wcmdp.statistics.targets_first import TARGET_COLUMNS
from wcmdp.statistics.totals import summary_names

if TYPE_CHECKING:  # reading a table needs no Hydra
    from pipeline.setup.instances import Instance

FORMAT_VERSION = 1
TEXT, WHOLE, REAL, FLAG = pa.string(), pa.int64(), pa.float64(), pa.bool_()
UNREADABLE = (pa.ArrowException, OSError, KeyError, UnicodeError)  # what a damaged file raises
# How each kind of a recorder's column is stored. One that is not here is not stored.
STORED_AS = {
    Kind.ESTIMATE: REAL,
    Kind.BOUND: REAL,
    Kind.COUNT: WHOLE,
    Kind.TIME: REAL,
    Kind.INCIDENT: WHOLE,
    Kind.MARKS: TEXT,
    Kind.METRIC: REAL,
}
KEY_COLUMNS = ("instance", "policy", "other", "n", "replica")

Columns = dict[str, pa.Array]  # by name


def _schema(*groups: tuple[pa.DataType, str], order: str = "") -> pa.Schema:
    """Each group has a type, and the names of its columns. Those in `order` come first."""
    types = {name: arrow_type for arrow_type, names in groups for name in names.split()}
    ordered = dict.fromkeys([*order.split(), *types])
    metadata = {"wcmdp.format_version": str(FORMAT_VERSION)}
    return pa.schema([(name, types[name]) for name in ordered], metadata)


# The recorders say which columns these two have. `order` only keeps the released ones in place.
REPLICAS = _schema(
    (TEXT, "instance policy"),
    (WHOLE, "n replica"),
    *((STORED_AS[column.kind], column.name) for column in STANDARD_COLUMNS),
    order="""instance policy n replica reward gap resolves resolves_rank resolves_unplanned
        resolves_infeasible handovers node_limit_hits imperfect_roundings seconds fallbacks bound
        missed misses penalty""",
)
SUMMARY = _schema(
    (TEXT, "instance policy"),
    (WHOLE, "n replicas"),
    (FLAG, "precision_met"),
    (REAL, "gap_low gap_high optimum slack regret training_seconds"),
    (REAL, "chance_always chance_always_low chance_always_high chance_worst_epoch"),
    (WHOLE, "worst_epoch"),
    *(
        (WHOLE if column.kind is Kind.INCIDENT else REAL, " ".join(summary_names(column)))
        for column in STANDARD_COLUMNS
    ),
    order="""instance policy n replicas bound reward_mean reward_se gap_mean gap_se gap_low gap_high
        resolves_mean resolves_rank_mean resolves_unplanned_mean resolves_infeasible_mean
        seconds_mean handovers node_limit_hits imperfect_roundings precision_met optimum slack
        regret fallbacks training_seconds missed_mean penalty_mean penalty_se chance_always
        chance_always_low chance_always_high worst_epoch chance_worst_epoch""",
)
COMPARISONS = _schema(
    (TEXT, "instance"),
    (WHOLE, "n"),
    (TEXT, "policy other"),
    (WHOLE, "replicas"),
    (
        REAL,
        "difference difference_low difference_high difference_se p_value spread_low spread_high",
    ),
    (REAL, " ".join(TARGET_COLUMNS)),
)
RATES = _schema(
    (TEXT, "instance policy regime"),
    (REAL, "exponent exponent_low exponent_high constant decay"),
    (WHOLE, "points n_min"),
    (REAL, "predicted_exponent"),
    (TEXT, "note"),
)
PLANS = _schema(
    (TEXT, "instance policy"),
    (WHOLE, "n"),
    (TEXT, "quantity state action resource"),
    (WHOLE, "epoch epochs"),
    (REAL, "planned"),
    (WHOLE, "replicas"),
    (REAL, "mean low high"),
)
FITS = _schema(
    (TEXT, "instance quantity arm_type state action next_state"),
    (WHOLE, "epoch"),
    (REAL, "observations logged mean low high"),
    (TEXT, "note"),
)
TARGETS = _schema(
    (TEXT, "instance policy"),
    (WHOLE, "n"),
    (TEXT, "target_name"),
    (WHOLE, "epoch"),
    (REAL, "target_at_most target_at_least target_penalty"),
    (WHOLE, "replicas"),
    (REAL, "chance_met chance_met_low chance_met_high"),
    (REAL, "chance_always chance_always_low chance_always_high"),
    (FLAG, "target_penalty_given"),
)
CURVES = _schema(
    (TEXT, "instance policy"),
    (WHOLE, "n epoch replicas"),
    (REAL, "reward_mean reward_se reward_low reward_high gap_mean gap_se gap_low gap_high"),
)
INSTANCES = _schema(  # then a column for each parameter of the families
    (TEXT, "instance entry family model_digest"),
    (WHOLE, "states actions resources horizon"),
    (REAL, "discount bound stationary_bound"),
    (FLAG, "non_degenerate conclusive unique plan_full_rank narrowly_non_degenerate"),
    (WHOLE, "failing_epochs"),
    (TEXT, "first_failure"),
    (REAL, "overlap lambda_tau feedback_lambda"),
    (WHOLE, "tau feedback_tau"),
    (REAL, "theorem1_coefficient theorem2_coefficient sqrt_coefficient linear_coefficient"),
    (FLAG, "perfect_rounding"),
    (REAL, "predicted_exponent"),
    (TEXT, "predicted_rate diagnosis"),
    (FLAG, "theory_applies"),
    (REAL, "least_budget"),
)
SCHEMAS = {
    "summary": SUMMARY,
    "rates": RATES,
    "instances": INSTANCES,
    "replicas": REPLICAS,
    "comparisons": COMPARISONS,
    "plans": PLANS,
    "fits": FITS,
    "targets": TARGETS,
    "curves": CURVES,
}


def to_parquet(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, write_page_checksum=True)
    return bytes(sink.getvalue().to_pybytes())


def from_parquet(content: bytes, columns: list[str] | None = None) -> pa.Table:
    file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
    return file.read(columns, use_threads=False)


def completed(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """An earlier release's table, with nulls in the columns that have been added since."""
    for column in schema:
        if column.name not in table.column_names:
            table = table.append_column(column, pa.nulls(len(table), column.type))
    return table


def from_rows(rows: list[dict[str, Any]], schema: pa.Schema) -> pa.Table:
    return in_order(pa.Table.from_pylist(rows, schema))


def summary_table(rows: list[dict[str, Any]]) -> pa.Table:
    """The summary, with the figures of any further recorders after the declared columns."""
    further = dict.fromkeys(name for row in rows for name in row if name not in SUMMARY.names)
    table = pa.Table.from_pylist(rows, SUMMARY)
    for name in further:
        table = table.append_column(name, plain_column([row.get(name) for row in rows]))
    return in_order(table)


def in_order(table: pa.Table) -> pa.Table:
    """Sorted by its leading key columns."""
    keys = takewhile(lambda name: name in KEY_COLUMNS, table.column_names)
    return table.sort_by([(key, "ascending") for key in keys])


def instances_table(
    instances: Sequence["Instance"], facts: dict[str, dict[str, Any]], parameters: Columns
) -> pa.Table:
    """`facts` has the diagnosis of each instance, by its name. See `parameter_columns`."""
    rows = []
    for instance in instances:
        diagnosis = facts.get(instance.name, {})
        overlap = diagnosis.get("gamma")  # as a column, `gamma` is screening's parameter
        rows.append(diagnosis | {"overlap": overlap} | _description(instance))
    table = pa.Table.from_pylist(rows, INSTANCES)
    for name, column in parameters.items():
        table = table.append_column(name, column)
    return in_order(table)


def parameter_columns(instances_by_job: Sequence[Sequence["Instance"]]) -> list[Columns]:
    """Return, for each job, the columns of its instances' parameters.

    All jobs get the same columns, of the same types. A reader of several files takes the first
    one's schema for all, and may round the others' values to fit it.
    """
    rows = [_parameters(instance) for instances in instances_by_job for instance in instances]
    names = sorted(set().union(*rows))
    whole = {name: plain_column([row.get(name) for row in rows]) for name in names}
    columns_by_job = []
    first = 0
    for instances in instances_by_job:
        columns_by_job.append({name: whole[name].slice(first, len(instances)) for name in names})
        first += len(instances)
    return columns_by_job


def concatenate(tables: list[pa.Table]) -> pa.Table:
    """Stack runs' tables, whose parameter columns may differ in presence and in type."""
    names = {name for table in tables for name in table.column_names}
    common = {
        name: _common_type([table[name] for table in tables if name in table.column_names])
        for name in names
    }
    cast = []
    for table in tables:
        schema = pa.schema([(name, common[name]) for name in table.column_names])
        cast.append(table.cast(schema.with_metadata(table.schema.metadata), safe=False))
    return pa.concat_tables(cast, promote_options="default")


def _common_type(columns: list[pa.ChunkedArray]) -> pa.DataType:
    """A type that holds all these columns. One with nothing but nulls has no say."""
    types = {column.type for column in columns if column.null_count < len(column)}
    if len(types) <= 1:
        return types.pop() if types else columns[0].type
    return REAL if types == {WHOLE, REAL} else TEXT


def _description(instance: "Instance") -> dict[str, Any]:
    """Return the declared columns that need no diagnosis."""
    model = instance.model
    return {
        "instance": instance.name,
        "entry": instance.naming.entry,
        "family": instance.family,
        "model_digest": model.digest,
        "states": model.n_states,
        "actions": model.n_actions,
        "resources": model.n_resources,
        "horizon": model.horizon,
        "discount": model.discount,
    }


def _parameters(instance: "Instance") -> dict[str, Any]:
    """A parameter named like a declared column gets a prefix, unless it says the same."""
    taken = (*INSTANCES.names, "run")
    description = _description(instance)
    return {
        f"parameter_{name}" if name in taken else name: value
        for name, value in instance.parameters.items()
        if name not in taken or value not in (None, description.get(name))
    }


def plain_column(values: list[Any]) -> pa.Array:
    """Numbers, flags and text keep their type; anything else becomes JSON text."""
    kinds = {type(value) for value in values if value is not None}
    if all(abs(value) < 2**63 for value in values if isinstance(value, int)):
        for allowed, kind in (({float}, REAL), ({int}, WHOLE), ({bool}, FLAG), ({str}, TEXT)):
            if kinds <= allowed:
                return pa.array(values, kind)
        if kinds == {int, float}:
            return pa.array([value if value is None else float(value) for value in values], REAL)
    return pa.array([v if v is None else json.dumps(v, default=repr) for v in values], TEXT)
