"""The paper's case study: interview applicants over some rounds, then admit the best."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from wcmdp import checks
from wcmdp.arrays import Floats
from wcmdp.errors import ModelError
from wcmdp.families import beta_posterior
from wcmdp.families.beta_posterior import Beta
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
    rounds = checks.whole("rounds", rounds)
    max_questions = checks.whole("max_questions", max_questions)
    efforts = _read_question_costs(question_costs)
    prior_table = checks.array("priors", priors, ("group", "parameter"))
    if not len(efforts) or not len(prior_table):
        raise ModelError("question_costs and priors each need at least one entry")
    group_priors = [
        beta_posterior.read_prior(f"priors[group={group}]", prior)
        for group, prior in enumerate(prior_table)
    ]

    horizon = rounds + 1  # the last epoch is the admission
    n_groups = len(group_priors)
    n_records = beta_posterior.count_records(max_questions)
    n_states = n_groups * n_records  # group by group
    n_actions = len(efforts) + 1
    check_size(horizon, n_states, n_actions)
    records = beta_posterior.records(max_questions)

    questions_so_far = np.tile([record.trials for record in records], n_groups)
    allowed = np.zeros((horizon, n_states, n_actions), dtype=bool)
    allowed[:-1] = questions_so_far[:, None] + np.arange(n_actions) <= max_questions
    allowed[-1, :, :2] = True

    qualities = [beta_posterior.means(prior, max_questions) for prior in group_priors]
    rewards = np.zeros((horizon, n_states, n_actions))
    rewards[-1, :, 1] = np.concatenate(qualities)

    # Resource 0 is the effort in an interview round, and the places at the admission. With `gamma`,
    # each group's effort is one more resource.
    group_budgets = [] if gamma is None else [checks.number("gamma", gamma, 0)] * n_groups
    budgets = np.tile([checks.number("alpha", alpha, 0), *group_budgets], (horizon, 1))
    budgets[-1, 0] = checks.number("beta", beta, 0, 1)
    costs = np.zeros((horizon, 1 + len(group_budgets), n_states, n_actions))
    costs[:-1, 0, :, 1:] = efforts
    costs[-1, 0, :, 1] = 1
    resources = ["effort, or places"]
    for group in range(len(group_budgets)):
        group_states = slice(group * n_records, (group + 1) * n_records)
        costs[:-1, 1 + group, group_states, 1:] = efforts
        resources.append(f"effort on group {group}")

    initial = np.zeros(n_states)
    initial[::n_records] = _read_group_shares(group_shares, priors, n_groups)  # with no answers yet
    return Model(
        transitions=_transitions(group_priors, max_questions, n_actions, rounds),
        rewards=rewards,
        costs=costs,
        budgets=budgets,
        initial=initial,
        horizon=horizon,
        allowed=allowed,
        name="screening",
        states=[
            f"group {group}: {right} right, {wrong} wrong"
            for group in range(n_groups)
            for right, wrong in records
        ],
        actions=["wait", "ask 1, or admit", *(f"ask {count}" for count in range(2, n_actions))],
        resources=resources,
    )


def _read_question_costs(question_costs: object) -> Floats:
    """Return the cost of asking one question, two questions, and so on."""
    # A Series by the number of questions is sorted, as one by epoch is.
    in_order, _ = aligned({"question_costs": (question_costs, ("epoch",))}, {})
    efforts = checks.array("question_costs", in_order["question_costs"], ("questions",))
    checks.forbid("question_costs", ("questions",), efforts, efforts < 0, "below 0")
    return efforts


def _read_group_shares(group_shares: object, priors: object, n_groups: int) -> Floats:
    """Return the groups' shares. If `priors` is a frame, its index has the groups' labels."""
    if group_shares is None:
        group_shares = np.full(n_groups, 1 / n_groups)
    index = getattr(priors, "axes", [None])[0]
    groups = checks.labels("priors", index, n_groups)
    in_order, _ = aligned({"group_shares": (group_shares, ("group",))}, {"groups": groups})
    return read_shares("group_shares", in_order["group_shares"], n_groups, axis="group")


def _transitions(
    priors: list[Beta], max_questions: int, n_actions: int, rounds: int
) -> list[list[sparse.csr_array]]:
    """Return the matrices [epoch][action]. In an interview, action a asks a questions."""
    interview = []
    for questions in range(n_actions):
        by_group = [beta_posterior.transitions(prior, max_questions, questions) for prior in priors]
        interview.append(sparse.block_diag(by_group, "csr"))
    admission = [interview[0]] * n_actions  # no state changes
    return [interview] * rounds + [admission]
