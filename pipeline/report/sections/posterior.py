"""What a fitted model's policy will gain, allowing for what its log leaves unknown.

Under truth=posterior each replica has a true model of its own. A comparison then has a spread: the
middle 95% of the replicas' own differences.
"""

from collections.abc import Mapping
from itertools import product

from pipeline.analysis.rankings import Ranking, Series, thinned
from pipeline.report.parts import MAX_ROWS, Section, Table, TextRow, truncated
from pipeline.report.sections.fit_warnings import FitWarnings
from pipeline.report.sections.ranking import BASELINES, SOURCE, label_columns, penalties_note
from pipeline.report.terms import worded
from pipeline.rows import Row, run_of
from pipeline.text import interval, number

LEARNERS = ("learner", "learner_mean", "informed")
WITHOUT_LEARNING = "lp_update"  # what those are built on, so their gain over it is from learning
ABOUT = (
    "Each replica planned on the fitted model, while its arms followed another model that the log "
    "also allows. A gain is the reward of all N arms {whole_span}, less a baseline's. "
    "Its interval holds what the log leaves unknown, and a part of one programme's luck. It "
    "does not hold a bias in the log: an action's effect is right only if who got it depended on "
    "nothing but the recorded type and state. The other intervals on this page are only for the "
    "mean over those models, and so are narrower."
)


def has_spread(ranking: Ranking) -> bool:
    """Tell whether a ranking's replicas drew their true models from a posterior."""
    return any(row.get("spread_low") is not None for row in ranking.pairs.values())


def section(
    all_series: list[Series], fit_warnings: FitWarnings, records: Mapping[str, Row]
) -> Section:
    """List each policy's gain over each baseline, with its spread."""
    text_rows = []
    for series in all_series:
        for ranking in thinned(series):
            if has_spread(ranking) and not _drew_from_a_family(ranking, records):
                text_rows += _gain_rows(ranking, fit_warnings)

    result = Section("What will we gain?")
    if text_rows:
        shown, note = truncated(text_rows, MAX_ROWS, "rows", SOURCE)
        table = Table(shown, word_columns=("Policy", "Over"), group_columns=("Instance", "N"))
        instances = [series[-1].instance for series in all_series]
        result.add(table, note, worded(ABOUT, instances) + penalties_note(all_series))
    return result


def _drew_from_a_family(ranking: Ranking, records: Mapping[str, Row]) -> bool:
    """Tell whether its spread comes from `truth.seed=null`, and so says nothing of a log."""
    record = records.get(run_of(ranking.cells[ranking.lowest]), {})
    return isinstance(record.get("config", {}).get("truth"), dict)


def _gain_rows(ranking: Ranking, fit_warnings: FitWarnings) -> list[TextRow]:
    policies = [policy for policy in ranking.cells if policy not in BASELINES]
    baselines = [baseline for baseline in BASELINES if baseline in ranking.cells]
    instance_warnings = fit_warnings.on_instance(ranking.instance)
    pairs = list(product(policies, baselines))
    if WITHOUT_LEARNING in policies:
        pairs = [(policy, WITHOUT_LEARNING) for policy in policies if policy in LEARNERS] + pairs
    text_rows = []
    for policy, baseline in pairs:
        if instance_warnings.gain_is_unknown(baseline):
            gain, spread = "unknown", ""
        else:
            gain, spread = _gain_and_spread(ranking, policy, baseline)
        columns = {"Over": baseline, "Gain": gain, fit_warnings.interval_heading: spread}
        text_rows.append(label_columns(ranking, policy) | columns)
    return text_rows


def _gain_and_spread(ranking: Ranking, policy: str, baseline: str) -> tuple[str, str]:
    """Write the gain of all N arms, which is N times the baseline's gap less the policy's."""
    if (baseline, policy) in ranking.pairs:
        row = ranking.pairs[baseline, policy]
        factor = ranking.n
    else:
        row = ranking.pairs[policy, baseline]
        factor = -ranking.n
    gain = number(factor * row["difference"])
    if row["spread_low"] is None or row["spread_high"] is None:  # too few replicas
        return gain, ""
    low, high = sorted([factor * row["spread_low"], factor * row["spread_high"]])
    return gain, interval(low, high)
