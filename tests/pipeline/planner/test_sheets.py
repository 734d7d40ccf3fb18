"""Tables as people save them give the clean result, or a message with the row and the cause."""

import csv
import datetime
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from pipeline.errors import UsageError
from pipeline.planner.sheets import read_sheet, sizes, write_sheet

CLEAN = "id,state\n007,well\n1234567890123456789,ill\n"
IDS = ["007", "1234567890123456789"]


@pytest.fixture
def read(tmp_path):
    def read(content, wanted=("id", "state"), **options):
        path = tmp_path / "in.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_sheet(path, wanted, **options)

    return read


@pytest.fixture
def column(read):
    return lambda *cells: read("k;x\n" + "".join(f"1;{c}\n" for c in cells), ["x"]).column("x")


def workbook(path, **tabs):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yy"}) as book:
        for name, rows in tabs.items():
            tab = book.add_worksheet(name)
            for i, row in rows.items():
                tab.write_row(i, 1, row)
    return path


@pytest.mark.parametrize(
    ("content", "rows"),
    [
        (CLEAN, [2, 3]),
        (CLEAN.strip().encode("utf-8-sig"), [2, 3]),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"), [2, 3]),
        (CLEAN.replace("\n", "\r"), [2, 3]),
        ("sep=;\n" + CLEAN.replace(",", ";") + ";\n;\n", [3, 4]),
        ('"Visits, é\nof May"\n\n' + CLEAN.replace("well\n", "well\n\n"), [4, 6]),
        (CLEAN.replace("id,state", " ID ,State").replace("well", " WELL\u00a0"), [2, 3]),
        (CLEAN.replace("ll\n", "ll,\n"), [2, 3]),
        (CLEAN.replace("state", "state,note").replace("ill", "ill,late"), [2, 3]),
        (CLEAN.replace(",well", ', "well"'), [2, 3]),
    ],
)
@pytest.mark.parametrize("others", [True, False])
def test_spellings_of_a_file(read, content, rows, others):
    sheet = read(content, others=others)
    assert sheet.rows.tolist() == rows
    assert sheet.column("id").identifiers()[0] == IDS
    assert sheet.column("state").positions(["ill", "well"], "states").tolist() == [1, 0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "in.csv: is empty"),
        ("id,state", "no rows below"),
        ("id,status\n1,2\n", "no column 'state'; its columns are 'id', 'status'"),
        ("id,state,state\n1,2,3\n", "columns 2 and 3"),
        (CLEAN + "3,1,5\n", "row 4 has more cells"),
        ("id,state\n3,1,5\n", "row 2 has more cells"),
        (CLEAN + '3,"ill\n4,well\n', "row 4 opens a quote"),
        (CLEAN + '"3,ill\n4,well\n', "row 4 opens a quote"),
        ((CLEAN + "Иванов,ill").encode("cp1251"), "line 4 is in an encoding"),
        (b"PK\x03\x04 and no more", "is damaged"),
        (b"PAR1 and no more", "in.csv: .*Parquet"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(UsageError, match=message):
        read(content)


def test_a_western_code_page_is_read_with_a_warning(read):
    with pytest.warns(UnicodeWarning, match="line 2"):
        assert read("id,state\nZoë,1".encode("cp1252")).column("id").texts == ["Zoë"]


def test_labels(column):
    assert column("3.0", "3,0", " 10", "1e1").positions(["10", "3"], "x").tolist() == [1, 1, 0, 0]
    assert column("a", "A ").positions(["A", "a"], "x").tolist() == [1, 0]
    with pytest.raises(UsageError, match="row 3: x is 'AB'; that may be any of 'ab', 'Ab'"):
        column("ab", "AB").positions(["ab", "Ab"], "states")
    with pytest.raises(UsageError, match=r"row 2: x is '1\.000'; the states are '1', '1000'"):
        column("1.000").positions(["1", "1000"], "states")
    assert column("OLD", "old", "old", "7.0", "7", "007").labels()[0] == ["old", "7", "007"]
    assert column("a", "A", "7.0", "7", "007").identifiers()[0] == ["a", "A", "7", "007"]
    with pytest.raises(UsageError, match="a spreadsheet has rounded it"):
        column("1.23457E+18").identifiers()


def test_flags(column):
    assert column("Yes", "FALSE", "1.0", "").flags(blank=False).tolist() == [1, 0, 1, 0]
    with pytest.raises(UsageError, match="row 3: x is empty; expected yes or no"):
        column("yes", "").flags()


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-01-02", "2024-01-31"),
        ("2024-01-02T00:00:00+05:30", "2024/1/31 12:00 AM"),
        ("02/01/2024", "31/01/2024"),
        ("1/2/24", "1/31/24"),
        ("02.01.2024", "31-Jan-24"),
        ("January 2, 2024", "Wed, 31 Jan 2024"),
        ("20240102", "20240131"),
    ],
)
def test_dates(column, cells):
    assert (column(*cells).epochs() == np.array(["2024-01-02", "2024-01-31"], "M8[D]")).all()


def test_epochs_that_need_care(column):
    assert column("3.0", "-1", "20240102").epochs().tolist() == [3, -1, 20240102]
    assert column("01/02/2024").epochs("mdy")[0] == np.datetime64("2024-01-02")
    with pytest.raises(UsageError, match=r"row 3: .* 01 February with dates=dmy"):
        column("01/01/2024", "01/02/2024").epochs()
    for cells in [("13/01/2024", "01/13/2024"), ("1", "1.5"), ("1", "1,000"), ("2024-01-02", "")]:
        with pytest.raises(UsageError, match="row 3"):
            column(*cells).epochs()


def test_a_workbook_keeps_its_cells(tmp_path):
    day = datetime.date(2024, 1, 2)
    rows = {0: ["Roster"], 2: ["ID", "State", "seen"], 3: ["007", 3, day], 5: [8, "3", day]}
    sheet = read_sheet(workbook(tmp_path / "a.xlsx", notes={0: ["hi"]}, data=rows), ["id", "state"])
    assert sheet.rows.tolist() == [4, 6]
    assert sheet.column("state").positions(["2", "3"], "states").tolist() == [1, 1]
    write_sheet(tmp_path / "b.xlsx", sheet, {"gain": np.array([-0.5, np.nan])})
    again = read_sheet(tmp_path / "b.xlsx", ["id"])
    assert [list(c) for c in again.cells] == [["007", 8], [3, "3"], [day, day], [-0.5, ""]]
    write_sheet(tmp_path / "b.parquet", sheet, {})
    assert pq.read_table(tmp_path / "b.parquet")["ID"].to_pylist() == ["007", "8"]
    with pytest.raises(UsageError, match="the sheets 'a', 'b' each have"):
        read_sheet(workbook(tmp_path / "c.xlsx", a=rows, b=rows), ["id"])


def test_limits_on_a_workbook(tmp_path, monkeypatch):
    path = workbook(tmp_path / "a.xlsx", data={0: ["id"] * 30, 1_000_000: [1]})
    with pytest.raises(UsageError, match="31,000,031 cells"):
        read_sheet(path, ["id"])
    monkeypatch.setattr(sizes, "MAX_WORKBOOK_BYTES", path.stat().st_size)
    with pytest.raises(UsageError, match="bytes unpacked"):
        read_sheet(path, ["id"])


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".parquet"])
def test_text_comes_back_as_typed(tmp_path, suffix):
    ids = [*IDS, "=1+1", "+44 20", "@a", "-b", "-3", 'é, "b"\nc', "<r>a</r>"]
    pq.write_table(pa.table({"id": ids, "n": [2**62] * 8 + [None]}), tmp_path / "in.parquet")
    out = tmp_path / f"out{suffix}"
    write_sheet(out, read_sheet(tmp_path / "in.parquet", ["id"]), {"rank": np.arange(9)})
    again = read_sheet(out, ["id"])
    assert again.column("id").positions(ids, "ids").tolist() == list(range(9))
    assert again.column("n").texts == [str(2**62), ""]
    if suffix == ".xlsx":
        assert b"<f>" not in zipfile.ZipFile(out).read("xl/worksheets/sheet1.xml")
    if suffix == ".csv":
        rows = list(csv.reader(out.read_text("utf-8-sig").splitlines()))
        assert [row[0] for row in rows[3:8]] == ["'=1+1", "'+44 20", "'@a", "'-b", "-3"]


def test_semicolons_are_kept_with_decimal_commas(read, tmp_path):
    write_sheet(tmp_path / "out.csv", read("id;state\n1;a\n"), {"gain": [-0.5]})
    assert (tmp_path / "out.csv").read_text() == "id;state;gain\n1;a;-0,5\n"


def test_nothing_is_lost_by_writing(read, tmp_path):
    sheet, out = read(CLEAN), tmp_path / "out.xlsx"
    (tmp_path / "link.csv").symlink_to(sheet.path)
    with pytest.raises(UsageError, match="would replace the input"):
        write_sheet(tmp_path / "link.csv", sheet, {})
    with pytest.raises(UsageError, match="has a column 'State' already"):
        write_sheet(out, sheet, {"State": [1, 2]})
    out.write_text("last week's")
    with pytest.raises(UsageError, match="40,000 characters in row 3"):
        write_sheet(out, sheet, {"note": ["", "x" * 40_000]})
    assert out.read_text() == "last week's"
    assert len(list(tmp_path.iterdir())) == 3
