"""A diagnosis, as fields, as table columns and in words."""

import math
from dataclasses import dataclass, fields
from decimal import ROUND_CEILING, Context

from wcmdp import checks
from wcmdp.diagnosis.rank import NAMED, RankFailure

_NO_COLUMNS = ("rank_failures", "warnings", "n", "fits_lookahead")
_USUAL_N = 1000  # at which the bound on the gap is judged, for want of an N


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """None marks what passed a work limit, or does not apply."""

    bound: float
    non_degenerate: bool  # some optimal plan was found to have full rank (Definition 1)
    conclusive: bool  # False: none was found, but some were not examined
    unique: bool | None  # whether there is just one optimal plan
    plan_full_rank: bool  # of the plan that the solver returns, which the policies follow
    rank_failures: tuple[RankFailure, ...]  # of the optimal plan that fails least
    narrowly_non_degenerate: bool  # each epoch splits a state and saturates one budget at most
    gamma: float | None
    tau: int | None  # the least with λ^τ > 0
    lambda_tau: float | None
    feedback_tau: int | None  # these two stand in for τ and λ^τ in Theorem 2
    feedback_lambda: float | None
    theorem1_coefficient: float | None  # of 1/√N
    theorem2_coefficient: float | None
    sqrt_coefficient: float | None  # the better of the two, epoch by epoch
    linear_coefficient: float | None  # of 1/N
    perfect_rounding: bool  # known to exist; the test is sufficient, not necessary
    warnings: tuple[str, ...] = ()  # as the model gave them when it was made
    n: int | None = None  # the arms that it was made for, if any
    fits_lookahead: bool = True  # whether the model is small enough to advise it

    @property
    def predicted_exponent(self) -> float:
        """The gap of LP-update with the floor is O(N^exponent). It may fall faster."""
        return -1.0 if self.plan_full_rank else -0.5

    @property
    def predicted_rate(self) -> str:
        if not self.plan_full_rank:
            return "1/√N"
        return "1/N; exponential with perfect rounding" if self.perfect_rounding else "1/N"

    def gap_bound(self, n: int) -> float | None:
        """No gap of LP-update with full updates and the floor is larger, on N arms."""
        n = checks.whole("n", n, 1)
        if self.sqrt_coefficient is None or self.linear_coefficient is None:
            return None
        return self.sqrt_coefficient / math.sqrt(n) + self.linear_coefficient / n

    def __repr__(self) -> str:
        verdict = "non-degenerate" if self.non_degenerate else "degenerate"
        if not self.conclusive:
            verdict = "inconclusive"
        return f"<Diagnosis: bound {self.bound:.6g}, {verdict}; see explain()>"

    def columns(self) -> dict[str, bool | int | float | str | None]:
        """The scalar fields. Of the rank failures, their number and the first in words."""
        names = [field.name for field in fields(self) if field.name not in _NO_COLUMNS]
        names += ["predicted_exponent", "predicted_rate"]
        return {name: getattr(self, name) for name in names} | {
            "failing_epochs": len(self.rank_failures),
            "first_failure": _in_words(self.rank_failures[0]) if self.rank_failures else None,
        }

    def explain(self) -> list[str]:
        """The diagnosis in short sentences: first what to do, then the reasons."""
        return [
            *(f"Warning: {warning}." for warning in self.warnings),
            f"No policy earns more than the LP bound, {self.bound:.10g} per arm.",
            *self._advice(),
            *self._rate(),
            *self._guarantee(),
            *self._rank_test(),
            *self._overlaps(),
        ]

    def __str__(self) -> str:
        return "\n".join(self.explain())

    def _advice(self) -> list[str]:
        absorb = "small random deviations at no loss"
        if self.non_degenerate:
            lines = [f"The model is non-degenerate: an optimal plan can absorb {absorb}."]
        elif self.conclusive:
            lines = [f"The model is degenerate: no optimal plan is sure to absorb {absorb}."]
        else:
            lines = [f"The model may be degenerate: no plan was found that can absorb {absorb}."]
        if not self.non_degenerate:
            mend = ": try lookahead, which plans for it" * self.fits_lookahead
            lines.append(f"Noise can then cost most of the gap{mend}.")
        elif self.plan_full_rank:
            lines.append("With many arms, lp_update then loses little but its rounding.")
        return [
            *lines,
            "Rounding to whole arms costs most when they are few: try lp_update_knapsack, which "
            "spends the budget that lp_update leaves over.",
        ]

    def _rank_test(self) -> list[str]:
        failing = len(self.rank_failures)
        epochs = f"{failing:,} epoch{'s' * (failing > 1)}"
        if self.non_degenerate:
            verdict = "An optimal plan passes the rank test."
        elif self.conclusive:
            verdict = f"The rank test fails at {epochs}."
        else:
            verdict = (
                f"The best plan found fails the rank test at {epochs}, but not all optimal plans "
                "could be examined."
            )
        lines = [verdict, *map(_in_words, self.rank_failures[:NAMED])]
        if failing > NAMED:
            lines.append(f"The last failure is at epoch {self.rank_failures[-1].epoch}.")
        uniqueness = {
            True: "The optimal plan is unique.",
            False: "There are several optimal plans.",
            None: "Whether the optimal plan is unique was not settled.",
        }
        subject = "model" if self.narrowly_non_degenerate or self.unique else "best plan found"
        narrow = "passes" if self.narrowly_non_degenerate else "does not pass"
        return [
            *lines,
            uniqueness[self.unique],
            f"The {subject} {narrow} the narrower "
            "test: in each epoch, a split state and at most one budget used up.",
        ]

    def _rate(self) -> list[str]:
        if not self.plan_full_rank:
            lines = ["The gap of LP-update falls at least as fast as 1/√N (Theorem 1)."]
            if self.non_degenerate:
                lines.append(
                    "The solver's own plan fails the rank test, so 1/N (Theorem 3) is not assured."
                )
        else:
            lines = ["The gap of LP-update falls at least as fast as 1/N (Theorem 3)."]
            if not self.unique:
                lines.append("That assumes that any re-solve stays near the solver's plan.")
        if not self.perfect_rounding:
            return [*lines, "No perfect rounding is known."]
        lines.append("A perfect rounding exists when N makes the budgets whole numbers of arms.")
        if self.plan_full_rank:
            lines.append("With randomized rounding the gap then falls exponentially (Theorem 4).")
        return lines

    def _overlaps(self) -> list[str]:
        if self.gamma is None:
            return ["The model is too large to compute the coupling coefficient γ."]
        lines = [f"The coupling coefficient γ is {self.gamma:.4g}."]
        if self.tau is None:
            lines.append("No τ with λ^τ > 0 was found within the limits of the search.")
        elif self.tau > 1:
            lines.append(f"λ^τ is first positive at τ = {self.tau}: {self.lambda_tau:.4g}.")
        return lines

    def _guarantee(self) -> list[str]:
        """Nothing if it allows for the loss of the whole reward."""
        if self.sqrt_coefficient is None or self.linear_coefficient is None:
            return []
        n = self.n or _USUAL_N
        if (most := self.gap_bound(n)) is None or most >= abs(self.bound):
            return []
        return [
            "With full updates and the floor, the gap is at most "
            f"{_rounded_up(self.sqrt_coefficient)}/√N + {_rounded_up(self.linear_coefficient)}/N, "
            f"which is {_rounded_up(most)} at N = {n:,}."
        ]


def _in_words(failure: RankFailure) -> str:
    return f"At epoch {failure.epoch}, {failure.reason}."


def _rounded_up(value: float) -> str:
    """Four digits, such that a printed bound is still a bound."""
    return f"{float(Context(4, ROUND_CEILING).create_decimal(repr(value))):g}"
