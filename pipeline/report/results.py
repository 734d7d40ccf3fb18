"""The tables' rows, gathered into instances and curves. Nothing is averaged or fitted here.

Jobs share an instance if its name and model are the same. They share a curve if they also ran the
same policy and no N twice; otherwise each gets a tag that says how it differs.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

from pipeline.report.parts import Item, Row
from pipeline.report.text import listed, natural
from pipeline.storage.swept import Sweep
from pipeline.storage.tables import INSTANCES
from wcmdp.statistics import VISIBLE, ZERO_GAP

Key = TypeVar("Key", bound=Hashable)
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


@dataclass(frozen=True)
class Instance:
    label: str
    facts: Row  # its row of instances.parquet
    runs: list[str]
    curves: list[Curve]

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
        prefixes = tuple(f"{name}=" for name in parameters)
        return " ".join(word for word in self.label.split(" ") if not word.startswith(prefixes))

    def untangled(self) -> list[tuple[str, "Instance"]]:
        """Copies that each have a policy at most once, and the tag that sets each apart."""
        repeats = Counter(curve.policy for curve in self.curves)
        tags = dict.fromkeys(c.tag for c in self.curves if repeats[c.policy] > 1)
        copies = []
        for tag in tags:
            curves = [c for c in self.curves if c.tag == tag or repeats[c.policy] == 1]
            copies.append((tag, replace(self, label=tagged(self.label, tag), curves=curves)))
        return copies or [("", self)]


_DECLARED = frozenset([*INSTANCES.names, "run"])


def gather(
    instances: list[Row], summary: list[Row], rates: list[Row], records: Mapping[str, Row]
) -> list[Instance]:
    cells_of, rates_of = grouped(summary, _place), grouped(rates, _place)
    models = grouped(instances, lambda row: (row["instance"], row["model_digest"]))
    namesakes = Counter(name for name, _ in models)
    setups = _Setups(records)
    gathered = []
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
        label = tagged(name, listed(runs) if namesakes[name] > 1 else "")
        facts = next((row for row in rows if row["diagnosis"]), rows[0])
        gathered.append(Instance(label, facts, runs, curves))
    sweep = Sweep(records, instances)

    def order(instance: Instance) -> tuple[object, ...]:
        stem, values = sweep.place(instance.facts).order
        return natural(stem), values, natural(instance.label)

    return sorted(gathered, key=order)


def visible(cell: Row) -> bool:
    """Whether the gap is clearly above zero, by the rule of the rate fit."""
    floor = max(ZERO_GAP, VISIBLE * cell["gap_high"])
    return bool(cell["gap_low"] > 0 and cell["gap_mean"] > floor)


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def run_of(row: Row) -> str:
    return row.get("run") or ""


def tagged(name: str, tag: str) -> str:
    return f"{name} [{tag}]" if tag else name


def _place(row: Row) -> tuple[str, str]:
    return run_of(row), row["instance"]


class _Setups:
    """How each run set up its policies and its sampling."""

    def __init__(self, records: Mapping[str, Row]) -> None:
        self.configs = {run: record.get("config", {}) for run, record in records.items()}
        self.settings: dict[str, dict[str, Row]] = defaultdict(dict)
        for run, config in self.configs.items():
            for policy, settings in config.get("policy", {}).items():
                self.settings[policy][run] = settings | {"solver": config.get("solver")}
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

    keys = sorted({key for own in settings.values() for key in own})
    varied = [key for key in keys if len({written(run, key) for run in settings}) > 1]
    return {run: ", ".join(f"{key}={written(run, key)}" for key in varied) for run in settings}
