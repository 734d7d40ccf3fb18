"""The ranking where a target comes first: by the chance of meeting it, then by the reward."""

from pipeline.analysis.on_target import unpenalised_reward
from pipeline.analysis.rankings import ChanceRanking
from pipeline.report.parts import Table, TextRow
from pipeline.report.sections.listings import REWARD_DIGITS
from pipeline.text import listed, number, percent, with_interval
from wcmdp.statistics.targets_first import CHANCE, UNPENALISED

MAX_NAMED = 2  # of the policies that another is behind
ABOUT = (
    "A target without a penalty of its own comes before the reward. So policies are ranked by the "
    "chance of meeting it in every epoch, and those that this does not part, by their reward per "
    "arm before penalties. Both are compared replica by replica, and in each step the chance of a "
    "false finding is at most 5%. A difference is from the first policy, with its 95% interval. "
    "Policies of equal rank may yet differ; more replicas can tell."
)


def table(rankings: list[ChanceRanking]) -> Table:
    text_rows = [_text_row(ranking, policy) for ranking in rankings for policy in ranking.cells]
    return Table(text_rows, word_columns=("Policy", "Behind"), group_columns=("Instance", "N"))


def lead(ranking: ChanceRanking, policy: str, other: str) -> str:
    """Say why one policy is ahead of another."""
    if ranking.chance_rank(policy) < ranking.chance_rank(other):
        points = _points(ranking, policy, other)
        return f"its chance of meeting the targets is {points} points above that of {other}"
    gain = with_interval(*ranking.difference(UNPENALISED, policy, other))
    return (
        f"it is not shown to meet the targets more or less often than {other}, and earns {gain} "
        "per arm more before penalties"
    )


def _text_row(ranking: ChanceRanking, policy: str) -> TextRow:
    cell = ranking.cells[policy]
    first = next(iter(ranking.cells))
    points = gain = ""
    if policy != first:
        points = _points(ranking, policy, first)
        gain = with_interval(*ranking.difference(UNPENALISED, policy, first))
    return {
        "Instance": ranking.label,
        "N": f"N = {ranking.n:,}",
        "Policy": policy,
        "Rank": str(ranking.rank(policy)),
        "Chance": ", ".join(percent(cell["met"][name].always.mean) for name in cell["first"]),
        "Difference in points": points,
        "Reward before penalties": number(unpenalised_reward(cell), REWARD_DIGITS),
        "Difference": gain,
        "Behind": listed(ranking.behind[policy], MAX_NAMED),
    }


def _points(ranking: ChanceRanking, policy: str, other: str) -> str:
    """Write a difference of two chances in percentage points."""
    return with_interval(*ranking.difference(CHANCE, policy, other).times(100))
