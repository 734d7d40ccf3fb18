"""Times are spelled and counted as a fit settled it, and an option beats any guess."""

import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import wcmdp
from wcmdp.errors import LogWarning
from wcmdp.logs.later import read_later
from wcmdp.logs.options import Labels, checked_reading
from wcmdp.logs.read import read_panel
from wcmdp.logs.table import tables_of

pytestmark = pytest.mark.filterwarnings("error", "ignore::wcmdp.errors.CheckWarning")

ROLES = {"arm": "arm", "epoch": "epoch", "state": "state", "action": None, "type": None}
PAYOFFS = {"rewards": [[1], [0]], "costs": np.zeros((0, 2, 1)), "budgets": [], "horizon": 2}


def one_arm(times):
    return {"arm": [1] * len(times), "epoch": times, "state": np.arange(len(times)) % 2}


def panel_of(times, **options):
    reading = checked_reading((), False, **options)
    return read_panel(tables_of(one_arm(times)), ROLES | {"next_state": None}, Labels(), reading)


def epochs_of(panel):
    """In the order of the log's rows."""
    return panel.rows.tick[np.argsort(panel.rows.origin)].tolist()


def day(text):
    return datetime.date.fromisoformat(text)


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-01-02", "2024-01-31"),
        ("2024-01-02T00:00:00+05:30", "2024/1/31 12:00 AM"),
        ("02/01/2024", "31/01/2024"),
        ("1/2/24", "1/31/24"),
        ("02.01.2024", "31-Jan-24"),
        ("January 2, 2024", "Wed, 31 Jan 2024"),
        ("20240102", 20240131),
        (day("2024-01-02"), np.datetime64("2024-01-31")),
    ],
)
def test_spellings_of_dates(cells):
    panel = panel_of(cells)
    assert panel.first_time == np.datetime64("2024-01-02")
    assert panel.last_time == np.datetime64("2024-01-31")


@pytest.mark.parametrize(
    ("times", "options", "epochs"),
    [
        (["3.0", "-1", "0", 1], {}, [4, 0, 1, 2]),
        (["2008/09", "2009-2010"], {}, [0, 1]),
        ([202551, 202552, 202553, 202601], {}, [0, 1, 2, 3]),  # 2025 has no ISO week 53
        (["2025-W52", "2025-W53", "2026-W01"], {}, [0, 1, 2]),
        ([202551, 202552, 202601], {}, [0, 1, 2]),
        ([202411, 202412, 202501], {"step": "week"}, [0, 1, 42]),
        ([2023.08, 2023.09, 2023.1, 2023.11], {}, [0, 1, 2, 3]),
        (["2023.09", "2023.1", "2024.01"], {"dates": "%Y.%m"}, [0, 1, 4]),
        (["2023.9", "2023.10", "2023.11", "2023.12", "2024.1"], {}, [0, 1, 2, 3, 4]),
        ([2023.3, 2023.4, 2024.1], {}, [0, 1, 2]),
        ([2023.5, 2023.75, 2024], {}, [0, 1, 2]),
        ([2023.3, 2023.4, 2024.1], {"step": 0.1}, [0, 1, 8]),
        ([20003, 20004, 20011], {"dates": "numbers"}, [0, 1, 8]),
        ([20003, 20004, 20011], {"step": "quarter"}, [0, 1, 2]),
        ([202311, 202312, 202401], {"dates": "numbers"}, [0, 1, 90]),
        ([1123, 1223, 124, "0224"], {"dates": "%m%y"}, [0, 1, 2, 3]),
        ([311223, 10124, 20124], {"dates": "%d%m%y"}, [0, 1, 2]),
        (["2023/52", "2024/01"], {"dates": "%G/%V"}, [0, 1]),
        (["01/02/2024", "01/03/2024"], {"dates": "mdy", "step": "day"}, [0, 1]),
        (["01/02/2024", "01/03/2024"], {"dates": "dmy", "step": "day"}, [0, 29]),
        (["2020-12-30", "2021-01-02"], {"dates": "years"}, [0, 1]),
        ([2020, 2022], {"step": "year"}, [0, 2]),
        ([2**60 + 1, str(2**60 + 2)], {}, [0, 1]),
    ],
)
def test_epochs(times, options, epochs):
    assert epochs_of(panel_of(times, **options)) == epochs


@pytest.mark.parametrize("frequency", ["M", "Q", "W", "W-TUE", "D", "Y"])
@pytest.mark.parametrize("table", [list, pd.Series, lambda cells: pa.array(pd.Series(cells))])
def test_periods_of_pandas(frequency, table):
    periods = pd.period_range("2023-11-20", periods=4, freq=frequency)[[0, 1, 3]]
    assert epochs_of(panel_of(table(periods))) == [0, 1, 3]


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (["01/01/2024", "01/02/2024"], {}, "row 1: .* 01 February with dates=dmy, and 02 January"),
        (["13/01/2024", "01/13/2024"], {}, "row 1: .* in one order"),
        (["1", "1,000"], {}, "row 1: .* with decimal=comma"),
        (["2024-01-02", ""], {}, "row 1: epoch is empty"),
        (["2024-01-02", "2024-01-03", 7], {}, "row 2"),
        ([202250, 202251, 202252, 202253, 202301], {}, "row 3: .* other times are weeks"),
        ([20240228, 20240229, 20240230, 20240301], {}, "row 2: .* give dates=numbers"),
        ([*range(202301, 202314), *range(202401, 202413)], {}, "row 12: .* are months"),
        ([2023.9, 2023.1, 2023.11], {}, "row 1: .* both January and October"),
        (["1223", "13/24"], {"dates": "%m%y"}, "row 1: .* does not fit dates=%m%y"),
        ([1, 2], {"dates": "%m"}, "give a pattern that has a year"),
        ([1, 2], {"step": "week"}, "the epochs are numbers"),
    ],
)
def test_refusals(times, options, message):
    with pytest.raises(wcmdp.ModelError, match=message):
        panel_of(times, **options)


def test_a_plain_step_makes_numbers_of_what_may_be_quarters():
    with pytest.warns(LogWarning, match="give step=quarter, and otherwise dates=numbers"):
        assert epochs_of(panel_of([20003, 20004, 20011], step=1)) == [0, 1, 8]


MONDAYS = [day("2024-01-01") + datetime.timedelta(weeks=week) for week in range(12)]


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m/%d/%Y"])
@pytest.mark.parametrize("as_cell", [lambda date: date, str])
def test_dates_that_a_spreadsheet_swapped(pattern, as_cell):
    cells = [
        as_cell(date.replace(day=date.month, month=date.day))
        if date.day <= 12
        else date.strftime(pattern)
        for date in MONDAYS
    ]
    with pytest.raises(wcmdp.ModelError, match=r"row 1: .* 08 January with dates=swapped"):
        panel_of(cells, step="week")
    assert epochs_of(panel_of(cells, dates="swapped")) == list(range(12))
    half_typed = MONDAYS[:6] + [date.strftime(pattern) for date in MONDAYS[6:]]
    assert epochs_of(panel_of(half_typed)) == list(range(12))


@pytest.mark.parametrize(
    ("usual", "stray", "window"),
    [
        (MONDAYS, day("2034-01-02"), [None, 2024]),
        (MONDAYS, day("1924-01-07"), ["2024-01", None]),
        (MONDAYS, day("2025-02-10"), [None, "2024-03"]),
        (list(range(2010, 2022)), 2102, [2010, 2021]),
    ],
)
def test_a_stray_time_is_named_and_a_window_leaves_it_out(usual, stray, window):
    step = "week" if usual is MONDAYS else 1
    with pytest.warns(LogWarning, match=f"row 12: epoch is '{stray}', which is far from all other"):
        panel_of([*usual, stray], step=step)
    assert epochs_of(panel_of([*usual, stray], window=window)) == list(range(12))


def test_a_window_is_the_log_without_the_other_rows():
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"arm": rng.integers(40, size=300), "epoch": rng.integers(20, size=300)})
    log = log.drop_duplicates().assign(kind=lambda rows: rows.arm % 3, action=0)
    log = log.assign(state=rng.integers(2, size=len(log)))
    log = log[(log.kind > 0) | (log.epoch < 5)]
    fit = wcmdp.estimate(log, type="kind", window=[5, 14])
    cut = wcmdp.estimate(log[log.epoch.between(5, 14)], type="kind")
    assert fit.types == ("1", "2") and np.array_equal(fit.transitions, cut.transitions)
    assert fit.arms()["arm"] == cut.arms()["arm"]
    with pytest.raises(wcmdp.ModelError, match="no row in it"):
        wcmdp.estimate(log, window=[30, None])


def fitted(times, tmp_path, **options):
    fit = wcmdp.estimate(one_arm(times), action=None, absorbing=[], **options)
    wcmdp.save_model(fit.model(**PAYOFFS), tmp_path / "m.yaml")
    return wcmdp.load_model(tmp_path / "m.yaml")


SUNDAY_WEEKS = ["2024-01-07", "2024-01-18", "2024-01-25", "2024-01-28", "2024-02-04"]


@pytest.mark.parametrize(
    ("times", "options", "later", "epochs", "began"),
    [
        (["12/01/2024", "13/01/2024"], {}, ["01/02/2024", "02/02/2024"], [0, 1], -20),
        (["01/12/2024", "01/13/2024"], {}, ["02/01/2024", "02/02/2024"], [0, 1], -20),
        ([202451, 202452], {}, [202501, 202502, 202512], [0, 1, 11], -2),
        ([20001, 20002], {"step": 1}, [20004, 20011], [0, 7], -3),
        ([1123, 1223], {"dates": "%m%y"}, [124, 324], [0, 2], -2),
        ([202311, 202312], {}, ["2024-01-31", "2024-02-01"], [0, 1], -2),
        ([2020, 2021], {}, ["2023-12-31", "2024-01-01"], [0, 1], -3),
        ([0, 7, 14], {"step": 7}, [21, 28, 35], [0, 1, 2], -3),
        (SUNDAY_WEEKS, {"step": "week"}, ["2024-02-11", "2024-02-22"], [0, 1], -5),
    ],
)
def test_a_later_log_is_read_by_the_fits_clock(times, options, later, epochs, began, tmp_path):
    panel = read_later(one_arm(later), fitted(times, tmp_path, **options))
    assert (epochs_of(panel), panel.fit_began) == (epochs, began)


def test_a_later_log_that_does_not_fit_the_clock_is_refused_unless_an_option_says(tmp_path):
    model = fitted([202401, 202402], tmp_path)
    with pytest.raises(wcmdp.ModelError, match=r"row 1: .* dates=months, as in the fit's log"):
        read_later(one_arm([202412, 202413]), model)
    assert epochs_of(read_later(one_arm([202412, 202413]), model, dates="weeks")) == [0, 1]
    model = fitted(["12/01/2024", "13/01/2024"], tmp_path)
    with pytest.raises(wcmdp.ModelError, match="dates=dmy, as in the fit's log"):
        read_later(one_arm(["02/12/2024", "02/13/2024"]), model)
    assert "format_version: 4" in (tmp_path / "m.yaml").read_text()


def test_the_first_lines_say_what_was_understood():
    lines = wcmdp.estimate(one_arm([202311, 202312, 202403]), action=None).explain()
    assert lines[1].startswith(
        "The log has 1 arm over 5 epochs, from 2023-11-01 to 2024-03-01, with a step of 1 month."
    )
