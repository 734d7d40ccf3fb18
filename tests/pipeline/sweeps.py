"""A command's folder, written without Ray. The cells' numbers come from a formula."""

from pipeline.command.record import new_record
from pipeline.command.runner import Command
from pipeline.graph.summary import fit_cells
from pipeline.setup.config import compose_jobs
from pipeline.storage import record, tables
from pipeline.storage.record import SWEEP


def power_law(cell, config):
    """The bound, and the gap: 2/N for LP-update and 1/√N for the others."""
    return 5.0, 2 / cell.n if cell.policy_name == "lp_update" else cell.n**-0.5


def write(out, line, law=power_law):
    """Each gap's interval reaches 10% below it and 20% above. A law may give None for no cell."""
    command = Command(compose_jobs([*line.split(), f"out={out}"]), [])
    if command.swept:
        sweep = {"format_version": 1, "command": line, "jobs": command.names}
        record.write_record(command.out, sweep, SWEEP)
    jobs = zip(command.names, command.workloads, command.parameters, strict=True)
    for name, workload, parameters in jobs:
        folder, curves = command.out / name, {}
        for cell in workload.cells:
            if numbers := law(cell, workload.config):
                row = cell.label | _estimates(*numbers, workload.config.replicas)
                row["training_seconds"] = 12.5 if cell.policy_name == "lookahead" else None
                curves.setdefault((cell.instance.name, cell.policy_name), []).append(row)
        rows = {
            "summary": [row for curve in curves.values() for row in curve],
            "rates": [fit_cells(None, {}, *curve) for curve in curves.values()],
            "comparisons": [],
        }
        results = {t: tables.from_rows(own, tables.SCHEMAS[t]) for t, own in rows.items()}
        results["instances"] = tables.instances_table(workload.instances, {}, parameters)
        for table, content in results.items():
            folder.write(f"{table}.parquet", tables.to_parquet(content))
        done = {"status": "complete", "replicas_computed": 1, "replicas_reused": 0, "seconds": 1}
        record.write_record(folder, new_record(workload) | done)
    return command.out


def _estimates(bound, gap, replicas):
    ends = {"gap_mean": gap, "gap_se": gap / 20, "gap_low": 0.9 * gap, "gap_high": 1.2 * gap}
    return ends | {"bound": bound, "replicas": replicas, "reward_mean": bound - gap}
