"""Where a swept parameter's values lie along an axis."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pipeline.analysis.pooling import Sample, is_seed
from pipeline.analysis.swept import Parameter, as_number, by_value
from pipeline.report.drawing import log_scale, wrapped
from pipeline.setup.varied import identity, value_text

WIDE = 50  # values that span this factor get a logarithmic axis
LETTERS = 36  # that fit along an axis
MAX_TICKS = 12


@dataclass(frozen=True)
class Axis:
    """Its keys are those of `Sample.at`."""

    parameter: Parameter
    name: str
    numbers: dict[str, float]  # rising
    words: dict[str, str]  # the other values, such as null, which stand apart to the right

    @classmethod
    def of(cls, parameter: Parameter, samples: list[Sample]) -> "Axis":
        every = {sample.at(parameter): sample.values.get(parameter) for sample in samples}
        values = dict(sorted(every.items(), key=lambda item: by_value(item[1])))
        name, index = name_of(parameter), _moving_index(list(values.values()))
        numbers = {}
        for at, value in values.items():
            number = as_number(value if index is None or value is None else value[index])
            if number is not None and math.isfinite(number) and not is_seed(parameter):
                numbers[at] = number
        words = {at: value_text(value) for at, value in values.items() if at not in numbers}
        return cls(parameter, name if index is None else f"{name}[{index}]", numbers, words)

    @property
    def logarithmic(self) -> bool:
        numbers = self.numbers.values()
        return len(numbers) > 2 and 0 < WIDE * min(numbers) <= max(numbers)

    @cached_property
    def places(self) -> dict[str, float]:
        last, first = (end(self.numbers.values(), default=0.0) for end in (max, min))
        places = dict(self.numbers)
        for count, at in enumerate(self.words, 1):
            if self.logarithmic:
                places[at] = last * (last / first) ** (count / 4)
            else:
                places[at] = last + count * ((last - first) / 4 or abs(last) or 1)
        return places

    def around(self, at: str) -> list[float]:
        """The ends of a short level line at a value."""
        scale, back = (math.log, math.exp) if self.logarithmic else (float, float)
        places = {key: scale(place) for key, place in self.places.items()}
        span = max(places.values()) - min(places.values())
        reach = span * min(0.08, 0.4 / len(places))
        return [back(places[at] + side * reach) for side in (-1, 1)]

    def draw(self, axes: Axes) -> None:
        places = self.places
        axes.set_xlabel(wrapped(self.name, LETTERS))
        if self.logarithmic:
            log_scale(axes, "x", list(places.values()))
        else:
            axes.margins(x=0.07 if self.numbers else 0.4 / len(places))
        ticks = {place: f"{place:g}" for place in self._number_ticks(axes)}
        every = math.ceil(len(self.words) / MAX_TICKS) or 1
        named = {places[at]: text for at, text in list(self.words.items())[::every]}
        room = LETTERS // len(ticks | named)
        if max(map(len, named.values()), default=0) <= max(room, 4):
            ticks |= {place: wrapped(text, LETTERS) for place, text in named.items()}
            axes.set_xticks(list(ticks), list(ticks.values()))
        else:
            ticks |= {place: wrapped(text, 22, lines=1) for place, text in named.items()}
            axes.set_xticks(list(ticks), list(ticks.values()), rotation=30, ha="right")

    def _number_ticks(self, axes: Axes) -> list[float]:
        """The values themselves if there is room, and otherwise round ones among them."""
        values = sorted(set(self.numbers.values()))
        scaled = list(map(math.log, values)) if self.logarithmic else values
        if all(b - a > (scaled[-1] - scaled[0]) / 7 for a, b in pairwise(scaled)):
            return values
        first, last, whole = values[0], values[-1], all(isinstance(value, int) for value in values)
        locator = MaxNLocator(5, integer=whole, steps=[1, 2, 5, 10])
        ticks = axes.get_xticks() if self.logarithmic else locator.tick_values(first, last)
        return [round(t, 12) for t in ticks if first <= round(t, 12) <= last]


def name_of(parameter: Parameter) -> str:
    if parameter.policy:
        return f"{parameter.policy}.{parameter.key}"
    return "model.seed" if parameter.owner == "model" and is_seed(parameter) else parameter.key


def _moving_index(values: list[Any]) -> int | None:
    """If the values are lists that differ in one place only, that place."""
    lists = [value for value in values if value is not None]
    if not all(isinstance(own, list) and len(own) == len(lists[0]) > 1 for own in lists):
        return None
    columns = zip(*lists, strict=True)
    moving = [i for i, column in enumerate(columns) if len(set(map(identity, column))) > 1]
    numeric = len(moving) == 1 and all(as_number(own[moving[0]]) is not None for own in lists)
    return moving[0] if numeric else None
