"""The experiments' own figures, by the name in `report.figure`.

Any experiment can be run on any model, so each says in a sentence what it cannot draw.
"""

from collections.abc import Mapping

from pipeline.analysis.results import Instance
from pipeline.report.parts import Section
from pipeline.report.sections.experiments import (
    closed_form,
    degeneracy,
    horizon,
    optimum,
    quality,
    regret,
    resolves,
    rounding,
    share,
)
from pipeline.report.sections.runs import figure_of
from pipeline.rows import Row, grouped

# "ranking" is not here: every report has that section, and the name only adds its charts.
SECTION_OF_FIGURE = {
    "closed_form": closed_form.section,
    "degeneracy": degeneracy.section,
    "horizon": horizon.section,
    "optimum": optimum.section,
    "quality": quality.section,
    "regret": regret.section,
    "resolves": resolves.section,
    "rounding": rounding.section,
    "share": share.section,
}


def sections(instances: list[Instance], records: Mapping[str, Row]) -> list[Section]:
    """Draw each figure that a run asked for, of the instances of the runs that asked for it."""
    runs_by_figure = grouped(records, lambda run: figure_of(records[run]))
    result = []
    for figure, runs in runs_by_figure.items():
        if not figure or figure == "ranking":
            continue
        if figure in SECTION_OF_FIGURE:
            of_runs = [instance for instance in instances if set(instance.runs).intersection(runs)]
            result.append(SECTION_OF_FIGURE[figure](of_runs))
        else:
            result.append(Section(figure, ["This version of wcmdp cannot draw that figure."]))
    return result
