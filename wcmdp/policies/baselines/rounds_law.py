"""The law of what `rounds` draws, for one population. Each step maps one law to the next."""

import numpy as np

from wcmdp.arm import Rules
from wcmdp.counting.work import CALL_WORK, Meter
from wcmdp.decisions.policy import Choice
from wcmdp.decisions.reserve import Duty
from wcmdp.policies.baselines import rounds
from wcmdp.policies.queue_law import hypergeometric_law, served_law


def law_after_rounds(rules: Rules, law: list[Choice], meter: Meter) -> list[Choice]:
    """The law after as many rounds of wishes as it takes."""
    finished: list[Choice] = []
    while law:
        tables = np.array([choice.actions for choice in law])
        goes_on = rounds.can_spend_more(rules, tables)
        limits = rounds.unspent(rules, tables)
        next_law: list[Choice] = []
        for i, choice in enumerate(law):
            if goes_on[i]:
                next_law += _after_one_round(rules._replace(limits=limits[i]), choice)
                meter.spend(CALL_WORK, entries=len(next_law) * choice.actions.size)
            else:
                finished.append(choice)
        law = next_law
    return finished


def _after_one_round(rules: Rules, choice: Choice) -> list[Choice]:
    waiting = choice.actions[:, 0]
    acting = choice.actions.copy()
    acting[:, 0] = 0
    law = served_law(rules, rounds.uniform_wishes(rules), waiting)
    return [Choice(choice.chance * chance, acting + served) for chance, served in law]


def law_after_top_up(rules: Rules, duty: Duty, law: list[Choice], meter: Meter) -> list[Choice]:
    """The law after what is left of an exact budget has gone to random resting arms."""
    shortfalls = rounds.shortfalls(rules, duty, np.array([choice.actions for choice in law]))
    topped_up: list[Choice] = []
    for choice, shortfall in zip(law, shortfalls.tolist(), strict=True):
        if not shortfall:
            topped_up.append(choice)
            continue
        states = np.flatnonzero(choice.actions[:, 0])  # those with resting arms
        samples, chances = hypergeometric_law(choice.actions[None, states, 0], shortfall, meter)
        meter.spend(CALL_WORK, entries=(len(topped_up) + len(samples)) * choice.actions.size)
        tables = np.tile(choice.actions, (len(samples), 1, 1))
        drawn = np.zeros(tables.shape[:2], dtype=np.int64)
        drawn[:, states] = samples
        rounds.assign_fillers(duty, drawn, tables)
        topped_up += map(Choice, choice.chance * chances[:, 0], tables)
    return topped_up
