"""Tables as people save them: CSV, TSV, xlsx and Parquet, in and out.

    roster = read_sheet("roster.xlsx", ["id", "state"])
    states = positions(roster.column("state"), model.states, "states")
    write_sheet("orders.csv", roster, {"action": actions})

A `Sheet` only holds the cells; `wcmdp.logs` says what they mean. What cannot be read for certain is
an error that names the file, the row and the cause.
"""

from pipeline.planner.sheets.read import read_sheet
from pipeline.planner.sheets.sheet import Sheet
from pipeline.planner.sheets.write import check_output, write_sheet

__all__ = ["Sheet", "check_output", "read_sheet", "write_sheet"]
