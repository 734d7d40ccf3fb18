"""A diagnosis, as fields, as table columns and in words."""

import math
from dataclasses import dataclass, fields

from wcmdp import checks
from wcmdp.diagnosis.rank import MAX_NAMED, RankFailure
from wcmdp.lp.out_of_reach import rounded_up

_NO_COLUMNS = ("rank_failures", "warnings", "n", "fits_lookahead", "least_budgets", "on_targets")
_USUAL_N = 1000  # at which the bound on the gap is judged, for want of an N
_BOUND_DIGITS = 4  # that are printed of the bound on the gap
_NOT_COVERED = (
    "The paper's theory does not cover carry or targets, so no rate is promised. Simulate at "
    "several N to measure it."
)


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """What `diagnose` found. None marks what passed a work limit, or does not apply.

    Attributes:
        bound: the LP bound, per arm.
        non_degenerate: an optimal plan passes the rank test after epoch 0 (Definition 1).
        conclusive: false if no such plan was found, but not all optimal plans were examined.
        unique: there is just one optimal plan.
        plan_full_rank: the solver's own plan, which the policies follow, passes the rank test.
        rank_failures: an `epoch` and a `reason` for each failure of the best plan found.
        narrowly_non_degenerate: Zhang and Frazier's notion, as the paper states it. Each epoch
            after the first splits a state between actions, and uses up at most one budget.
        gamma: the paper's γ, over allowed actions; the least over the epochs.
        tau: the least τ with λ^τ > 0. A forbidden action counts as action 0.
        lambda_tau: that λ^τ.
        feedback_tau: what stands in for τ in Theorem 2.
        feedback_lambda: what stands in for λ^τ there.
        theorem1_coefficient: Theorem 1's coefficient of 1/√N.
        theorem2_coefficient: Theorem 2's.
        sqrt_coefficient: the better of the two, epoch by epoch, as `gap_bound` has it.
        linear_coefficient: the coefficient of 1/N in `gap_bound`.
        perfect_rounding: one is known to exist (Definition 2).
        warnings: sentences on budgets that can never bind.
        n: the number of arms that was given, if any.
        fits_lookahead: the model is small enough for `Lookahead`.
        theory_applies: false with carry or targets. The fields on the theorems are then None.
        least_budgets: [resource], with targets, the least of each that meets them.
        on_targets: sentences on the targets.
    """

    bound: float
    non_degenerate: bool | None
    conclusive: bool | None
    unique: bool | None
    plan_full_rank: bool | None
    rank_failures: tuple[RankFailure, ...]
    narrowly_non_degenerate: bool | None
    gamma: float | None
    tau: int | None
    lambda_tau: float | None
    feedback_tau: int | None
    feedback_lambda: float | None
    theorem1_coefficient: float | None
    theorem2_coefficient: float | None
    sqrt_coefficient: float | None
    linear_coefficient: float | None
    perfect_rounding: bool
    warnings: tuple[str, ...] = ()
    n: int | None = None
    fits_lookahead: bool = True
    theory_applies: bool = True
    least_budgets: tuple[float, ...] = ()
    on_targets: tuple[str, ...] = ()

    @property
    def predicted_exponent(self) -> float | None:
        """The gap of LP-update with the floor is O(N^exponent). It may fall faster."""
        if not self.theory_applies:
            return None
        return -1.0 if self.plan_full_rank else -0.5

    @property
    def predicted_rate(self) -> str | None:
        """The same in words."""
        if not self.theory_applies:
            return None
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
        if not self.theory_applies:
            verdict = "outside the theorems"
        elif not self.conclusive:
            verdict = "inconclusive"
        elif self.non_degenerate:
            verdict = "non-degenerate"
        else:
            verdict = "degenerate"
        return f"<Diagnosis: bound {self.bound:.6g}, {verdict}; see explain()>"

    def columns(self) -> dict[str, bool | int | float | str | None]:
        """The scalar fields. Of the rank failures, their number and the first in words."""
        names = [field.name for field in fields(self) if field.name not in _NO_COLUMNS]
        names += ["predicted_exponent", "predicted_rate"]
        columns = {name: getattr(self, name) for name in names}
        columns["failing_epochs"] = len(self.rank_failures) if self.theory_applies else None
        columns["least_budget"] = self.least_budgets[0] if self.least_budgets else None
        columns["first_failure"] = _in_words(self.rank_failures[0]) if self.rank_failures else None
        return columns

    def explain(self) -> list[str]:
        """The diagnosis in short sentences: first what to do, then the reasons."""
        lines = [
            *(f"Warning: {warning}." for warning in self.warnings),
            f"No policy earns more than the LP bound, {self.bound:.10g} per arm.",
        ]
        if not self.theory_applies:
            return [*lines, *self.on_targets, _NOT_COVERED]
        return [
            *lines,
            *self._advice(),
            *self._rate(),
            *self._guarantee(),
            *self._rank_test(),
            *self._uniqueness_and_narrow_test(),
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
            advice = ": try lookahead, which plans for it" if self.fits_lookahead else ""
            lines.append(f"Noise can then cost most of the gap{advice}.")
        elif self.plan_full_rank:
            lines.append("With many arms, lp_update then loses little but its rounding.")
        return [
            *lines,
            "Rounding to whole arms costs most when they are few: try lp_update_knapsack, which "
            "spends the budget that lp_update leaves over.",
        ]

    def _rank_test(self) -> list[str]:
        failing = len(self.rank_failures)
        epochs = f"{failing:,} epochs" if failing > 1 else f"{failing} epoch"
        if self.non_degenerate:
            verdict = "An optimal plan passes the rank test."
        elif self.conclusive:
            verdict = f"The rank test fails at {epochs}."
        else:
            verdict = (
                f"The best plan found fails the rank test at {epochs}, but not all optimal plans "
                "could be examined."
            )
        lines = [verdict, *map(_in_words, self.rank_failures[:MAX_NAMED])]
        if failing > MAX_NAMED:
            lines.append(f"The last failure is at epoch {self.rank_failures[-1].epoch}.")
        return lines

    def _uniqueness_and_narrow_test(self) -> list[str]:
        uniqueness = {
            True: "The optimal plan is unique.",
            False: "There are several optimal plans.",
            None: "Whether the optimal plan is unique was not settled.",
        }
        subject = "model" if self.narrowly_non_degenerate or self.unique else "best plan found"
        narrow = "passes" if self.narrowly_non_degenerate else "does not pass"
        return [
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
        """Give the bound on the gap, unless it allows for the loss of the whole reward."""
        if self.sqrt_coefficient is None or self.linear_coefficient is None:
            return []
        n = self.n or _USUAL_N
        largest_gap = self.gap_bound(n)
        if largest_gap is None or largest_gap >= abs(self.bound):
            return []
        return [
            "With full updates and the floor, the gap is at most "
            f"{rounded_up(self.sqrt_coefficient, _BOUND_DIGITS)}/√N + "
            f"{rounded_up(self.linear_coefficient, _BOUND_DIGITS)}/N, "
            f"which is {rounded_up(largest_gap, _BOUND_DIGITS)} at N = {n:,}."
        ]


def _in_words(failure: RankFailure) -> str:
    return f"At epoch {failure.epoch}, {failure.reason}."
