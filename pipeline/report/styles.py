"""One colour and one marker for each policy.

The colours are Okabe and Ito's, then Paul Tol's, all made for colour-blind readers. So many
colours are hard to tell apart, so no two built-in policies share a marker either.
"""

import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from pipeline.analysis.results import Curve

Properties = dict[str, Any]  # of a matplotlib artist, as keyword arguments
Marker = str | tuple[int, int, int]  # matplotlib's; (k, 1, 0) is a star with k points

INK = "#222222"
GREY = "#777777"
BOUND_LINE: Properties = {"color": GREY, "linewidth": 1.8, "alpha": 0.7, "zorder": 1}
BUILT_IN: dict[str, tuple[str, Marker]] = {
    "lp_update": ("#0072B2", "o"),
    "occupation_measure": ("#D55E00", "s"),
    "lp_update_selective": ("#009E73", "^"),
    "lp_update_randomized": ("#E69F00", "D"),
    "lp_update_nearest": ("#56B4E9", "P"),
    "lp_update_rolling": ("#332288", "X"),
    "milp_update": ("#CC79A7", "p"),
    "lp_update_knapsack": ("#117733", "d"),
    "lookahead": ("#AA4499", "v"),
    "lp_index": ("#882255", "<"),
    "lp_priority": ("#999933", ">"),
    "whittle": ("#000000", "*"),
    "ftva": ("#44AA99", "h"),
    "id": ("#CC6677", "8"),
    "set_expansion": ("#33BBEE", (4, 1, 0)),
    "learner": ("#CC3311", "H"),
    "learner_mean": ("#EE7733", (6, 1, 0)),
    "informed": ("#009988", "3"),
    "rest": ("#555555", "x"),
    "at_random": ("#888888", "+"),
    "in_turn": ("#6699CC", "2"),
    "myopic": ("#225555", "1"),
}
# For users' own policies.
SPARE_COLOURS = ("#663333", "#666633", "#222255", "#994455", "#997700")
SPARE_MARKERS = ("H", "o", "s", "^", "P", "X", "*")
# These look smaller than the others, so they are drawn larger.
THIN_MARKERS = ("*", "+", "1", "2", "3", (4, 1, 0), (6, 1, 0))
MARKER_SIZE = 4.5  # in points
THIN_MARKER_SIZE = 6.5


class Variant(NamedTuple):
    """What tells apart the lines of one policy in several settings."""

    fill: str  # of the markers
    dashes: str | tuple[int, tuple[int, ...]]


VARIANTS = (
    Variant("full", "-"),
    Variant("none", "--"),
    Variant("left", "-."),
    Variant("bottom", (0, (5, 1, 1, 1, 1, 1))),
)


@dataclass(frozen=True)
class Style:
    """How one curve is drawn."""

    colour: str
    marker: Marker
    variant: int = 0  # an index into VARIANTS

    def with_variant(self, variant: int) -> "Style":
        return replace(self, variant=variant)

    @property
    def line(self) -> Properties:
        """The properties of its line."""
        return {"color": self.colour, "linestyle": VARIANTS[self.variant].dashes}

    @property
    def point(self) -> Properties:
        """The properties of its markers."""
        return {
            "color": self.colour,
            "marker": self.marker,
            "fillstyle": VARIANTS[self.variant].fill,
            "markersize": THIN_MARKER_SIZE if self.marker in THIN_MARKERS else MARKER_SIZE,
        }


def style_of(policy: str) -> Style:
    """Return a policy's style. A user's policy gets it from its name, the same in every run."""
    if policy in BUILT_IN:
        return Style(*BUILT_IN[policy])
    checksum = zlib.crc32(policy.encode(errors="replace"))
    colour = SPARE_COLOURS[checksum % len(SPARE_COLOURS)]
    marker = SPARE_MARKERS[checksum % len(SPARE_MARKERS)]
    return Style(colour, marker)


def styles_of(curves: Sequence[Curve]) -> list[Style]:
    """Return styles for the curves of one panel. Those that would be equal get other variants."""
    uses: Counter[Style] = Counter()
    styles = []
    for curve in curves:
        style = style_of(curve.policy)
        styles.append(style.with_variant(uses[style] % len(VARIANTS)))
        uses[style] += 1
    return styles
