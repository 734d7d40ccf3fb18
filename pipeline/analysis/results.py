"""The tables' rows, gathered into instances and curves. Nothing is averaged or fitted here.

Jobs share an instance if its name and model are the same. They share a curve if they also ran the
same policy and no N twice; otherwise each gets a tag that says how it differs.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce

from pipeline.analysis.swept import OPTIONS, Place, Sweep
from pipeline.rows import Row, grouped, instance_of, run_of
from pipeline.setup.varied import differing
from pipeline.storage.tables import INSTANCES
from pipeline.text import count, listed, natural
from wcmdp.statistics import VISIBLE, ZERO_GAP
from wcmdp.support.counters import INCIDENTS, describe_incidents

SAMPLING = ("seed", "replicas", "precision")  # these change the sample, not what is measured


@dataclass(frozen=True)
class Curve:
    """One policy on one instance."""

    policy: str
    tag: str  # empty unless other jobs ran this policy differently
    settings: Row
    cells: list[Row]  # by rising N
    rates: list[Row]  # one, unless its runs differ in more than N

    @property
    def label(self) -> str:
        return tagged(self.policy, self.tag)

    @property
    def sizes(self) -> list[int]:
        return [cell["n"] for cell in self.cells]


@dataclass(frozen=True)
class Instance:
    facts: Row  # its row of instances.parquet
    place: Place
    runs: list[str]
    curves: list[Curve]
    tags: tuple[str, ...]  # what sets it apart from others of its name

    @property
    def label(self) -> str:
        return reduce(tagged, self.tags, self.facts["instance"])

    def parameters(self, *but: str) -> Row:
        """The family's parameters, and the sizes of the model."""
        sizes = ("family", "states", "actions", "resources", "horizon", "discount")
        return {
            name: value
            for name, value in self.facts.items()
            if name in sizes or name not in _DECLARED
            if name not in but and value is not None
        }

    def stem(self, *parameters: str) -> str:
        """The label without what it says of these parameters."""
        return reduce(tagged, self.tags, self.place.name.text(*parameters))

    def untangled(self) -> list[tuple[str, "Instance"]]:
        """Copies that each have a policy at most once, and the tag that sets each apart."""
        repeats = Counter(curve.policy for curve in self.curves)
        tags = dict.fromkeys(c.tag for c in self.curves if repeats[c.policy] > 1)
        copies = []
        for tag in tags:
            curves = [c for c in self.curves if c.tag == tag or repeats[c.policy] == 1]
            copies.append((tag, replace(self, tags=(*self.tags, tag), curves=curves)))
        return copies or [("", self)]


_DECLARED = frozenset([*INSTANCES.names, "run"])


def gather(
    instances: list[Row], summary: list[Row], rates: list[Row], records: Mapping[str, Row]
) -> list[Instance]:
    cells_of, rates_of = grouped(summary, instance_of), grouped(rates, instance_of)
    models = grouped(instances, lambda row: (row["instance"], row["model_digest"]))
    namesakes = Counter(name for name, _ in models)
    setups, sweep, gathered = _Setups(records), Sweep(records, instances), []
    for (name, _), rows in models.items():
        runs = [run_of(row) for row in rows]
        cells = [cell for run in runs for cell in cells_of.get((run, name), [])]
        fits = [rate for run in runs for rate in rates_of.get((run, name), [])]
        curves = [
            curve
            for policy, own in grouped(cells, lambda cell: cell["policy"]).items()
            for curve in _curves(policy, own, fits, setups)
        ]
        curves.sort(key=lambda curve: (natural(curve.policy), natural(curve.tag)))
        tag = listed(runs) if namesakes[name] > 1 else ""
        facts = next((row for row in rows if row["diagnosis"]), rows[0])
        gathered.append(Instance(facts, sweep.place(facts), runs, curves, (tag,)))

    def order(instance: Instance) -> tuple[object, ...]:
        stem, values = instance.place.order
        return natural(stem), values, natural(instance.label)

    return sorted(gathered, key=order)


def visible(cell: Row) -> bool:
    """Whether the gap is clearly above zero, by the rule of the rate fit."""
    floor = max(ZERO_GAP, VISIBLE * cell["gap_high"])
    return bool(cell["gap_low"] > 0 and cell["gap_mean"] > floor)


def caveats(cells: list[Row]) -> list[str]:
    """What a reader should know before quoting a number of these cells."""
    clauses = describe_incidents(
        {name: sum(cell[name] or 0 for cell in cells) for name in INCIDENTS}
    )
    if short := sum(cell["precision_met"] is False for cell in cells):
        clauses.append(f"{count(short, 'cell')} reached max_replicas first (see precision_met)")
    if lone := sum(cell["replicas"] == 1 for cell in cells):
        clauses.append(f"{count(lone, 'cell')} had one replica, and so no interval")
    return [f"{clause[0].upper()}{clause[1:]}." for clause in clauses]


def tagged(name: str, tag: str) -> str:
    return f"{name} [{tag}]" if tag else name


class _Setups:
    """How each run set up its policies and its sampling."""

    def __init__(self, records: Mapping[str, Row]) -> None:
        self.configs = {run: record.get("config", {}) for run, record in records.items()}
        self.settings: dict[str, dict[str, Row]] = defaultdict(dict)
        for run, config in self.configs.items():
            for policy, settings in config.get("policy", {}).items():
                options = {key: config.get(key) for key in OPTIONS if key not in SAMPLING}
                self.settings[policy][run] = settings | options
        # Tags come from all runs, so that a label means the same in every figure.
        self.tags = {policy: _differences(runs) for policy, runs in self.settings.items()}

    def sampling(self, runs: Iterable[str]) -> dict[str, str]:
        return _differences({r: {key: self.configs[r].get(key) for key in SAMPLING} for r in runs})


def _curves(policy: str, cells: list[Row], rates: list[Row], setups: _Setups) -> list[Curve]:
    runs = grouped(cells, run_of)
    by_setting = {run: setups.tags.get(policy, {}).get(run, "") for run in runs}
    sampling = setups.sampling(runs)
    by_sample = {run: ", ".join(filter(None, [by_setting[run], sampling[run]])) for run in runs}
    # The first way of tagging that leaves no N twice in a curve.
    for tags in (by_setting, by_sample, {run: run for run in runs}):
        if len({(tags[run_of(cell)], cell["n"]) for cell in cells}) == len(cells):
            break
    return [
        Curve(
            policy,
            tag,
            setups.settings[policy].get(members[0], {}),
            sorted((cell for run in members for cell in runs[run]), key=lambda cell: cell["n"]),
            [rate for rate in rates if rate["policy"] == policy and run_of(rate) in members],
        )
        for tag, members in grouped(runs, tags.__getitem__).items()
    ]


def _differences(settings: dict[str, Row]) -> dict[str, str]:
    """For each run, its values of the keys on which the runs disagree."""

    def written(run: str, key: str) -> str:
        value = settings[run].get(key)
        return value if isinstance(value, str) else json.dumps(value, default=repr)

    varied = differing(list(settings.values()))
    return {run: ", ".join(f"{key}={written(run, key)}" for key in varied) for run in settings}
