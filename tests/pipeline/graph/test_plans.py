"""plans.parquet holds the plan and the replicas, pooled but whole, and the report draws it."""

from types import SimpleNamespace

import numpy as np
import pytest

import wcmdp
from pipeline.graph import plans
from pipeline.storage import tables
from tests.pipeline.reports import cell, drawn, model, run
from wcmdp import families


def rows_of(family, n, replicas):
    problem = wcmdp.Problem(family, n)
    result = wcmdp.run_replicas(problem, wcmdp.OccupationMeasure(), 0, replicas, 0, record=True)
    return plans.plan_rows(problem, result.actions), result.actions


def test_the_two_state_plan_and_its_band():
    rows, actions = rows_of(families.two_state(0.3), 100, 40)
    found = {(r["quantity"], r.get("state"), r.get("action"), r["epoch"]): r for r in rows}
    planned = {key[:3]: row["planned"] for key, row in found.items() if key[3] == 1}
    arms = {("0", "1"): 0.3, ("1", "1"): 0, ("0", "0"): 0.2, ("1", "0"): 0.5}
    others = {(name, None, None): v for name, v in {"use": 0.3, "budget": 0.3, "price": 1}.items()}
    assert planned == pytest.approx({("arms", *key): v for key, v in arms.items()} | others)
    row, shares = found["arms", "1", "0", 1], actions[:, 1, 1, 0] / 100
    assert row["mean"] == pytest.approx(shares.mean())
    assert (shares < row["low"]).mean() <= 0.1 <= (shares <= row["low"]).mean()
    assert (shares > row["high"]).mean() <= 0.1 <= (shares >= row["high"]).mean()


@pytest.mark.parametrize(
    "family",
    [families.screening(), families.three_state(horizon=1001), families.random(4, 8, 6, 3)],
    ids=["states", "epochs", "actions"],
)
def test_a_large_plan_is_pooled_without_losing_an_arm(family):
    rows, _ = rows_of(family, 50, 5)
    arms = [row for row in rows if row["quantity"] == "arms"]
    for name in ("planned", "mean"):
        totals = np.bincount([row["epoch"] for row in arms], [row[name] for row in arms])
        assert totals[:: arms[0]["epochs"]] == pytest.approx(1)
    assert len(rows) < 800 and arms[-1]["epoch"] + arms[-1]["epochs"] == family.horizon

    label = {"instance": "m", "policy": "a", "n": 50}
    table = tables.from_rows([label | row for row in rows], tables.PLANS)
    page = drawn(run([model()], [cell(50, 0.1, "a")]) | {"plans": table})
    assert 3 <= len(page.panels["plan-m"][0].get_yticks()) <= 20
    assert len(page.panels["budgets-m"][0].get_yticks()) == 2 * min(family.n_resources, 4)


def test_recording_stays_a_small_part_of_a_run():
    def recorded(states, replicas, sizes):
        sized = SimpleNamespace(horizon=10, n_states=states, n_actions=2)
        return plans.replicas_to_record(SimpleNamespace(model=sized), replicas, sizes)

    assert [recorded(10, 10**6, 1), recorded(10, 50, 2), recorded(10, 8, 1)] == [40, 10, 0]
    assert recorded(100_000, 10**6, 1) == 0
