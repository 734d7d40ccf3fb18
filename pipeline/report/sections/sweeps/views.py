"""Which lines go into which chart.

A view has one parameter along its axis. The cells in which all the other parameters are held make a
slice. A few slices share a view, as the cases of each policy; many get a view each.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from pipeline.analysis.pooling import Point, SweptCell, points_along
from pipeline.analysis.swept import Parameter
from pipeline.analysis.values import SortKey, value_order
from pipeline.report.sections.sweeps.axis import Axis, name_of
from pipeline.report.styles import VARIANTS, Style, style_of
from pipeline.report.terms import FINITE, Terms
from pipeline.rows import distinct, grouped
from pipeline.setup.varied import value_text
from pipeline.text import joined, natural_order

MAX_LINES = 8  # in a chart, unless the policies alone are more


@dataclass(frozen=True)
class Line:
    """One policy in one case, along the axis."""

    policy: str
    n: int
    case: str  # its N, or its values of other parameters, if the chart has several
    variant: int
    points: dict[str, Point]  # by the axis's keys

    @property
    def label(self) -> str:
        return joined(self.policy, self.case)

    @property
    def style(self) -> Style:
        return style_of(self.policy).with_variant(self.variant)


@dataclass(frozen=True)
class View:
    """One model against one parameter."""

    title: str
    axis: Axis
    lines: list[Line]
    all_sizes: list[int]  # each N that was run
    chosen_sizes: list[int]  # those that may have lines; if it is one, the title has it
    instance_names: set[str]
    seed_count: int  # how many values of `seed` a point pools
    incomplete_points: int  # left out, as they lack one of the instances
    terms: Terms = FINITE

    @property
    def points(self) -> list[Point]:
        """The points of all its lines."""
        return [point for line in self.lines for point in line.points.values()]

    @property
    def drawn_sizes(self) -> set[int]:
        """Each N that has a line."""
        return {line.n for line in self.lines}


def views_of(model: str, cells: list[SweptCell]) -> Iterator[View]:
    """Yield the views along each swept parameter. A seed is an axis only if nothing else is."""
    parameters = distinct(parameter for swept in cells for parameter in swept.values)
    varied = [p for p in parameters if _varies(p, cells) and not p.is_sample_size]
    settings = [parameter for parameter in varied if not parameter.is_seed]
    numeric = [parameter for parameter in settings if len(Axis.of(parameter, cells).numbers) > 1]
    worded = [parameter for parameter in settings if parameter not in numeric]
    along = numeric + worded if settings else varied[:1]

    shown_as_cases: set[Parameter] = set()
    for parameter in along:
        if parameter in worded and parameter in shown_as_cases:
            continue  # those lines say all that an axis of words would
        others = [other for other in settings if other != parameter]
        slices = _slices(cells, parameter, others)
        if _fit_in_one_chart(slices, others):
            shown_as_cases.update(others)
            all_cells = [swept for members in slices for swept in members]
            yield _view(model, all_cells, parameter, others)
        else:
            for members in slices:
                title = joined(model, _held_values(members[0], others))
                yield _view(title, members, parameter, others=[])


def _varies(parameter: Parameter, cells: list[SweptCell]) -> bool:
    return len({swept.key(parameter) for swept in cells}) > 1


def _slices(
    cells: list[SweptCell], parameter: Parameter, others: list[Parameter]
) -> list[list[SweptCell]]:
    """Group the cells by the rising values of the `others`, where `parameter` still varies."""

    def order(swept: SweptCell) -> list[SortKey]:
        return [value_order(swept.values.get(other)) for other in others]

    groups = grouped(sorted(cells, key=order), lambda swept: swept.key(*others))
    return [members for members in groups.values() if _varies(parameter, members)]


def _fit_in_one_chart(slices: list[list[SweptCell]], others: list[Parameter]) -> bool:
    """Tell whether there are several slices, and few enough to tell their lines apart."""
    lines = {(swept.policy, _case(swept, others)) for members in slices for swept in members}
    return 1 < len(slices) <= len(VARIANTS) and len(lines) <= MAX_LINES


def _view(
    title: str, cells: list[SweptCell], parameter: Parameter, others: list[Parameter]
) -> View:
    """Make a view whose cases are the values of the `others`; without any, they are a few N."""
    all_sizes = sorted({swept.n for swept in cells})
    policy_count = len({swept.policy for swept in cells})
    size_limit = 1 if others else max(1, MAX_LINES // policy_count)
    largest_smallest_middle = [all_sizes[-1], all_sizes[0], all_sizes[len(all_sizes) // 2]]
    chosen_sizes = distinct(largest_smallest_middle)[:size_limit]
    cells = [swept for swept in cells if swept.n in chosen_sizes]

    if len(chosen_sizes) > 1:
        cells.sort(key=lambda swept: -swept.n)  # the largest N gets the solid line
        lines, incomplete_points = _lines(cells, parameter, lambda swept: f"N = {swept.n:,}")
    else:
        title = joined(title, f"N = {chosen_sizes[0]:,}")
        lines, incomplete_points = _lines(
            cells,
            parameter,
            lambda swept: _case(swept, others),
            cases_by_policy=any(other.policy for other in others),
        )
    return View(
        title=title,
        axis=Axis.of(parameter, cells),
        lines=lines,
        all_sizes=all_sizes,
        chosen_sizes=chosen_sizes,
        instance_names={swept.cell["instance"] for swept in cells},
        seed_count=_seed_count(cells, parameter),
        incomplete_points=incomplete_points,
    )


def _lines(
    cells: list[SweptCell],
    parameter: Parameter,
    case_of: Callable[[SweptCell], str],
    cases_by_policy: bool = False,
) -> tuple[list[Line], int]:
    """Return a line for each policy and case, and the number of points that were left out.

    A case has the same variant for all policies, unless each has cases of its own.
    """
    model_seeds = {}  # the instances that any policy has, by case and value
    by_point = grouped(cells, lambda swept: (case_of(swept), swept.key(parameter)))
    for case_and_key, members in by_point.items():
        model_seeds[case_and_key] = {swept.model_seed for swept in members}
    all_cases = distinct(case_of(swept) for swept in cells)

    lines = []
    incomplete_points = 0
    by_policy = grouped(cells, lambda swept: swept.policy)
    for policy in sorted(by_policy, key=natural_order):
        by_case = grouped(by_policy[policy], case_of)
        cases = list(by_case) if cases_by_policy else all_cases
        for case, members in by_case.items():
            points = {}
            for key, point in points_along(members, parameter).items():
                if point.instances.keys() == model_seeds[case, key]:
                    points[key] = point
                else:  # a mean over fewer instances than the other policies' would mislead
                    incomplete_points += 1
            if points:
                lines.append(Line(policy, members[0].n, case, cases.index(case), points))
    return lines, incomplete_points


def _seed_count(cells: list[SweptCell], parameter: Parameter) -> int:
    """Return the most values of `seed` that any value of the parameter has."""
    counts = []
    for members in grouped(cells, lambda swept: swept.key(parameter)).values():
        counts.append(len({swept.seed for swept in members}))
    return max(counts)


def _case(swept: SweptCell, parameters: list[Parameter]) -> str:
    """Write a cell's values for a legend. Another policy's setting does not set a line apart."""
    relevant = [parameter for parameter in parameters if swept.depends_on(parameter)]
    return ", ".join(f"{p.key}={value_text(swept.values.get(p))}" for p in relevant)


def _held_values(swept: SweptCell, parameters: list[Parameter]) -> str:
    """Write a cell's values for a title."""
    return ", ".join(f"{name_of(p)}={value_text(swept.values.get(p))}" for p in parameters)
