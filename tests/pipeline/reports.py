"""Made-up rows for the report to draw, and ways to read what it drew."""

import html
import re
from types import SimpleNamespace
from unittest import mock

import pyarrow as pa
import pytest

from pipeline.analysis.results import gather
from pipeline.report import render
from pipeline.report.canvas import Canvas
from pipeline.report.parts import Chart
from pipeline.storage import tables

FLOOR = {"_target_": "wcmdp.LPUpdate", "selective": False, "rounding": "floor"}


def model(name="m", **changes):
    facts = {"family": "file", "model_digest": name, "horizon": 2, "discount": 1.0, "states": 2}
    return {"instance": name, "diagnosis": "One.\nTwo."} | facts | changes


def cell(n, gap, policy="lp_update", instance="m", **changes):
    label = {"instance": instance, "policy": policy, "n": n, "replicas": 100, "bound": 1.0}
    estimate = {"gap_mean": gap, "gap_low": 0.9 * gap, "gap_high": 1.1 * gap}
    return label | estimate | {"resolves_mean": 1.0, "seconds_mean": 0.002} | changes


def rate(**changes):
    fit = {"regime": "power", "exponent": -1.0, "exponent_low": -1.101, "exponent_high": -0.899}
    rest = {"constant": 2.0, "points": 2, "n_min": 100, "predicted_exponent": -0.5, "note": "Fine."}
    return {"instance": "m", "policy": "lp_update"} | fit | rest | changes


def run(models=(), cells=(), rates=(), figure=None, seed=0, floor=FLOOR, title="T", **changes):
    policies = {row["policy"]: floor if row["policy"] == "lp_update" else {} for row in cells}
    config = {"policy": policies, "seed": seed, "report": {"title": title, "figure": figure}}
    record = {"status": "complete", "command": f"wcmdp seed={seed}", "seed": seed, "config": config}
    instances = pa.Table.from_pylist(list(models), tables.INSTANCES)
    for name in sorted({key for row in models for key in row} - set(tables.INSTANCES.names)):
        instances = instances.append_column(name, pa.array([row.get(name) for row in models]))
    return {
        "instances": instances,
        "summary": tables.from_rows(list(cells), tables.SUMMARY),
        "rates": tables.from_rows(list(rates), tables.RATES),
        "records": {"": record | {"versions": {"wcmdp": "9.9"}} | changes},
    }


def job(n=10, policy="lp_update", digest="m", **changes):
    return run([model(model_digest=digest)], [cell(n, 1 / n, policy)], **changes)


def sweep(**runs):
    def stacked(table):
        parts = []
        for name, inputs in runs.items():
            parts.append(inputs[table].append_column("run", pa.repeat(name, len(inputs[table]))))
        return tables.concatenate(parts)

    records = {name: inputs["records"][""] for name, inputs in runs.items()}
    return {t: stacked(t) for t in ("instances", "summary", "rates")} | {"records": records}


def gathered(inputs):
    rows = [inputs[name].to_pylist() for name in ("instances", "summary", "rates")]
    return gather(*rows, inputs["records"])


def words(files):
    page = files["report.html"].decode().partition("<body>")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def drawn(inputs):
    """Render without saving the figures, which is the slow part, and keep their axes."""
    panels = {}

    def finish(canvas, name, caption):
        panels[name] = canvas.panels
        return Chart(name, caption, canvas.width, b"", b"")

    with mock.patch.object(Canvas, "finish", finish):
        files = render(**inputs)
    return SimpleNamespace(files=files, words=words(files), panels=panels)


def lines(axes):
    return [(list(line.get_xdata()), list(line.get_ydata())) for line in axes.lines]


def has_line(axes, x, y):
    return any(xs == x and ys == pytest.approx(y) for xs, ys in lines(axes))
