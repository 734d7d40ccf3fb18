"""The experiments' own figures, by the name in `report.figure`.

Any experiment can be run on any model, so each says in a sentence what it cannot draw.
"""

from collections.abc import Mapping
from importlib import import_module

from pipeline.analysis.results import Instance
from pipeline.report.parts import Section
from pipeline.report.sections.runs import report_config
from pipeline.rows import Row, grouped
from pipeline.setup.usage import FIGURES


def sections(instances: list[Instance], records: Mapping[str, Row]) -> list[Section]:
    """Each figure that a run asked for, of the instances of the runs that asked for it."""
    asked = grouped(records, lambda run: report_config(records[run]).get("figure"))
    result = []
    for name, runs in asked.items():
        if not name or name == "ranking":  # every report has that section; the name adds its charts
            continue
        if name in FIGURES:
            own = [instance for instance in instances if not set(instance.runs).isdisjoint(runs)]
            result.append(import_module(f"{__name__}.{name}").section(own))
        else:
            result.append(Section(name, ["This version of wcmdp cannot draw that figure."]))
    return result
