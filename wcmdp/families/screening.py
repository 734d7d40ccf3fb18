"""The paper's case study: interview applicants over some rounds, then admit the best."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from wcmdp import checks
from wcmdp.errors import ModelError
from wcmdp.families import beliefs
from wcmdp.model import Model
from wcmdp.model.input.fields import check_size, read_shares
from wcmdp.model.input.labelled import aligned


def screening(
    alpha: float = 0.15,
    gamma: float | None = 0.1,
    beta: float = 0.1,
    rounds: int = 10,
    max_questions: int = 10,
    question_costs: Sequence[float] = (1.0, 1.5),
    priors: Sequence[Sequence[float]] = ((1.0, 1.0), (2.0, 2.0)),
    group_shares: Sequence[float] | None = None,
) -> Model:
    """An applicant's state is their group and their record of right and wrong answers.

    In an interview round, action a asks a questions. In the last epoch, action 1 admits, and pays
    the expected quality; so the mean quality admitted is reward / beta.

    Args:
        alpha: the interview budget of a round, per applicant.
        gamma: what a round may spend on one group, per applicant of all groups; None for no limit.
        beta: the share that can be admitted.
        rounds: the number of interview rounds.
        max_questions: an action that would pass this total is not allowed.
        question_costs: the cost of asking one question, two questions, and so on.
        priors: each group's beta prior on quality.
        group_shares: the groups' shares of the applicants; equal by default. A Series is put in the
            groups' order: 0, 1, …, or the index of `priors` if that is a frame.
    """
    rounds, limit = checks.whole("rounds", rounds), checks.whole("max_questions", max_questions)
    # A Series by the number of questions is sorted, as one by epoch is.
    given, _ = aligned({"question_costs": (question_costs, ("epoch",))}, {})
    effort = checks.array("question_costs", given["question_costs"], ("questions",))
    checks.forbid("question_costs", ("questions",), effort, effort < 0, "below 0")
    table = checks.array("priors", priors, ("group", "parameter"))
    if not len(effort) or not len(table):
        raise ModelError("question_costs and priors each need at least one entry")
    groups = [beliefs.read_prior(f"priors[group={g}]", prior) for g, prior in enumerate(table)]
    size, actions = beliefs.count_records(limit), len(effort) + 1
    states = size * len(groups)
    check_size(rounds + 1, states, actions)
    group_of = np.arange(states) // size
    asked = np.tile([sum(record) for record in beliefs.records(limit)], len(groups))

    interview = [
        sparse.block_diag([beliefs.after_trials(prior, limit, a) for prior in groups], "csr")
        for a in range(actions)
    ]
    allowed = np.zeros((rounds + 1, states, actions), dtype=bool)
    allowed[:-1] = asked[:, None] + np.arange(actions) <= limit
    allowed[-1, :, :2] = True
    rewards = np.zeros(allowed.shape)
    rewards[-1, :, 1] = np.concatenate([beliefs.means(prior, limit) for prior in groups])

    caps = [] if gamma is None else [checks.number("gamma", gamma, 0)] * len(groups)
    budgets = np.tile([checks.number("alpha", alpha, 0), *caps], (rounds + 1, 1))
    budgets[-1, 0] = checks.number("beta", beta, 0, 1)
    costs = np.zeros((rounds + 1, 1 + len(caps), states, actions))
    costs[:-1, 0, :, 1:] = effort
    costs[-1, 0, :, 1] = 1
    for group in range(len(caps)):
        costs[:-1, 1 + group, group_of == group, 1:] = effort

    initial = np.zeros(states)
    shares = np.full(len(groups), 1 / len(groups)) if group_shares is None else group_shares
    names = checks.labels("priors", getattr(priors, "axes", [None])[0], len(groups))
    given, _ = aligned({"group_shares": (shares, ("group",))}, {"groups": names})
    initial[::size] = read_shares("group_shares", given["group_shares"], len(groups), axis="group")
    return Model(
        [interview] * rounds + [[interview[0]] * actions],
        rewards,
        costs,
        budgets,
        initial,
        rounds + 1,
        allowed,
        name="screening",
        states=[
            f"group {g}: {right} right, {wrong} wrong"
            for g in range(len(groups))
            for right, wrong in beliefs.records(limit)
        ],
        actions=["wait", "ask 1, or admit", *(f"ask {a}" for a in range(2, actions))],
        resources=["effort, or places", *(f"effort on group {g}" for g in range(len(caps)))],
    )
