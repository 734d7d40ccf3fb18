"""The schemas keep their released columns in place, whatever is counted later."""

import runpy

from pipeline.storage import tables
from wcmdp.support import counters


def test_a_new_counter_is_a_last_column(monkeypatch):
    monkeypatch.setattr(counters, "INCIDENTS", counters.INCIDENTS | {"later": None})
    monkeypatch.setattr(counters, "COUNTERS", (*counters.COUNTERS, "later"))
    schemas = runpy.run_path(tables.__file__)["SCHEMAS"]
    for name in ("replicas", "summary"):
        assert schemas[name].names == [*tables.SCHEMAS[name].names, "later"]
