"""What the run found, in sentences that are made from its tables."""

from pipeline.analysis.estimates import gap_of
from pipeline.analysis.rankings import ChanceRanking, Ranking, Series
from pipeline.analysis.results import Curve, Instance
from pipeline.report.parts import Lines, Section
from pipeline.report.sections import chance_ranking
from pipeline.report.sections.posterior import has_spread
from pipeline.report.sections.ranking import BASELINES, share_of_gain
from pipeline.report.terms import terms_of, worded
from pipeline.rows import Row
from pipeline.text import listed, slope, slope_interval, with_interval

MAX_INSTANCES = 8  # of more, the tables give a better view
MAX_INSTANCES_IN_FULL = 4  # of more, it is enough to say which policy is best
MAX_CURVES = 4  # that get a sentence, of one instance
ABOUT = (
    "A gap is how far a policy's expected reward {per_arm} falls short of the {bound}, which no "
    "policy can pass{for_long}. Brackets hold 95% intervals."
)
DEGENERACY = (
    " A model is degenerate if its plan has no room to absorb small random deviations; theory "
    "then promises LP-update only 1/√N, not 1/N."
)


def section(instances: list[Instance], all_series: list[Series]) -> Section:
    """Say for each instance which policy is best, and how the policies' gaps fall."""
    result = Section("Findings")
    simulated = [instance for instance in instances if instance.curves]
    if not 0 < len(simulated) <= MAX_INSTANCES:
        return result
    has_theory = any(_theory_applies(instance) for instance in simulated)
    result.add(worded(ABOUT, simulated) + (DEGENERACY if has_theory else ""))
    for instance in simulated:
        lines = _ranking_sentences(instance, all_series)
        # Where a target comes first, a gap mostly counts misses.
        gaps_tell = not any(cell.get("first") for cell in instance.cells)
        if not lines or (gaps_tell and len(simulated) <= MAX_INSTANCES_IN_FULL):
            lines += _curve_sentences(instance.curves)
        result.add(Lines(instance.label + _degeneracy_clause(instance), lines))
    return result


def _theory_applies(instance: Instance) -> bool:
    """Tell whether the paper's theorems cover a model, as they do unless its row says not."""
    return instance.basis.has_theory and instance.facts.get("theory_applies") is not False


def _degeneracy_clause(instance: Instance) -> str:
    """Return what follows an instance's label in its heading."""
    facts = instance.facts
    if not _theory_applies(instance):
        return ""
    if facts["non_degenerate"] and facts["plan_full_rank"] is False:
        return ": the model is non-degenerate, but the solver's plan is not"
    if facts["non_degenerate"]:
        return ": the model is non-degenerate"
    if facts["conclusive"]:
        return ": the model is degenerate"
    return ""


def _ranking_sentences(instance: Instance, all_series: list[Series]) -> list[str]:
    """Sum up an instance's ranking at its largest N, unless it has none, or one for each run."""
    rankings = [series[-1] for series in all_series if series[-1].instance is instance]
    if len(rankings) != 1:
        return []
    (ranking,) = rankings
    sentences = [f"At N = {ranking.n:,}, {_best_policy(ranking)}."]
    if gain := _gain_over_baseline(ranking):
        sentences.append(gain)
    return sentences


def _best_policy(ranking: Ranking) -> str:
    """Say which policy is shown to be better than all others, if any is."""
    leaders = [policy for policy in ranking.cells if ranking.rank(policy) == 1]
    if len(leaders) == len(ranking.cells):
        return "no policy is shown to be better than another"
    best, *others = ranking.cells
    if not all(best in ranking.behind[policy] for policy in others):
        return f"no policy is shown to be better than {listed(leaders)}"
    second = others[0]
    if isinstance(ranking, ChanceRanking):
        return f"{best} is best: {chance_ranking.lead(ranking, best, second)}"
    lead = with_interval(*ranking.gap_difference(second, best))
    per_arm = terms_of(ranking.instance.basis).per_arm
    return f"{best} is best: it earns {lead} {per_arm} more than {second}"


def _gain_over_baseline(ranking: Ranking) -> str:
    """Say what the policy with the lowest gap gains over the best baseline, if that can be said."""
    if has_spread(ranking):  # then another section has the gain, with a wider interval
        return ""
    if isinstance(ranking, ChanceRanking):  # the gain would mostly count misses
        return ""
    baselines = [policy for policy in ranking.cells if policy in BASELINES]
    if not baselines or baselines[0] == ranking.lowest:
        return ""
    baseline = baselines[0]
    share = share_of_gain(ranking, ranking.lowest, baseline)
    if not share:
        return ""
    gain = ranking.gap_difference(baseline, ranking.lowest).times(ranking.n)
    per_epoch = " per epoch" if ranking.instance.basis.long_run else ""
    return (
        f"Over the baseline {baseline}, {ranking.lowest} gains {with_interval(*gain)}{per_epoch} "
        f"on all {ranking.n:,} arms, which is {share} of what the bound leaves room for."
    )


def _curve_sentences(curves: list[Curve]) -> list[str]:
    """Describe the curves that reach the largest N, and of those the ones with the lowest gaps."""

    def order(curve: Curve) -> tuple[int, float]:
        last_cell = curve.cells[-1]
        return -last_cell["n"], last_cell["gap_mean"]

    shown = sorted(curves, key=order)[:MAX_CURVES]
    sentences = [f"{curve.label}: {_gap_sentence(curve)}" for curve in shown]
    if len(curves) > MAX_CURVES:
        sentences.append(f"The tables below have all {len(curves):,} policies.")
    return sentences


def _gap_sentence(curve: Curve) -> str:
    if not curve.can_show_rate:
        gaps = " and ".join(_gap_at_size(cell) for cell in curve.cells)
        return f"the gap is {gaps}."
    last_gap = _gap_at_size(curve.cells[-1])
    if len(curve.rates) != 1:
        return f"the gap is {last_gap}."
    (rate,) = curve.rates
    if rate["regime"] == "power":
        power = f"{slope(rate['exponent'])} {slope_interval(rate)}"
        return f"the gap falls as N to the power {power}, and is {last_gap}."
    if rate["regime"] == "exponential":
        return f"the gap falls exponentially, and is {last_gap}."
    return f"the gap is {last_gap}. These cells show no rate."


def _gap_at_size(cell: Row) -> str:
    return f"{with_interval(*gap_of(cell))} at N = {cell['n']:,}"
