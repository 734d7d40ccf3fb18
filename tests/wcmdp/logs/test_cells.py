"""A column's cells as labels, names and numbers."""

import numpy as np
import pytest

import wcmdp
from wcmdp.errors import LogWarning
from wcmdp.logs.column import Column
from wcmdp.logs.labels import flags, identifiers, names_in, positions
from wcmdp.logs.numbers import read_amounts, read_numbers
from wcmdp.logs.table import distinct_cells

pytestmark = pytest.mark.filterwarnings("error")


def column(*cells, semicolons=False):
    return Column("a.csv", "x", *distinct_cells(cells, "x"), range(2, len(cells) + 2), semicolons)


def test_labels():
    assert positions(column("3.0", "3,0", " 10", "1e1"), ["10", "3"], "x").tolist() == [1, 1, 0, 0]
    assert positions(column("a", "A "), ["A", "a"], "x").tolist() == [1, 0]
    assert positions(column("TRUE", False, None), ["0", "1"], "x", [""]).tolist() == [1, 0, -1]
    with pytest.raises(wcmdp.ModelError, match="row 3: x is 'AB'; that may be any of 'ab', 'Ab'"):
        positions(column("ab", "AB"), ["ab", "Ab"], "states")
    with pytest.raises(wcmdp.ModelError, match=r"row 2: x is '1\.000'; the states are '1', '1000'"):
        positions(column("1.000"), ["1", "1000"], "states")


def test_names():
    assert names_in([column("OLD", "old", "old", "7.0", "7", "007")], False)[0] == (
        "007",
        "7",
        "old",
    )
    assert sorted(identifiers(column("a", "A", "7.0", 7, "007"))[0]) == ["007", "7", "A", "a"]
    assert names_in([column("n/a", "NA")], cased=False)[0] == ("NA", "n/a")
    with pytest.raises(wcmdp.ModelError, match="row 3: x is 'NaN'; fill it in"):
        identifiers(column("NA", "NaN"))
    with pytest.raises(wcmdp.ModelError, match="a spreadsheet has rounded it"):
        identifiers(column("1.23457E+18"))


def test_flags():
    assert flags(column("Yes", "FALSE", "1.0", ""), blank=False).tolist() == [1, 0, 1, 0]
    with pytest.raises(wcmdp.ModelError, match="row 3: x is empty; expected yes or no"):
        flags(column("yes", ""))


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["5,820.5", "1,250", "850"], [5820.5, 1250, 850]),
        (["5.820,5", "1.250", "850"], [5820.5, 1250, 850]),
        (["5 820,5", "1'250", "1.234.567"], [5820.5, 1250, 1234567]),
        (["820,5", "1.250"], [820.5, 1250]),
        (["0,5", "1,003"], [0.5, 1.003]),
        (["850", "1.250", "0.125"], [850, 1.25, 0.125]),
        (["2", "1.253"], [2, 1.253]),
        ([850, 1.253], [850, 1.253]),  # a workbook's numbers are certain
    ],
)
def test_numbers_that_the_column_makes_certain(cells, numbers):
    assert read_amounts(column(*cells)).tolist() == numbers


@pytest.mark.parametrize(
    "cells", [("850", "1.250", "2.400"), ("1", "1,250"), ("0,5", "1.250"), ("0.5", "1.250", "0,5")]
)
def test_numbers_with_two_readings_name_both_and_the_option(cells):
    with pytest.raises(wcmdp.ModelError, match=r"row 3: .* 1\.25 with decimal=\w+, and 1250 with"):
        read_amounts(column(*cells))


def test_the_option_or_the_bins_settle_the_decimal_mark():
    areas = column("850", "1.250")
    assert read_amounts(areas, "comma").tolist() == [850, 1250]
    assert read_amounts(areas, "point").tolist() == [850, 1.25]
    with pytest.raises(
        wcmdp.ModelError, match="row 2: x is '0,5'; that does not fit decimal=point"
    ):
        read_amounts(column("0,5"), "point")
    unsure = column("1.250", "2.400")
    assert read_numbers(unsure, near=[1.5, 2.7]).tolist() == [1.25, 2.4]
    with pytest.raises(wcmdp.ModelError, match="1250 with decimal=comma"):
        read_numbers(unsure, near=[1500, 2700])
    with pytest.warns(LogWarning, match="1250 with decimal=comma"):
        assert read_amounts(unsure).tolist() == [1.25, 2.4]


def log_of(states):
    arm, epoch = np.divmod(np.arange(len(states)), 10)
    return {"arm": arm, "epoch": epoch, "state": states}


ROUGHNESS = np.random.default_rng(0).uniform(0.8, 4, 400).round(2)
QUIETLY = {"action": None, "gaps": "rest", "bins": [1.5, 2.7]}


@pytest.mark.filterwarnings("ignore::wcmdp.errors.CheckWarning")
@pytest.mark.parametrize("code", [999, -99, 99.9])
@pytest.mark.parametrize("spell", [float, np.float32, "{:.3f}".format, "{:.2f}".format])
def test_a_code_for_not_measured_is_named_and_can_be_given(code, spell):
    is_code = np.arange(400) % 17 == 5
    coded = log_of([spell(value) for value in np.where(is_code, code, ROUGHNESS)])
    with pytest.warns(
        LogWarning, match=rf"row 5: state .* \(24 such rows in all\).*missing={code}"
    ):
        wcmdp.estimate(coded, **QUIETLY)
    fit = wcmdp.estimate(coded, missing=[code], **QUIETLY)
    blank = wcmdp.estimate(log_of(np.where(is_code, np.nan, ROUGHNESS)), **QUIETLY)
    assert np.array_equal(fit.transitions, blank.transitions)
    model = fit.model(rewards=[[1], [0.5], [0]], costs=np.zeros((0, 3, 1)), budgets=[], horizon=2)
    assert wcmdp.read_arms(coded, model)["state"] == blank.arms()["state"]


@pytest.mark.filterwarnings("ignore::wcmdp.errors.CheckWarning")
def test_skewed_measurements_and_scores_are_not_doubted():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        for values in (rng.lognormal(0.7, 0.8, 500).round(2), rng.binomial(9, 0.3, 500)):
            assert wcmdp.estimate(log_of(values), action=None, bins=[1.5, 2.7]).counts.sum() == 450


@pytest.mark.filterwarnings("ignore::wcmdp.errors.CheckWarning")
def test_each_bin_is_shown_and_a_state_without_one_is_doubted():
    states = ["closed", "poor", "fair", "good"]
    with pytest.warns(LogWarning, match="first 3 states, .* no row has 'good'; give 3 edges"):
        lines = wcmdp.estimate(log_of(ROUGHNESS), states=states, **QUIETLY).explain()
    assert (
        f"  'poor': from 1.5 to below 2.7, in {np.sum((ROUGHNESS >= 1.5) & (ROUGHNESS < 2.7))} rows"
        in lines
    )
    wcmdp.estimate(log_of(ROUGHNESS), states=states, absorbing=["good"], **QUIETLY)
    falling = wcmdp.estimate(log_of(ROUGHNESS), action=None, bins=[2.7, 1.5]).explain()
    assert f"  '0': from 2.7 up, in {np.sum(ROUGHNESS >= 2.7)} rows" in falling


@pytest.mark.filterwarnings("ignore::wcmdp.errors.CheckWarning")
def test_the_library_reads_labels_and_headers_as_the_command_does():
    log = {"Arm": ["a", "a ", "a"], "EPOCH": [1, 2, 3], "state": ["Good", " poor", "N/A"]}
    fit = wcmdp.estimate(log, action=None, states=["good", "poor"])
    assert fit.counts[0, 0].tolist() == [[0, 1], [0, 0]]
    with pytest.warns(LogWarning, match="'Good' and 'good' are read as one state"):
        fit = wcmdp.estimate(log | {"state": ["Good", "good", "good"]}, action=None)
    assert fit.states == ("good",)
    assert wcmdp.estimate(log, action=None).states == ("Good", "poor")
