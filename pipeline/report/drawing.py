"""Figures at a paper's size. No text is read as mathematics, so any label is safe in them."""

import io
import math
import textwrap
from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, Literal

import matplotlib.style
import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D

from pipeline.report.looks import Look
from pipeline.report.parts import Chart
from pipeline.text import escaped, shortened

COLUMN, PAGE = 3.4, 7.0  # inches: one column of a journal, and its full width
PANEL_HEIGHT, LINE_HEIGHT = 2.5, 0.15
LETTERS_AN_INCH = 13
PRINT_DPI, PHONE_DPI = 300, 200  # the width of text depends on these, so layouts are made at them
NARROWEST_AXES = 170  # points, in a panel one column wide
FONT = "DejaVu Sans"  # it comes with matplotlib, so figures are the same on every machine
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
STYLE = {
    "font.family": FONT,
    "font.size": 8,
    "text.parse_math": False,
    "axes.titlesize": 8.5,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8e8e8",
    "grid.linewidth": 0.5,
    "hatch.linewidth": 0.5,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "legend.labelspacing": 0.35,
    "lines.linewidth": 1.0,
    "lines.markeredgewidth": 0.7,
    "xtick.labelsize": 7.5,
    "ytick.labelsize": 7.5,
    "pdf.fonttype": 42,  # TrueType; publishers refuse the default Type 3
}


def paper_style() -> AbstractContextManager[None]:
    """Our style, whatever the user's matplotlibrc says."""
    return matplotlib.style.context(["default", STYLE])


class Canvas:
    """A grid of panels with one legend below them."""

    def __init__(self, panels: int = 1, across: int = 2, height: float = PANEL_HEIGHT) -> None:
        across = min(panels, across)
        down = math.ceil(panels / across)
        self.width = COLUMN if across == 1 else PAGE
        self.figure = Figure((self.width, height * down), dpi=PRINT_DPI)
        FigureCanvasAgg(self.figure)
        self.panels = [self.figure.add_subplot(down, across, i + 1) for i in range(panels)]
        self._across, self._height = across, height
        self._legend: dict[str, Artist] = {}
        self._footnotes: dict[str, Artist] = {}  # the legend's last entries

    def title(self, axes: Axes, text: str) -> None:
        axes.set_title(wrapped(text, int((self.width / self._across - 0.9) * LETTERS_AN_INCH)))
        self._grow(axes.get_title().count("\n") / self._across)

    def explain(self, label: str, sample: Artist | Look, last: bool = False) -> None:
        if isinstance(sample, Look):
            sample = Line2D([], [], **sample.line | sample.point)
        (self._footnotes if last else self._legend).setdefault(label, sample)

    def finish(self, name: str, caption: str) -> Chart:
        self._lay_out()
        png = self._saved("png", metadata={"Software": None})
        pdf = self._saved("pdf", metadata={"CreationDate": None})
        narrow = b""
        if self._across > 1:
            self._stack()
            narrow = self._saved("png", metadata={"Software": None})
        return Chart(name, caption, self.width, png, pdf, narrow)

    def _lay_out(self) -> None:
        """This is most of the work, and a figure with an engine of its own repeats it each save."""
        if entries := self._legend | self._footnotes:
            self._draw_legend(entries)
        ConstrainedLayoutEngine().execute(self.figure)

    def _stack(self) -> None:
        """Put the panels in one column."""
        grid = self.figure.add_gridspec(len(self.panels))
        for row, axes in enumerate(self.panels):
            axes.set_subplotspec(grid[row])
        self.figure.legends.clear()
        self.figure.set_dpi(PHONE_DPI)
        self.figure.set_size_inches(PAGE / 2, self._height * len(self.panels))
        self._grow(sum(axes.get_title().count("\n") for axes in self.panels))
        self._lay_out()

    def _saved(self, kind: str, **options: Any) -> bytes:
        file = io.BytesIO()
        self.figure.savefig(file, format=kind, dpi=self.figure.dpi, **options)
        return file.getvalue()

    def _draw_legend(self, entries: dict[str, Artist]) -> None:
        labels = [wrapped(label, 47, lines=4) for label in entries]
        longest = max(len(line) for label in labels for line in label.split("\n"))
        letters = int(self.figure.get_figwidth() * LETTERS_AN_INCH)
        columns = max(1, min(len(labels), letters // (longest + 5)))
        legend = self.figure.legend(
            entries.values(), ["-"] * len(labels), loc="outside lower center", ncols=columns
        )
        # Set afterwards, because a legend drops a label that starts with an underscore.
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
        self._grow(math.ceil(sum(label.count("\n") + 1 for label in labels) / columns))

    def _grow(self, lines: float) -> None:
        self.figure.set_figheight(self.figure.get_figheight() + LINE_HEIGHT * lines)


def wrapped(text: str, width: int, lines: int = 3) -> str:
    """A label that fits. Letters that the font lacks become escapes, not identical boxes."""
    known = "".join(c if c.isprintable() and ord(c) in _glyphs() else escaped(c) for c in text)
    return "\n".join(textwrap.wrap(shortened(known, width * lines), width))


def log_scale(axes: Axes, name: Literal["x", "y"], values: Sequence[float]) -> None:
    """Make an axis logarithmic, with room for these positive values and readable ticks."""
    low, high = (min(values), max(values)) if values else (0.1, 1.0)
    span = math.log10(high / low)
    margin = 10 ** max(0.06 * span, (0.7 - span) / 2)
    axis = axes.xaxis if name == "x" else axes.yaxis
    axes.set(**{f"{name}scale": "log", f"{name}lim": (low / margin, high * margin)})
    if not values:
        axis.set_major_locator(ticker.NullLocator())
    elif span < 1.7:
        crowded = name == "x" and span > 1.0
        axis.set_major_locator(ticker.LogLocator(subs=(1, 3) if crowded else (1, 2, 5)))
    else:
        axis.set_major_locator(ticker.LogLocator(numticks=6 if name == "x" else 9))
    plain = low > 5e-4 and high < 2e4
    axis.set_major_formatter(lambda value, _: f"{value:,g}" if plain else _power_of_ten(value))
    axis.set_minor_locator(ticker.NullLocator())


def population_axis(axes: Axes, sizes: Sequence[int], shift: float = 0.0) -> None:
    """The axis of N, with room at both ends for points that are moved by `shift` points."""
    log_scale(axes, "x", sizes)
    left, right = axes.get_xlim()
    room = (right / left) ** (shift / (NARROWEST_AXES - 2 * shift))
    left, right = axes.set_xlim(left / room, right * room)
    axes.set_xlabel("Arms N")
    distinct = sorted(set(sizes))
    if (np.diff(np.log(distinct)) > np.log(right / left) / 5).all():  # room to label every N
        axes.set_xticks(distinct, [f"{n:,}" for n in distinct])


def draw_estimates(
    axes: Axes, x: Sequence[float], estimates: Sequence[Sequence[float]], look: Look, **options: Any
) -> None:
    """Points joined by a line, from (mean, low, high). An endless interval gets no bar."""
    mean, low, high = np.array(estimates, dtype=float).T
    ends = np.isfinite(high - low)
    axes.vlines(np.array(x)[ends], low[ends], high[ends], look.colour, linewidth=0.8, **options)
    axes.plot(x, mean, **look.line | look.point, **options)


def _power_of_ten(value: float) -> str:
    digit, _, power = f"{value:.0e}".partition("e")
    return f"{digit}×10".removeprefix("1×") + str(int(power)).translate(SUPERSCRIPTS)


@cache
def _glyphs() -> frozenset[int]:
    return frozenset(font_manager.get_font(font_manager.findfont(FONT)).get_charmap())
