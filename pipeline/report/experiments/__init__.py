"""The experiments' own figures, by the name in `report.figure`.

Any experiment can be run on any model, so each says in a sentence what it cannot draw.
"""

from collections.abc import Callable, Mapping

from pipeline.report.experiments import (
    closed_form,
    degeneracy,
    horizon,
    optimum,
    quality,
    resolves,
    rounding,
)
from pipeline.report.parts import Row, Section
from pipeline.report.results import Instance, grouped
from pipeline.report.runs import report_config

FIGURES: dict[str, Callable[[list[Instance]], Section]] = {
    "closed_form": closed_form.section,
    "degeneracy": degeneracy.section,
    "horizon": horizon.section,
    "optimum": optimum.section,
    "quality": quality.section,
    "resolves": resolves.section,
    "rounding": rounding.section,
}


def sections(instances: list[Instance], records: Mapping[str, Row]) -> list[Section]:
    """Each figure that a run asked for, of the instances of the runs that asked for it."""
    asked = grouped(records, lambda run: report_config(records[run]).get("figure"))
    result = []
    for name, runs in asked.items():
        if name in FIGURES:
            wanted = set(runs)
            result.append(FIGURES[name]([i for i in instances if wanted.intersection(i.runs)]))
        elif name and name != "ranking":  # every report has that section; the name adds its charts
            result.append(Section(name, ["This version of wcmdp cannot draw that figure."]))
    return result
