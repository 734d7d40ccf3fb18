"""The regret curves of a learning experiment: the gap, summed up to each epoch."""

from pipeline.analysis.results import Instance
from pipeline.report.parts import Section
from pipeline.report.sections.by_epoch import SOURCE, instances_with_curves, summed_gap_chart
from pipeline.report.terms import worded

MAX_SIZES = 3  # that get a chart, of one instance
ABOUT = (
    "The regret here is the gap so far: what a policy has lost against the {bound} of the true "
    "model. Where each replica has a true model of its own, it is the mean over those. Even a "
    "policy that knows the model can lose a little in every epoch, so a learner has learned when "
    "its line rises no faster than that one's."
)


def section(instances: list[Instance]) -> Section:
    """Draw the first instances that have curves, at their largest few N."""
    result = Section("Regret")
    shown, note = instances_with_curves(instances)
    if not shown:
        result.add("The figure is left out: it needs results with curves=true.")
        return result
    result.add(worded(ABOUT, shown), note)
    sizes_by_instance = [sorted({cell["n"] for cell in instance.cells}) for instance in shown]
    for instance, sizes in zip(shown, sizes_by_instance, strict=True):
        result.add(*(summed_gap_chart(instance, n) for n in sizes[-MAX_SIZES:]))
    if any(len(sizes) > MAX_SIZES for sizes in sizes_by_instance):
        result.add(f"Only the {MAX_SIZES} largest N are drawn; all are in {SOURCE}.")
    return result
