"""The planner's answer: will the targets be met, and what budget does that take?"""

import math

from pipeline.analysis.on_target import CellKey, OnTarget, by_target, cell_key, on_all_targets
from pipeline.analysis.results import Entry, Instance, InstanceGroup, cell_entries, groups_varying
from pipeline.report.parts import Chart, Lines, Section, Table, TextRow, truncated
from pipeline.report.sections.sweeps.worth import BUDGETS
from pipeline.rows import Row, distinct, grouped
from pipeline.setup.varied import value_text
from pipeline.text import chance_with_interval, percent
from wcmdp.lp.out_of_reach import rounded_up

SAFE = 0.9  # the chance for which the least budget that was run is named
MAX_MODELS = 8  # that get sentences
ABOUT = (
    "A target's chance is the share of the replicas that met it in every one of its epochs, with "
    "its 95% interval. The worst epoch is the one in which the fewest did."
)


def section(instances: list[Instance], target_rows: list[Row], charts: list[Chart]) -> Section:
    """Sum up each model with targets. `charts` have the chances along a sweep's parameters."""
    rows_by_cell = grouped(target_rows, cell_key)
    with_targets = [i for i in instances if any("met" in cell for cell in i.cells)]
    groups = groups_varying(with_targets, *BUDGETS)
    result = Section("Will the targets be met?")
    if not groups:
        return result

    shown, note = truncated(groups, MAX_MODELS, "models", "the table below")
    for group in shown:
        result.add(
            Lines(group.label, _doubts(group) + _on_chances(group) + _on_least_budget(group))
        )
    text_rows = [row for group in groups for row in _text_rows(group, rows_by_cell)]
    table = Table(text_rows, word_columns=("Policy",), group_columns=("Model", "Target", "N"))
    result.add(note, *charts, ABOUT)
    result.add_table(table, "targets.parquet")
    return result


def _doubts(group: InstanceGroup) -> list[str]:
    """Repeat the diagnosis's warnings about a level, since such a target's chance says nothing."""
    sentences = (group.instances[0].facts["diagnosis"] or "").split("\n")
    return [sentence for sentence in sentences if sentence.startswith("Warning: the target ")]


def _on_chances(group: InstanceGroup) -> list[str]:
    """At the largest N, name the least budget that is safe, or else the best chance."""
    largest_n = max(cell["n"] for instance in group.instances for cell in instance.cells)
    entries = [
        entry
        for entry in cell_entries(group.instances)  # by rising budget
        if entry.row["n"] == largest_n and entry.row["chance_always"] is not None
    ]
    if not entries:
        return []
    names = list(entries[0].row["met"])
    targets = f"the target {names[0]}" if len(names) == 1 else f"all {len(names):,} targets"
    opening = f"At N = {largest_n:,}"
    best = _best(entries)
    if len(group.instances) == 1 or best.instance.facts["resources"] > 1:
        which = "chance" if len(entries) == 1 else "best chance"
        return [f"{opening}, the {which} of meeting {targets} in every epoch is {_found(best)}."]

    goal = f"a chance of {SAFE:.0%} of meeting {targets} in every epoch"
    safe = [entry for entry in entries if entry.row["chance_always"] >= SAFE]
    if not safe:
        return [f"{opening}, no budget that was run gives {goal}. The best is {_found(best)}."]
    least = _best([entry for entry in safe if entry.instance is safe[0].instance])
    return [
        f"{opening}, the least budget that was run and gives {goal} is {_budget(least.instance)}. "
        f"There the chance is {_found(least, with_budget=False)}."
    ]


def _best(entries: list[Entry]) -> Entry:
    return max(entries, key=lambda entry: entry.row["chance_always"])


def _found(entry: Entry, with_budget: bool = True) -> str:
    """Write a cell's chance, what gives it, and its worst epoch."""
    always, at_worst, worst_epoch = on_all_targets(entry.row)
    assert always is not None and at_worst is not None
    text = f"{chance_with_interval(*always)}, with {entry.curve.label}"
    if with_budget and (budget := _budget(entry.instance)):
        text += f" on a budget of {budget}"
    if worst_epoch is not None:
        text += f". The worst epoch, {worst_epoch}, is met in {percent(at_worst)}"
    return text


def _on_least_budget(group: InstanceGroup) -> list[str]:
    """Give the plan's least budget, unless the other resources' budgets make it differ."""
    facts = group.instances[0].facts
    budgets = [instance.facts["least_budget"] for instance in group.instances]
    texts = distinct(rounded_up(b) if b < math.inf else "" for b in budgets if b is not None)
    if len(texts) != 1:
        return []
    budget = "budget" if facts["resources"] == 1 else "budget of the first resource"
    if not texts[0]:
        return [f"No {budget} is enough for a plan to meet the targets, even on average."]
    return [
        f"The least {budget} on which a plan meets the targets is {texts[0]} per arm and epoch. "
        "That plan meets them only on average, so a good chance usually takes more."
    ]


def _budget(instance: Instance) -> str:
    """Write an instance's budget, if the config gives one."""
    for parameter, value in instance.place.values.items():
        if parameter.owner == "model" and parameter.key in BUDGETS and value is not None:
            return value_text(value)
    values = [instance.facts.get(name) for name in BUDGETS]
    return next((value_text(value) for value in values if value is not None), "")


def _text_rows(group: InstanceGroup, rows_by_cell: dict[CellKey, list[Row]]) -> list[TextRow]:
    """Return a row for each cell and target. A policy's rows at one N go by rising budget."""
    entries = cell_entries(group.instances)
    entries.sort(key=lambda entry: (entry.row["n"], entry.curve.label))
    text_rows = []
    for instance, curve, cell in entries:
        chances = {}
        if len(cell["met"]) > 1:
            chances["all targets together"] = on_all_targets(cell)
        for name, rows in by_target(rows_by_cell[cell_key(cell)]).items():
            chances[f"{name}: {_terms(rows)}"] = cell["met"][name]
        labels = {"N": f"N = {cell['n']:,}", "Policy": curve.label, "Budget": _budget(instance)}
        for target, on_target in chances.items():
            text_rows.append({"Model": group.label, "Target": target} | labels | _cells(on_target))
    by_target_text = grouped(text_rows, lambda row: row["Target"])
    return [row for rows in by_target_text.values() for row in rows]


def _cells(on_target: OnTarget) -> TextRow:
    always, at_worst, worst_epoch = on_target
    return {
        "Met in every epoch": chance_with_interval(*always) if always else "",
        "Worst epoch": "" if worst_epoch is None else str(worst_epoch),
        "Met in that epoch": "" if worst_epoch is None or at_worst is None else percent(at_worst),
    }


def _terms(rows: list[Row]) -> str:
    """Describe a target from its rows, as in `at most 0.1 from epoch 8, with a penalty of 2`."""
    first_row = rows[0]
    if first_row["target_at_least"] is None:
        relation, column = "at most", "target_at_most"
    else:
        relation, column = "at least", "target_at_least"
    levels = distinct([f"{first_row[column]:g}", f"{rows[-1][column]:g}"])
    penalty = "the default penalty" if first_row["target_penalty_given"] is False else "a penalty"
    return (
        f"{relation} {' to '.join(levels)} from epoch {first_row['epoch']}, "
        f"with {penalty} of {first_row['target_penalty']:g}"
    )
