"""One colour and one marker for each policy.

The colours are Okabe and Ito's, then Paul Tol's muted ones, both made for colour-blind readers.
So many colours are hard to tell apart, so no two built-in policies share a marker either.
"""

import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pipeline.analysis.results import Curve
from pipeline.rows import Row

INK, GREY = "#222222", "#777777"
BUILT_IN = {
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
    "rest": ("#555555", "x"),
    "at_random": ("#888888", "+"),
    "in_turn": ("#6699CC", "2"),
    "myopic": ("#225555", "1"),
}
SPARE_COLOURS = ("#663333", "#666633", "#222255", "#994455", "#997700")
SPARE_MARKERS = ("H", "o", "s", "^", "P", "X", "*")
# Fill and dashes for one policy in several settings.
VARIANTS = (("full", "-"), ("none", "--"), ("left", "-."), ("bottom", (0, (5, 1, 1, 1, 1, 1))))


@dataclass(frozen=True)
class Look:
    colour: str
    marker: str
    variant: int = 0

    def varied(self, variant: int) -> "Look":
        return replace(self, variant=variant)

    @property
    def line(self) -> Row:
        return {"color": self.colour, "linestyle": VARIANTS[self.variant][1]}

    @property
    def point(self) -> Row:
        size = 6.5 if self.marker in ("*", "+", "1", "2") else 4.5
        fill = VARIANTS[self.variant][0]
        return {"color": self.colour, "marker": self.marker, "fillstyle": fill, "markersize": size}


def look_of(policy: str) -> Look:
    """A user's policy gets its look from its name, so that it is the same in every run."""
    if policy in BUILT_IN:
        return Look(*BUILT_IN[policy])
    code = zlib.crc32(policy.encode(errors="replace"))
    return Look(SPARE_COLOURS[code % len(SPARE_COLOURS)], SPARE_MARKERS[code % len(SPARE_MARKERS)])


def looks_of(curves: Sequence[Curve]) -> list[Look]:
    """Looks for the curves of one panel. Those that would look alike differ in fill and dashes."""
    seen: Counter[Look] = Counter()
    looks = []
    for curve in curves:
        look = look_of(curve.policy)
        looks.append(look.varied(seen[look] % len(VARIANTS)))
        seen[look] += 1
    return looks
