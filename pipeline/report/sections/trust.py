"""How far the gains of fitted models can be trusted, by what fits.parquet says of them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from pipeline.analysis.contests import Contest
from pipeline.report.parts import Lines, first
from pipeline.rows import Row, grouped, instance_of, run_of
from pipeline.text import listed

MAX_LINES = 12
BLIND = ("at_random", "in_turn")  # baselines that act in every state


@dataclass(frozen=True)
class Trust:
    fits: list[Row]  # those that cast doubt

    @classmethod
    def of(cls, fits: list[Row], records: Mapping[str, Row]) -> "Trust":
        """A run whose truth is another model measures a real gain, however poor the fit."""
        truths = {run: record.get("config", {}).get("truth") for run, record in records.items()}
        told = [row for row in fits if row["quantity"] in ("doubt", "unseen", "unseen_at_random")]
        return cls([row for row in told if truths[run_of(row)] in (None, "posterior")])

    def about(self, contest: Contest) -> "Trust":
        own = {(run, contest.instance.facts["instance"]) for run in contest.instance.runs}
        return Trust([row for row in self.fits if instance_of(row) in own])

    def among(self, instances: Collection[str]) -> "Trust":
        return Trust([row for row in self.fits if row["instance"] in instances])

    def is_unseen(self, baseline: str | None = None) -> bool:
        """Whether a gain rests on rows that the log never saw."""
        kinds = ("unseen", "unseen_at_random") if baseline in BLIND else ("unseen",)
        return any(row["quantity"] in kinds for row in self.fits)

    @property
    def interval_name(self) -> str:
        doubted = any(row["quantity"] == "doubt" for row in self.fits)
        return "Range, if the model were right" if doubted else "95% interval"

    def alerts(self) -> list[Lines]:
        unseen, doubts = [], []
        for name, rows in grouped(self.fits, lambda row: row["instance"]).items():
            kinds = grouped(rows, lambda row: row["quantity"])
            doubts += [row["note"] for row in kinds.get("doubt", [])]
            over = "" if "unseen" in kinds else " over at_random"
            own = kinds.get("unseen") or kinds.get("unseen_at_random", [])
            for action, places in grouped(own, lambda row: row["action"]).items():
                states = listed(row["state"] for row in places)
                unseen.append(
                    f"{name}: the log never saw the action {action} in these states: {states}. "
                    f"The gain{over} rests on that, so none is claimed. Try the action on some "
                    "arms at random, and fit again."
                )
        titled = {
            "The gain is unknown: it rests on rows that the log never saw": unseen,
            "The model does not fit its log, so its gains may be wrong": doubts,
        }
        shown = {
            t: first(list(dict.fromkeys(own)), MAX_LINES, "lines", "fits.parquet")
            for t, own in titled.items()
        }
        return [
            Lines(t, lines + [note] * bool(note)) for t, (lines, note) in shown.items() if lines
        ]
