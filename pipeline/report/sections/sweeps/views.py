"""Which lines go into which chart."""

from collections.abc import Iterator
from dataclasses import dataclass

from pipeline.analysis.pooling import Point, Sample, is_effort, is_seed, points_along
from pipeline.analysis.swept import Parameter, by_value
from pipeline.report.looks import VARIANTS
from pipeline.report.sections.sweeps.axis import Axis, name_of
from pipeline.rows import grouped
from pipeline.setup.varied import value_text
from pipeline.text import natural

MAX_LINES = 8  # in a chart, unless the policies alone are more


@dataclass(frozen=True)
class Line:
    policy: str
    n: int
    case: str  # its N, or its values of other parameters, if the chart has several
    variant: int
    points: dict[str, Point]


@dataclass(frozen=True)
class View:
    """One model against one parameter."""

    title: str
    axis: Axis
    lines: list[Line]
    sizes: list[int]  # all that were run
    drawn: list[int]  # of those; if it is one, the title has it
    instances: set[str]  # their names
    streams: int  # how many values of `seed` a point pools
    incomplete: int  # points left out


def views_of(model: str, samples: list[Sample]) -> Iterator[View]:
    """A view along each swept parameter. Seeds are an axis only if nothing else is swept."""
    every = dict.fromkeys(parameter for sample in samples for parameter in sample.values)
    varied = [p for p in every if not is_effort(p) and len({s.at(p) for s in samples}) > 1]
    proper = [parameter for parameter in varied if not is_seed(parameter)]
    numeric = [p for p in proper if len(Axis.of(p, samples).numbers) > 1]
    shown: set[Parameter] = set()  # as lines, which say all that an axis of words would
    for parameter in sorted(proper, key=lambda p: p not in numeric) or varied[:1]:
        if parameter in shown and parameter not in numeric:
            continue
        others = [other for other in proper if other != parameter]
        ordered = sorted(samples, key=lambda s: [by_value(s.values.get(p)) for p in others])
        slices = [
            own
            for own in _by(ordered, others).values()
            if len({sample.at(parameter) for sample in own}) > 1
        ]
        together = [sample for own in slices for sample in own]
        cases = {(s.cell["policy"], _case(s, others)) for s in together}
        if 1 < len(slices) <= len(VARIANTS) and len(cases) <= MAX_LINES:
            shown.update(others)
            yield _view([model], together, parameter, others)
        else:
            for own in slices:
                yield _view([model, _setting(own[0], others)], own, parameter, [])


def _view(
    titles: list[str], samples: list[Sample], parameter: Parameter, others: list[Parameter]
) -> View:
    """A policy's lines differ in the `others`, at the largest N; without any, they differ in N."""
    sizes = sorted({sample.cell["n"] for sample in samples})
    policies = sorted({sample.cell["policy"] for sample in samples}, key=natural)
    room = 1 if others else min(3, MAX_LINES // len(policies))
    drawn = list(dict.fromkeys([sizes[-1], sizes[0], sizes[len(sizes) // 2]]))[: max(room, 1)]
    samples = [sample for sample in samples if sample.cell["n"] in drawn]
    if len(drawn) == 1:
        titles = [*titles, f"N = {drawn[0]:,}"]
    else:
        samples.sort(key=lambda sample: -sample.cell["n"])

    def case(sample: Sample) -> str:
        return f"N = {sample.cell['n']:,}" if len(drawn) > 1 else _case(sample, others)

    draws = {
        key: {sample.draw for sample in own}
        for key, own in grouped(samples, lambda s: (case(s), s.at(parameter))).items()
    }
    lines, incomplete = [], 0
    for policy in policies:
        own = [sample for sample in samples if sample.cell["policy"] == policy]
        cases = list(dict.fromkeys(case(s) for s in (own if _of_policies(others) else samples)))
        for name, members in grouped(own, case).items():
            points = points_along(members, parameter)
            # A mean over fewer instances than its neighbours' would mislead.
            whole = {at: p for at, p in points.items() if p.draws.keys() == draws[name, at]}
            incomplete += len(points) - len(whole)
            if whole:
                lines.append(Line(policy, members[0].cell["n"], name, cases.index(name), whole))
    streams = max(len({s.stream for s in own}) for own in _by(samples, [parameter]).values())
    title = ", ".join(filter(None, titles))
    names = {sample.cell["instance"] for sample in samples}
    return View(title, Axis.of(parameter, samples), lines, sizes, drawn, names, streams, incomplete)


def _by(samples: list[Sample], parameters: list[Parameter]) -> dict[str, list[Sample]]:
    return grouped(samples, lambda sample: sample.at(*parameters))


def _of_policies(parameters: list[Parameter]) -> bool:
    return any(parameter.policy for parameter in parameters)


def _case(sample: Sample, parameters: list[Parameter]) -> str:
    """Another policy's setting does not set a line apart."""
    own = [parameter for parameter in parameters if sample.depends_on(parameter)]
    return ", ".join(f"{p.key}={value_text(sample.values.get(p))}" for p in own)


def _setting(sample: Sample, parameters: list[Parameter]) -> str:
    return ", ".join(f"{name_of(p)}={value_text(sample.values.get(p))}" for p in parameters)
