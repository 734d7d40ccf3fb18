"""Tables as people save them give the clean result, or a message with the row and the cause."""

import csv
import datetime
import decimal
import resource
import tempfile
import uuid
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from pipeline.errors import UsageError
from pipeline.planner.sheets import read_sheet, sizes, write_sheet
from wcmdp.logs.labels import flags, identifiers, positions

CLEAN = "id,state\n007,well\n1234567890123456789,ill\n"
IDS = ["007", "1234567890123456789"]


@pytest.fixture
def read(tmp_path):
    def read(content, wanted=("id", "state"), **options):
        path = tmp_path / "in.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_sheet(path, wanted, **options)

    return read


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
    assert identifiers(sheet.column("id"))[0] == tuple(IDS)
    assert positions(sheet.column("state"), ["ill", "well"], "states").tolist() == [1, 0]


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


def test_a_workbook_keeps_its_cells(tmp_path):
    day = datetime.date(2024, 1, 2)
    rows = {0: ["Roster"], 2: ["ID", "State", "seen"], 3: ["007", 3, day], 5: [8, "3", day]}
    sheet = read_sheet(workbook(tmp_path / "a.xlsx", notes={0: ["hi"]}, data=rows), ["id", "state"])
    assert sheet.rows.tolist() == [4, 6]
    assert positions(sheet.column("state"), ["2", "3"], "states").tolist() == [1, 1]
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
    assert positions(again.column("id"), ids, "ids").tolist() == list(range(9))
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
    out.write_text("last week's")
    with pytest.raises(UsageError, match="40,000 characters in row 3"):
        write_sheet(out, sheet, {"note": ["", "x" * 40_000]})
    assert out.read_text() == "last week's"
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize("rows", [2, 2000])  # the disk is full at the end, or on the way
def test_a_full_disk_is_named_and_nothing_is_left_on_it(read, tmp_path, monkeypatch, rows):
    sheet = read("id,state\n" + "a,b\n" * rows)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        with pytest.raises(UsageError, match=r"cannot write .*out.xlsx: File too large .*TMPDIR"):
            write_sheet(tmp_path / "out.xlsx", sheet, {})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(tmp_path.iterdir()) == [sheet.path]


def test_dates_that_excel_lacks_are_written_as_text(tmp_path):
    texts = ["1887-06-05", "1899-12-31", "1900-01-01", "1900-02-28", "1900-03-01"]
    days = [datetime.date.fromisoformat(text) for text in texts]
    noons = [datetime.datetime.combine(day, datetime.time(12)) for day in days]
    pq.write_table(pa.table({"built": days, "seen": noons}), tmp_path / "in.parquet")
    write_sheet(tmp_path / "out.xlsx", read_sheet(tmp_path / "in.parquet", ["built"]), {})
    built, seen = read_sheet(tmp_path / "out.xlsx", ["built"]).cells
    assert list(built) == [*texts[:-1], days[-1]]
    assert list(map(str, seen)) == [f"{text} 12:00:00" for text in texts]


@pytest.mark.parametrize(("from_1904", "days"), [(False, -4591), (True, -6053)])
def test_early_dates_and_numbers_with_a_dates_format_are_read(tmp_path, from_1904, days):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx", {"date_1904": from_1904}) as book:
        tab = book.add_worksheet()
        tab.write_column(0, 0, ["built", -3])
        as_date = book.add_format({"num_format": "yyyy-mm-dd"})
        tab.write_column(2, 0, [days, days + 0.25, 0.5, 20240131, -1e7], as_date)
    (built,) = read_sheet(tmp_path / "a.xlsx", ["built"]).cells
    early = [datetime.date(1887, 6, 5), datetime.datetime(1887, 6, 5, 6)]
    assert list(built) == [-3, *early, datetime.time(12), 20240131, -1e7]


def test_an_earlier_output_serves_as_input_and_other_namesakes_are_kept(read, tmp_path):
    out, new = tmp_path / "out.csv", {"action": ["call"], "rank": [1]}
    write_sheet(out, read("id,state,action,rank\n1,a,wait,9\n"), new)
    assert out.read_text() == "id,state,action,rank\n1,a,call,1\n"
    write_sheet(out, read("id,state,Action\n1,a,wait\n"), new)
    assert out.read_text() == "id,state,previous Action,action,rank\n1,a,wait,call,1\n"


@pytest.mark.parametrize("others", [True, False])
@pytest.mark.parametrize(
    "rows",
    [
        '1,ill,"ring back\n2,ill,\n3,ill\n4,ill,"shy"\n',
        '1,ill,"\n2,well,"\n',
        '1,"ill,\r\n2,ill,\r\n3,well,5"\r\n',
        '"1,ill,\n2,ill,\n"3",ill,\n',
    ],
)
def test_a_stray_quote_swallows_no_row(read, rows, others):
    with pytest.raises(UsageError, match="row 3 has a cell that begins with a quote"):
        read("id,state,note\n0,ill,\n" + rows + "9,ill,\n", others=others)


def test_a_note_of_several_lines_is_one_cell(read):
    note = "12 High St, Leeds\nrang, no answer, left word\nowes 1,000"
    assert read(f'id,state,note\n1,ill,"{note}"\n2,ill,\n').column("note").texts == [note, ""]


@pytest.fixture
def tab(tmp_path):
    """A sheet of three arms, and a function that closes and reads it."""
    book = xlsxwriter.Workbook(tmp_path / "a.xlsx")
    (tab := book.add_worksheet()).write_column(0, 0, ["id", "a", "b", "c"])
    tab.write(0, 1, "flag")
    tab.book, tab.read = (
        book,
        lambda **options: book.close() or read_sheet(book.filename, ["id"], **options),
    )
    return tab


@pytest.mark.parametrize(("choice", "rows"), [(None, 3), ("keep", 3), ("skip", 1)])
def test_hidden_rows_are_counted_or_left_out(tab, recwarn, choice, rows):
    for row in (1, 3, 900):
        tab.set_row(row, options={"hidden": True})
    assert len(tab.read(hidden_rows=choice)) == rows
    assert ["2 of 3 rows are hidden" in str(w.message) for w in recwarn] == [True] * (not choice)


@pytest.mark.parametrize("values", [[0, 0, 0], [1, "", 1], [0, 1, 0]])
def test_a_formula_counts_only_if_it_was_calculated(tab, values):
    for row, value in enumerate(values, 1):
        tab.write_formula(row, 1, "=A1<>2", None, value)
    sheet = tab.read()
    if values == [0, 1, 0]:
        assert flags(sheet.column("flag")).tolist() == [False, True, False]
    else:
        with pytest.raises(UsageError, match="flag is a formula that was never calculated"):
            sheet.column("flag")


def test_far_formats_are_no_cells(tab):
    tab.set_row(1_048_575, 20)
    tab.write_blank(5000, 16_383, None, tab.book.add_format({"bold": True}))
    assert len(tab.read()) == 3


def test_the_limit_on_cells_holds_for_all_sheets_and_for_ods(tmp_path):
    far = {0: ["id"] * 14, 1_000_000: [1]}
    with pytest.raises(UsageError, match="30,000,030 cells"):
        read_sheet(workbook(tmp_path / "a.xlsx", a=far, b=far), ["id"])
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        cell = '<t:table-cell t:number-columns-repeated="99" t:value-type="string"/>'
        row = f'<t:table-row t:number-rows-repeated="1000000">{cell}</t:table-row>'
        archive.writestr("content.xml", f'<t:table xmlns:t="t" t:name="S">{row}</t:table>')
    with pytest.raises(UsageError, match="99,000,000 cells"):
        read_sheet(tmp_path / "a.ods", ["id"])


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_parquets_rarer_types(tmp_path, suffix):
    code = uuid.UUID(int=7)
    columns = {
        "id": (pa.array([code.bytes], pa.uuid()), str(code))
        if hasattr(pa, "uuid")
        else (["a"], "a"),
        "view": (pa.array(["é"], pa.string_view()), "é") if hasattr(pa, "json_") else (["a"], "a"),
        "nanos": (pa.array([10**9 + 1], pa.timestamp("ns")), "1970-01-01 00:00:01"),
        "decimal": (pa.array([decimal.Decimal("1.000")]), "1"),
        "single": (pa.array([72.3], pa.float32()), "72.3"),
    }
    for freq, text in {
        "M": "2024-05",
        "W": "2024-05-06",
        "W-TUE": "2024-05-08",
        "Y": "2024",
    }.items():
        columns[freq] = pa.array(pd.Series([pd.Period("2024-05-08", freq)])), text
    pq.write_table(
        pa.table({k: cells for k, (cells, _) in columns.items()}), tmp_path / "in.parquet"
    )
    write_sheet(tmp_path / f"out{suffix}", read_sheet(tmp_path / "in.parquet", ["id"]), {})
    again = read_sheet(tmp_path / f"out{suffix}", ["id"])
    assert {k: again.column(k).texts[0] for k in columns} == {
        k: text for k, (_, text) in columns.items()
    }


def test_parquets_limit_is_on_what_it_unpacks_to(tmp_path, monkeypatch):
    pq.write_table(
        pa.table({"id": range(5000), "note": ["x" * 1000] * 5000}), tmp_path / "a.parquet"
    )
    monkeypatch.setattr(sizes, "MAX_BYTES", 10**6)
    with pytest.raises(UsageError, match="bytes or more, unpacked"):
        read_sheet(tmp_path / "a.parquet", ["id"])
    assert len(read_sheet(tmp_path / "a.parquet", ["note"], others=False)) == 5000
