"""Each fault of a log fails its own check, and a clean or nearly clean log fails none."""

import numpy as np
import pytest

import wcmdp
from tests.wcmdp.estimation.logs import STICKY, as_log, panel
from wcmdp.errors import LogWarning

RNG = np.random.default_rng(0)
STATE, ACTION = panel(RNG, STICKY, 1500, 12)
EVEN, BEFORE = np.arange(12) % 2 == 0, np.roll(STATE, 1, axis=1)
OTHER = panel(RNG, STICKY[:, ::-1, ::-1], 1500, 12)
MIXED = np.concatenate([(STATE, ACTION), OTHER], axis=1)
FAULTS = {
    "pairs used": (as_log(STATE, ACTION, RNG.random(STATE.shape) < 0.8), {}),
    "whole steps": (as_log(STATE, ACTION, epoch=1.4 * np.indices(STATE.shape)[1]), {"step": 1}),
    "late actions": (as_log(STATE, np.roll(ACTION, 1, axis=1)), {}),
    "copied states": (as_log(np.where(EVEN, STATE, BEFORE), ACTION), {}),
    "short and long gaps": (as_log(STATE, ACTION, EVEN | (STATE > BEFORE)), {"gaps": "rest"}),
    "arms alike": (as_log(*MIXED), {}),
    "memory": (as_log(*MIXED), {}),
    "early and late epochs": (
        as_log(*MIXED, epoch=np.arange(12) + 12 * (np.indices(MIXED[0].shape)[0] >= 1500)),
        {},
    ),
}


@pytest.mark.parametrize("check", FAULTS)
def test_a_fault_fails_its_check(check):
    log, options = FAULTS[check]
    with pytest.warns(LogWarning) as caught:
        fit = wcmdp.estimate(log, **options)
    passed, finding = {name: rest for name, *rest in zip(*fit.checks().values(), strict=True)}[
        check
    ]
    assert not passed and finding in [str(warning.message) for warning in caught]
    assert f"Warning: {finding}" in fit.explain() and finding in fit.from_log["doubts"]


@pytest.mark.filterwarnings("error")
def test_a_large_log_with_a_slight_misfit_passes():
    rng, nearly = np.random.default_rng(1), 0.97 * STICKY + 0.01
    halves = [panel(rng, moves, 20_000, 12) for moves in (STICKY, nearly)]
    assert all(wcmdp.estimate(as_log(*np.concatenate(halves, axis=1))).checks()["passed"])


def test_clean_logs_seldom_warn():
    """At a rate of 2%, over 4 of 40 would warn with a chance of 0.1%."""
    rng = np.random.default_rng(2)
    fits = [wcmdp.estimate(as_log(*panel(rng, STICKY, arms, 10))) for arms in [30, 300] * 20]
    assert sum(not all(fit.checks()["passed"]) for fit in fits) <= 4
