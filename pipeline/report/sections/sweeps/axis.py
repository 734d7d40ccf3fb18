"""Where a swept parameter's values lie along an axis."""

import math
from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pipeline.analysis.pooling import SweptCell
from pipeline.analysis.swept import Parameter
from pipeline.analysis.values import as_number, value_order
from pipeline.report.axes import ROUND_STEPS, set_log_scale
from pipeline.report.canvas import wrapped
from pipeline.setup.varied import identity, value_text

LOG_SCALE_FROM = 50  # values that span this factor get a logarithmic axis
WORD_STEP = 1 / 4  # from one word to the next, as a share of the numbers' span
AXIS_LETTERS = 36  # that fit along an axis
SHORT_WORD = 4  # letters; a word as short as "null" is never slanted
SLANTED_LETTERS = 22  # in a slanted label
MAX_WORD_TICKS = 12
NUMBERS_ACROSS = 7  # labels of numbers that fit side by side
TICK_DECIMALS = 12  # a locator's ticks are rounded, so that round-off loses none at either end


@dataclass(frozen=True)
class Axis:
    """The values of one parameter, each under the key that `SweptCell.key` gives it."""

    parameter: Parameter
    name: str
    numbers: dict[str, float]  # rising
    words: dict[str, str]  # the other values, such as null, which stand apart to the right

    @classmethod
    def of(cls, parameter: Parameter, cells: list[SweptCell]) -> "Axis":
        """Return the axis of the values that a parameter has in these cells."""
        values = {swept.key(parameter): swept.values.get(parameter) for swept in cells}
        keys = sorted(values, key=lambda key: value_order(values[key]))
        index = _varying_index(list(values.values()))
        numbers = {}
        words = {}
        for key in keys:
            value = values[key]
            if index is not None and isinstance(value, list):
                number = as_number(value[index])
            else:
                number = as_number(value)
            if number is None or not math.isfinite(number) or parameter.is_seed:
                words[key] = value_text(value)
            else:
                numbers[key] = number
        name = name_of(parameter) if index is None else f"{name_of(parameter)}[{index}]"
        return cls(parameter, name, numbers, words)

    @property
    def is_logarithmic(self) -> bool:
        numbers = self.numbers.values()
        return len(numbers) > 2 and 0 < LOG_SCALE_FROM * min(numbers) <= max(numbers)

    @cached_property
    def positions(self) -> dict[str, float]:
        """The x of each value. A number is its own, and the words follow at even steps."""
        first = min(self.numbers.values(), default=0.0)
        last = max(self.numbers.values(), default=0.0)
        linear_step = (last - first) * WORD_STEP or abs(last) or 1
        positions = dict(self.numbers)
        for steps, key in enumerate(self.words, start=1):
            if self.is_logarithmic:
                positions[key] = last * (last / first) ** (steps * WORD_STEP)
            else:
                positions[key] = last + steps * linear_step
        return positions

    def stretches(self, keys: Container[str]) -> list[list[str]]:
        """Split values into those that a line joins: all the numbers, then each word alone."""
        number_keys = [key for key in self.numbers if key in keys]
        word_stretches = [[key] for key in self.words if key in keys]
        return [number_keys, *word_stretches] if number_keys else word_stretches

    def dash_ends(self, key: str) -> list[float]:
        """Return the x of both ends of a short level line at a value."""
        scaled = [self._scaled(position) for position in self.positions.values()]
        half_length = (max(scaled) - min(scaled)) * min(0.08, 0.4 / len(scaled))
        centre = self._scaled(self.positions[key])
        ends = [centre - half_length, centre + half_length]
        return [math.exp(end) for end in ends] if self.is_logarithmic else ends

    def draw(self, axes: Axes) -> None:
        """Make this the x axis."""
        axes.set_xlabel(wrapped(self.name, AXIS_LETTERS))
        if self.is_logarithmic:
            set_log_scale(axes, "x", list(self.positions.values()))
        else:
            axes.margins(x=0.07 if self.numbers else 0.4 / len(self.positions))

        labels = {x: f"{x:g}" for x in self._number_ticks(axes)}
        words = self._word_ticks()
        letters_per_tick = max(AXIS_LETTERS // len(labels | words), SHORT_WORD)
        if all(len(word) <= letters_per_tick for word in words.values()):
            labels |= {x: wrapped(word, AXIS_LETTERS) for x, word in words.items()}
            axes.set_xticks(list(labels), list(labels.values()))
        else:
            labels |= {x: wrapped(word, SLANTED_LETTERS, lines=1) for x, word in words.items()}
            axes.set_xticks(list(labels), list(labels.values()), rotation=30, ha="right")

    def _scaled(self, x: float) -> float:
        """Return x on the scale where equal differences look equal."""
        return math.log(x) if self.is_logarithmic else float(x)

    def _word_ticks(self) -> dict[float, str]:
        """Return the words by their x, thinned evenly if they are many."""
        stride = max(1, math.ceil(len(self.words) / MAX_WORD_TICKS))
        return {self.positions[key]: self.words[key] for key in list(self.words)[::stride]}

    def _number_ticks(self, axes: Axes) -> list[float]:
        """Return the numbers themselves if there is room, and otherwise round ones among them."""
        numbers = sorted(set(self.numbers.values()))
        if len(numbers) < 2:
            return numbers
        scaled = [self._scaled(number) for number in numbers]
        label_width = (scaled[-1] - scaled[0]) / NUMBERS_ACROSS
        if all(right - left > label_width for left, right in pairwise(scaled)):
            return numbers

        if self.is_logarithmic:
            ticks = list(axes.get_xticks())
        else:
            are_whole = all(isinstance(number, int) for number in numbers)
            locator = MaxNLocator(5, integer=are_whole, steps=ROUND_STEPS)
            ticks = list(locator.tick_values(numbers[0], numbers[-1]))
        rounded = [round(tick, TICK_DECIMALS) for tick in ticks]
        return [tick for tick in rounded if numbers[0] <= tick <= numbers[-1]]


def name_of(parameter: Parameter) -> str:
    """Return a parameter's name in a figure, with its owner's where it could be mistaken."""
    if parameter.policy:
        return f"{parameter.policy}.{parameter.key}"
    return "model.seed" if parameter.is_model_seed else parameter.key


def _varying_index(values: list[object]) -> int | None:
    """If the values, nulls apart, are lists that differ in one number only, return its index."""
    lists = [value for value in values if isinstance(value, list)]
    if not lists or len(lists) + values.count(None) < len(values):
        return None
    length = len(lists[0])
    if length < 2 or any(len(value) != length for value in lists):
        return None
    varying = []
    for index in range(length):
        if len({identity(value[index]) for value in lists}) > 1:
            varying.append(index)
    if len(varying) != 1:
        return None
    (index,) = varying
    return index if all(as_number(value[index]) is not None for value in lists) else None
