"""The tables' rows, gathered into instances and curves. Nothing is averaged or fitted here.

Jobs share an instance if its name, its model and their `Basis` are the same. They share a curve if
they also ran the same policy and no N twice; otherwise each gets a tag that says how it differs.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from pipeline.analysis.basis import Basis
from pipeline.analysis.joining import FEWEST_SIZES
from pipeline.analysis.metrics import metric_settings
from pipeline.analysis.swept import RUN_OPTIONS, SIZE_COLUMNS, Place, Sweep
from pipeline.rows import Row, by_column, distinct, grouped, instance_of, run_of
from pipeline.setup.varied import differing
from pipeline.storage.tables import INSTANCES
from pipeline.text import count, joined, listed, natural_order
from wcmdp.statistics import VISIBLE, ZERO_GAP
from wcmdp.support.counters import INCIDENTS, describe_incidents

# These options change the sample, but not what is measured.
SAMPLING_OPTIONS = ("seed", "replicas", "precision")
# The columns of instances.parquet that are neither a family's parameter nor a model's size.
_NOT_PARAMETERS = frozenset([*INSTANCES.names, "run"]) - {"family", *SIZE_COLUMNS}


@dataclass(frozen=True)
class Curve:
    """One policy on one instance."""

    policy: str
    tag: str  # empty unless other jobs ran this policy differently
    settings: Row  # the policy's, and the run's solver, truth and metrics
    basis: Basis
    cells: list[Row]  # by rising N
    rates: list[Row]  # one, unless its runs differ in more than N

    @property
    def label(self) -> str:
        return tagged(self.policy, self.tag)

    @property
    def sizes(self) -> list[int]:
        """The N of each cell."""
        return [cell["n"] for cell in self.cells]

    @property
    def can_show_rate(self) -> bool:
        return len(self.cells) >= FEWEST_SIZES


@dataclass(frozen=True)
class Instance:
    """One model with all its parameters set, and its results from all the runs that have it."""

    facts: Row  # its row of instances.parquet
    place: Place
    runs: list[str]
    curves: list[Curve]
    tags: tuple[str, ...]  # what sets it apart from others of its name
    basis: Basis
    basis_tag: str  # one of its tags; it is empty if all runs have one basis

    @property
    def name(self) -> str:
        return self.facts["instance"]

    @property
    def label(self) -> str:
        return tagged(self.name, *self.tags)

    @property
    def keys(self) -> list[tuple[str, str]]:
        """What `instance_of` gives for its rows, in each of its runs."""
        return [(run, self.name) for run in self.runs]

    @property
    def cells(self) -> list[Row]:
        """The cells of all its curves."""
        return [cell for curve in self.curves for cell in curve.cells]

    def with_cells_having(self, entry: str) -> "Instance":
        """Return a copy with only the cells that have this entry, and no curve without any."""
        curves = []
        for curve in self.curves:
            if cells := [cell for cell in curve.cells if entry in cell]:
                curves.append(replace(curve, cells=cells))
        return replace(self, curves=curves)

    def label_without(self, *parameters: str) -> str:
        """Return the label without what it says of these parameters."""
        return tagged(self.place.name.text(*parameters), *self.tags)

    def settings_without(self, *parameters: str) -> str:
        """Return a key that is equal for models that differ in these parameters alone."""
        settings = {
            name: value
            for name, value in self.facts.items()
            if name not in _NOT_PARAMETERS and name not in parameters and value is not None
        }
        return repr(settings)

    def split_by_tag(self) -> dict[str, "Instance"]:
        """Return, by tag, copies that each have a policy at most once.

        A policy that has only one curve is in every copy. If all are so, the only tag is "".
        """
        curve_counts = Counter(curve.policy for curve in self.curves)
        tags = distinct(curve.tag for curve in self.curves if curve_counts[curve.policy] > 1)
        if not tags:
            return {"": self}
        copies = {}
        for tag in tags:
            curves = [c for c in self.curves if c.tag == tag or curve_counts[c.policy] == 1]
            copies[tag] = replace(self, tags=(*self.tags, tag), curves=curves)
        return copies


class Entry(NamedTuple):
    """A cell or a rate, with the instance and the curve that it belongs to."""

    instance: Instance
    curve: Curve
    row: Row


class InstanceGroup(NamedTuple):
    """Instances of one model that differ in a few parameters alone."""

    label: str  # without what it says of those parameters
    instances: list[Instance]


def gather(
    instances: list[Row], summary: list[Row], rates: list[Row], records: Mapping[str, Row]
) -> list[Instance]:
    """Gather the rows of the tables into instances, sorted by name and by swept values."""
    cells_by_instance = grouped(summary, instance_of)
    rates_by_instance = grouped(rates, instance_of)
    setups = _Setups(records)
    sweep = Sweep(records, instances)
    models = grouped(
        instances, lambda row: (row["instance"], setups.basis(run_of(row)), row["model_digest"])
    )
    model_counts = Counter((name, basis) for name, basis, _ in models)

    gathered = []
    for (name, basis, _), rows in models.items():
        runs = [run_of(row) for row in rows]
        cells = [cell for run in runs for cell in cells_by_instance.get((run, name), [])]
        fitted_rates = [rate for run in runs for rate in rates_by_instance.get((run, name), [])]
        curves = []
        for policy, policy_cells in by_column(cells, "policy").items():
            curves += _curves(policy, policy_cells, fitted_rates, setups)
        curves.sort(key=lambda curve: (natural_order(curve.policy), natural_order(curve.tag)))
        tag = listed(runs) if model_counts[name, basis] > 1 else ""
        basis_tag = setups.basis_tag(runs[0])
        # The diagnosis may have finished in only some of the runs.
        facts = next((row for row in rows if row["diagnosis"]), rows[0])
        place = sweep.place(facts)
        gathered.append(Instance(facts, place, runs, curves, (basis_tag, tag), basis, basis_tag))
    return sorted(gathered, key=_instance_order)


def _instance_order(instance: Instance) -> tuple[object, ...]:
    stem, swept_values = instance.place.order
    return natural_order(stem), swept_values, natural_order(instance.label)


def groups_varying(instances: Iterable[Instance], *parameters: str) -> list[InstanceGroup]:
    """Group the instances whose labels and settings differ in these parameters alone."""

    def key(instance: Instance) -> tuple[str, str]:
        return instance.label_without(*parameters), instance.settings_without(*parameters)

    groups = grouped(instances, key)
    return [InstanceGroup(label, members) for (label, _), members in groups.items()]


def cell_entries(instances: Iterable[Instance]) -> list[Entry]:
    """Return an entry for each cell of these instances."""
    entries = []
    for instance in instances:
        for curve in instance.curves:
            entries += [Entry(instance, curve, cell) for cell in curve.cells]
    return entries


def is_above_zero(cell: Row) -> bool:
    """Tell whether a cell's gap is clearly above zero, by the rule of the rate fit."""
    threshold = max(ZERO_GAP, VISIBLE * cell["gap_high"])
    return bool(cell["gap_low"] > 0 and cell["gap_mean"] > threshold)


def caveats(cells: list[Row]) -> list[str]:
    """Say in sentences what a reader should know before quoting a number of these cells."""
    totals = {}
    for incident in INCIDENTS:
        totals[incident] = sum(cell[incident] or 0 for cell in cells)
    clauses = describe_incidents(totals)
    if imprecise := sum(cell["precision_met"] is False for cell in cells):
        clauses.append(f"{count(imprecise, 'cell')} reached max_replicas first (see precision_met)")
    if single := sum(cell["replicas"] == 1 for cell in cells):
        clauses.append(f"{count(single, 'cell')} had one replica, and so no interval")
    if earlier := sum("met" in cell and cell["chance_always"] is None for cell in cells):
        clauses.append(
            f"an earlier release wrote {count(earlier, 'cell')} whose rows do not tell the chance "
            "of every epoch. With unseen states it also charged too little penalty, so run them "
            "again"
        )
    return [f"{clause[0].upper()}{clause[1:]}." for clause in clauses]


def tagged(name: str, *tags: str) -> str:
    """Append each tag that is not empty in brackets, as in `lp_update [seed=1]`."""
    return name + "".join(f" [{tag}]" for tag in tags if tag)


class _Setups:
    """How each run set up its policies and its sampling."""

    def __init__(self, records: Mapping[str, Row]) -> None:
        self._configs = {run: record.get("config", {}) for run, record in records.items()}
        self._settings: dict[str, dict[str, Row]] = defaultdict(dict)  # by policy, then by run
        for run, config in self._configs.items():
            options = {key: config.get(key) for key in RUN_OPTIONS if key not in SAMPLING_OPTIONS}
            options |= metric_settings(config)
            for policy, settings in config.get("policy", {}).items():
                self._settings[policy][run] = settings | options
        # Tags come from all runs, so that a label means the same in every figure.
        self._tags = {policy: _differences(by_run) for policy, by_run in self._settings.items()}
        self._basis_tags = _differences({run: self.basis(run)._asdict() for run in self._configs})

    def basis(self, run: str) -> Basis:
        return Basis.of(self._configs.get(run, {}))

    def basis_tag(self, run: str) -> str:
        """Say how a run's basis differs from other runs'."""
        return self._basis_tags.get(run, "")

    def settings(self, policy: str, run: str) -> Row:
        """Return a policy's settings in a run, with the run's solver, truth and metrics."""
        return self._settings[policy].get(run, {})

    def setting_tags(self, policy: str, runs: Iterable[str]) -> dict[str, str]:
        """Say, for each of these runs, how the policy's settings there differ from other runs'."""
        tags = self._tags.get(policy, {})
        return {run: tags.get(run, "") for run in runs}

    def sampling_tags(self, runs: Iterable[str]) -> dict[str, str]:
        """Say, for each of these runs, how its sampling differs from that of the others."""
        options = {}
        for run in runs:
            options[run] = {key: self._configs[run].get(key) for key in SAMPLING_OPTIONS}
        return _differences(options)


def _curves(policy: str, cells: list[Row], rates: list[Row], setups: _Setups) -> list[Curve]:
    """Share out one policy's cells on one instance among curves, one for each tag."""
    cells_by_run = grouped(cells, run_of)
    tags = _run_tags(policy, cells, setups)
    curves = []
    for tag, runs in grouped(cells_by_run, lambda run: tags[run]).items():
        curve_cells = [cell for run in runs for cell in cells_by_run[run]]
        curve_cells.sort(key=lambda cell: cell["n"])
        curve_rates = [rate for rate in rates if rate["policy"] == policy and run_of(rate) in runs]
        settings = setups.settings(policy, runs[0])
        basis = setups.basis(runs[0])
        curves.append(Curve(policy, tag, settings, basis, curve_cells, curve_rates))
    return curves


def _run_tags(policy: str, cells: list[Row], setups: _Setups) -> dict[str, str]:
    """Tag the runs of one policy's cells just enough that no tag has an N twice.

    A tag has the settings that differ; if that is too little, the sampling too; and if even that
    is, it is the run's name.
    """
    runs = distinct(run_of(cell) for cell in cells)
    setting_tags = setups.setting_tags(policy, runs)
    sampling_tags = setups.sampling_tags(runs)
    full_tags = {run: joined(setting_tags[run], sampling_tags[run]) for run in runs}
    for tags in (setting_tags, full_tags):
        tagged_sizes = {(tags[run_of(cell)], cell["n"]) for cell in cells}
        if len(tagged_sizes) == len(cells):
            return tags
    return {run: run for run in runs}


def _differences(settings_by_run: dict[str, Row]) -> dict[str, str]:
    """Write, for each run, its values of the keys on which the runs disagree."""
    keys = differing(list(settings_by_run.values()))
    texts = {}
    for run, settings in settings_by_run.items():
        texts[run] = ", ".join(f"{key}={_written(settings.get(key))}" for key in keys)
    return texts


def _written(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=repr)
