"""A log as a fit takes it: its panel, how its arms' histories end, and its pairs."""

from dataclasses import dataclass, replace

import numpy as np

from wcmdp.errors import LogWarning
from wcmdp.estimation.ends import read_ends
from wcmdp.estimation.pairs import Paired, pair_up
from wcmdp.files.template import Template
from wcmdp.logs.options import Names, Reading, as_names
from wcmdp.logs.panel import Panel
from wcmdp.model.evidence import LogFormat
from wcmdp.model.states import positions
from wcmdp.support.spelling import listing
from wcmdp.support.warning import warn


@dataclass(frozen=True)
class Read:
    panel: Panel
    paired: Paired

    @property
    def reading(self) -> Reading:
        return self.panel.reading

    def log_format(self) -> LogFormat:
        """What a fitted model keeps, to read a later log or a roster in the same way."""
        absorbing = np.flatnonzero(self.paired.ends.absorbing)
        return replace(self.panel.log_format(), absorbing=tuple(absorbing.tolist()))


def read_pairs(panel: Panel, template: Template | None, absorbing: Names) -> Read:
    """Find the absorbing states, or take the given ones, and cut the panel into pairs."""
    reading = panel.reading
    states = panel.states
    if absorbing is None and template:
        absorbing = template.absorbing
    may_absorb = np.full(len(states), absorbing is None)
    if template and template.transitions is not None:  # it knows better than a thin log
        leaves = template.transitions * ~np.eye(len(states), dtype=bool)
        may_absorb &= ~leaves.any(axis=(0, 1, 3))
    labels = list(as_names(absorbing))
    labels += [reading.leavers] if reading.leavers is not None else []
    declared = positions("absorbing", labels, states, "label").tolist() if labels else []
    return Read(panel, pair_up(panel, reading, read_ends(panel, reading, declared, may_absorb)))


def warn_of_states_without_bins(read: Read) -> None:
    """States past the last bin are for words or for leavers. Otherwise an edge is missing."""
    panel = read.panel
    if panel.reading.bins is None:
        return
    n_bins = len(panel.reading.bins) + 1
    is_used = read.paired.ends.absorbing.copy()
    is_used[:n_bins] = True
    if not is_used.all():
        is_used[np.intersect1d(np.flatnonzero(~is_used), panel.rows.state)] = True
        is_used[np.intersect1d(np.flatnonzero(~is_used), panel.rows.following)] = True
    if not is_used.all():
        unused = [panel.states[state] for state in np.flatnonzero(~is_used)]
        warn(
            f"bins gives the first {n_bins} states, {listing(panel.states[:n_bins])}, and no row "
            f"has {listing(unused)}; give {len(panel.states) - 1} edges, or list the states that "
            "are measured first.",
            LogWarning,
        )
