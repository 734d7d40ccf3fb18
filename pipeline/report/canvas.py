"""Figures at a paper's size. No text is read as mathematics, so any label is safe in them."""

import io
import math
import textwrap
from contextlib import AbstractContextManager

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D

from pipeline.report import png
from pipeline.report.fonts import families, is_drawable
from pipeline.report.parts import Chart
from pipeline.report.styles import Style
from pipeline.text import escaped, shortened

# Lengths are in inches.
COLUMN_WIDTH = 3.4  # of a journal
PAGE_WIDTH = 7.0
PANEL_HEIGHT = 2.5
LINE_HEIGHT = 0.15  # of text
AXIS_WIDTH = 0.9  # the part of a panel's width that its title cannot use
LETTERS_PER_INCH = 13
LEGEND_LETTERS = 47  # in a line of a legend's label
LEGEND_LINES = 4  # of one label
HANDLE_LETTERS = 5  # the room that the mark before a label takes
LIFTED_TITLE_PAD = 14  # in points
# The width of text depends on these, so layouts are made at them.
PRINT_DPI = 300
PHONE_DPI = 200
NO_DATE = {"CreationDate": None}  # so that a PDF is the same each time it is drawn
RC_PARAMS = {
    "font.size": 8,
    "text.parse_math": False,
    "text.hinting": "no_hinting",  # it is slow, and shows only at a screen's resolution
    "axes.titlesize": 8.5,
    "axes.titley": 1.0,  # or each draw measures all ticks, to see whether a title must move up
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
    """Return a context in which the report's style holds, whatever the user's matplotlibrc says."""
    return matplotlib.style.context(["default", RC_PARAMS, {"font.family": families()}])


class Canvas:
    """A grid of panels with one legend below them. `height` is that of one panel."""

    def __init__(self, panels: int = 1, columns: int = 2, height: float = PANEL_HEIGHT) -> None:
        columns = min(panels, columns)
        rows = math.ceil(panels / columns)
        self.width = COLUMN_WIDTH if columns == 1 else PAGE_WIDTH
        self.figure = Figure((self.width, height * rows), dpi=PRINT_DPI)
        self._raster = FigureCanvasAgg(self.figure)
        self.panels = [self.figure.add_subplot(rows, columns, i + 1) for i in range(panels)]
        self._columns = columns
        self._panel_height = height
        self._legend: dict[str, Artist] = {}
        self._legend_end: dict[str, Artist] = {}

    def set_title(self, axes: Axes, text: str) -> None:
        """Give a panel its title, and make room for the lines that it wraps to."""
        inches = self.width / self._columns - AXIS_WIDTH
        axes.set_title(wrapped(text, int(inches * LETTERS_PER_INCH)))
        self._add_height(lines=_line_breaks(axes.get_title()) / self._columns)

    def add_to_legend(self, label: str, handle: Artist | Style, last: bool = False) -> None:
        """Add an entry, unless its label is there. With `last`, it follows all those without."""
        if isinstance(handle, Style):
            handle = Line2D([], [], **handle.line | handle.point)
        entries = self._legend_end if last else self._legend
        entries.setdefault(label, handle)

    def finish(self, name: str, caption: str) -> Chart:
        """Lay the figure out and save it; if it has several columns, once more for a phone."""
        self._lay_out()
        print_png = self._as_png()
        pdf = self._as_pdf()
        phone_png = b""
        if self._columns > 1:
            self._stack_panels()
            phone_png = self._as_png()
        return Chart(name, caption, self.width, print_png, pdf, phone_png)

    def _lay_out(self) -> None:
        if entries := self._legend | self._legend_end:
            self._draw_legend(entries)
        for axes in self.panels:
            _clear_the_factor(axes)
        # This is most of the work, and a figure with an engine of its own repeats it at each save.
        ConstrainedLayoutEngine().execute(self.figure)

    def _stack_panels(self) -> None:
        """Lay the panels out again, in one column."""
        grid = self.figure.add_gridspec(len(self.panels))
        for row, axes in enumerate(self.panels):
            axes.set_subplotspec(grid[row])
        self.figure.legends.clear()
        self.figure.set_dpi(PHONE_DPI)
        self.figure.set_size_inches(PAGE_WIDTH / 2, self._panel_height * len(self.panels))
        self._add_height(lines=sum(_line_breaks(axes.get_title()) for axes in self.panels))
        self._lay_out()

    def _as_png(self) -> bytes:
        self._raster.draw()
        return png.encode(np.asarray(self._raster.buffer_rgba()), self.figure.dpi)

    def _as_pdf(self) -> bytes:
        file = io.BytesIO()
        self.figure.savefig(file, format="pdf", dpi=self.figure.dpi, metadata=NO_DATE)
        return file.getvalue()

    def _draw_legend(self, entries: dict[str, Artist]) -> None:
        """Draw the legend below the panels, in as many columns as fit."""
        labels = [wrapped(label, LEGEND_LETTERS, LEGEND_LINES) for label in entries]
        lines = [line for label in labels for line in label.split("\n")]
        column_letters = max(len(line) for line in lines) + HANDLE_LETTERS
        figure_letters = int(self.figure.get_figwidth() * LETTERS_PER_INCH)
        columns = max(1, min(len(labels), figure_letters // column_letters))
        legend = self.figure.legend(
            entries.values(), ["-"] * len(labels), loc="outside lower center", ncols=columns
        )
        # The labels are set afterwards, because a legend drops one that starts with an underscore.
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
        self._add_height(lines=math.ceil(len(lines) / columns))

    def _add_height(self, lines: float) -> None:
        self.figure.set_figheight(self.figure.get_figheight() + LINE_HEIGHT * lines)


def wrapped(text: str, width: int, lines: int = 3) -> str:
    """Fit a label into about so many lines of `width` letters.

    Letters that the font lacks become escapes, so that they are not drawn as identical boxes.
    """
    drawable = "".join(char if is_drawable(char) else escaped(char) for char in text)
    return "\n".join(textwrap.wrap(shortened(drawable, width * lines), width))


def _clear_the_factor(axes: Axes) -> None:
    """Lift the title above a factor such as 1e6, if one stands on top of the y axis."""
    formatter = axes.yaxis.get_major_formatter()
    formatter.format_ticks(list(axes.yaxis.get_majorticklocs()))
    if formatter.get_offset():
        axes.set_title(axes.get_title(), pad=LIFTED_TITLE_PAD)


def _line_breaks(text: str) -> int:
    return text.count("\n")
