"""Why the gain of a fitted model may not hold, by what fits.parquet says of it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from pipeline.analysis.results import Instance
from pipeline.report.parts import Lines, truncated_list
from pipeline.rows import Row, by_column, distinct, instance_of, run_of
from pipeline.text import listed

MAX_LINES = 12  # in an alert
# The values of the column `quantity` that are warnings.
FAILED_CHECK = "doubt"
CANNOT_TELL = "cannot_tell"  # the log lacks what it takes to tell an action's effect
UNLOGGED = "unseen"  # a state and action that the log never saw, and that the gain rests on
UNLOGGED_AT_RANDOM = "unseen_at_random"  # one that only the gain over a state-blind baseline does
STATE_BLIND_BASELINES = ("at_random", "in_turn")  # they act in every state


@dataclass(frozen=True)
class FitWarnings:
    """The rows of fits.parquet that cast doubt on a gain."""

    rows: list[Row]

    @classmethod
    def of(cls, fit_rows: list[Row], records: Mapping[str, Row]) -> "FitWarnings":
        """Pick the warnings out of all rows of fits.parquet."""
        rows = []
        for row in fit_rows:
            if row["quantity"] in (FAILED_CHECK, CANNOT_TELL, UNLOGGED, UNLOGGED_AT_RANDOM):
                truth = records[run_of(row)].get("config", {}).get("truth")
                # A run whose truth is another model measures a real gain, however poor the fit.
                if truth in (None, "posterior"):
                    rows.append(row)
        return cls(rows)

    def on_instance(self, instance: Instance) -> "FitWarnings":
        """Return the warnings on one instance, from any of its runs."""
        keys = set(instance.keys)
        return FitWarnings([row for row in self.rows if instance_of(row) in keys])

    def on_names(self, names: Collection[str]) -> "FitWarnings":
        """Return the warnings on the instances that have these names."""
        return FitWarnings([row for row in self.rows if row["instance"] in names])

    def gain_is_unknown(self, baseline: str | None = None) -> bool:
        """Tell whether a gain rests on transitions that the log never saw."""
        if baseline in STATE_BLIND_BASELINES and self._has(UNLOGGED_AT_RANDOM):
            return True
        return self._has(UNLOGGED)

    @property
    def interval_heading(self) -> str:
        """What to call a gain's interval, which can claim 95% only if nothing is in doubt."""
        in_doubt = self._has(FAILED_CHECK) or self._has(CANNOT_TELL)
        return "Range, if the model were right" if in_doubt else "95% interval"

    def alerts(self) -> list[Lines]:
        """List the warnings for the top of the page."""
        unlogged = []
        failed_checks = []
        blind_spots = []
        for name, rows in by_column(self.rows, "instance").items():
            by_quantity = by_column(rows, "quantity")
            unlogged += _unlogged_lines(name, by_quantity)
            failed_checks += [row["note"] for row in by_quantity.get(FAILED_CHECK, [])]
            blind_spots += [row["note"] for row in by_quantity.get(CANNOT_TELL, [])]
        lines_by_title = {
            "The gain is unknown: it rests on rows that the log never saw": unlogged,
            "The model does not fit its log, so its gains may be wrong": failed_checks,
            "The model could not be checked, so its gains may be wrong": blind_spots,
        }
        return [
            truncated_list(title, distinct(lines), MAX_LINES, "lines", "fits.parquet")
            for title, lines in lines_by_title.items()
            if lines
        ]

    def _has(self, quantity: str) -> bool:
        return any(row["quantity"] == quantity for row in self.rows)


def _unlogged_lines(name: str, by_quantity: dict[str, list[Row]]) -> list[str]:
    """Say, for each action, in which states of one instance the log never saw it."""
    if UNLOGGED in by_quantity:
        gain = "The gain"
        rows = by_quantity[UNLOGGED]
    else:
        gain = "The gain over at_random"
        rows = by_quantity.get(UNLOGGED_AT_RANDOM, [])
    lines = []
    for action, action_rows in by_column(rows, "action").items():
        states = listed(row["state"] for row in action_rows)
        lines.append(
            f"{name}: the log never saw the action {action} in these states: {states}. "
            f"{gain} rests on that, so none is claimed. Try the action on some arms at random, "
            "and fit again."
        )
    return lines
