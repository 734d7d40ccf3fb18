"""Tables as people save them: CSV, TSV, xlsx and Parquet, in and out.

    roster = read_sheet("roster.xlsx", ["id", "state"])
    states = roster.column("state").positions(model.states, "states")
    write_sheet("orders.csv", roster, {"action": actions})

What cannot be read for certain is a `UsageError` that names the file, the row and the cause.
"""

from pipeline.planner.sheets.column import Column
from pipeline.planner.sheets.read import read_sheet
from pipeline.planner.sheets.sheet import Sheet
from pipeline.planner.sheets.write import check_output, write_sheet

__all__ = ["Column", "Sheet", "check_output", "read_sheet", "write_sheet"]
