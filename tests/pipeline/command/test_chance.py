"""`wcmdp decide chance=`."""

import csv
import re
from pathlib import Path

import pytest
from scipy.stats import binom

import wcmdp
from pipeline.command.cli import dispatch
from tests.wcmdp.targets.test_chance import assert_near, chance_with, shielding


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("roster.csv").write_text("arm,state\n" + "".join(f"{i},0\n" for i in range(1000)))


def decide(model, *options, status=0):
    wcmdp.save_model(model, "m.yaml")
    files = ["model=file", "model.path=m.yaml", "arms=roster.csv", "out=orders.csv"]
    assert dispatch(["decide", *files, "epoch=0", *options]) == status
    if status:
        return None
    rows = csv.DictReader(Path("orders.csv").read_text().splitlines())
    return sum(row["action"] == "1" for row in rows)


def test_it_gives_the_chance_and_the_total_for_one(capsys):
    assert decide(shielding(), "totals=510", "chance=0.9") == 510
    shown = capsys.readouterr().out
    chance = float(re.search(r"every epoch ahead is ([\d.]+)%", shown)[1]) / 100
    assert_near(chance, chance_with(510), 1000)
    total = float(re.search(r"for a chance of 90% is ([\d.]+) an epoch", shown)[1])
    assert_near(chance_with(total), 0.9, 1000)


def test_the_orders_keep_the_margin(capsys):
    dear = shielding(rewards=[[0, -1], [0, -1]])
    options = ["totals=900", "least_totals=false"]
    assert decide(dear, *options) == 500
    assert decide(dear, *options, "chance=0.9", "policy.margin=0") == 500
    shields = decide(dear, *options, "chance=0.9")
    assert 0.4 * (1000 - shields) == pytest.approx(200 - 1.5 * binom.std(1000, 0.2), abs=0.4)
    assert "aims 1.5 standard deviations" in capsys.readouterr().out


def test_a_low_penalty_is_named(capsys):
    decide(shielding(penalty=0.1, rewards=[[0, -1], [0, -1]]), "chance=0.9")
    assert "would rather pay a target's penalty" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("option", "changes", "complaint"),
    [
        ("chance=90", {}, "write 0.9"),
        ("chance=high", {}, "expected a number"),
        ("chance=0.9", {"targets": None}, "the model has none"),
    ],
)
def test_a_bad_chance_is_refused_before_anything_is_written(option, changes, complaint, capsys):
    decide(shielding(**changes), option, status=2)
    assert complaint in capsys.readouterr().err
    assert not Path("orders.csv").exists()
