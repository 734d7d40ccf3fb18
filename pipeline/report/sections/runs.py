"""What the runs' records say: the title, what went wrong, and how to run them again."""

from collections.abc import Mapping

from pipeline.analysis.results import tagged
from pipeline.report.parts import Command, Lines, Section, first
from pipeline.rows import Row, grouped
from pipeline.text import count, listed, shortened

MAX_LINES = 30
ERROR_LENGTH = 600


def report_config(record: Row) -> Row:
    return record.get("config", {}).get("report", {})


def heading(records: Mapping[str, Row]) -> Lines:
    """The title, and the description's paragraphs."""
    configs = [report_config(record) for record in records.values()]
    titles = listed(config.get("title") or "wcmdp run" for config in configs)
    lines = list(dict.fromkeys(filter(None, (config.get("description") for config in configs))))
    lines = lines[:MAX_LINES]
    settings = [record.get("config", {}) for record in records.values()]
    if lines and any(config.get("model") and config.get("instances") for config in settings):
        lines.append("That describes the experiment's own models; model= has replaced them here.")
    if len(records) > 1:
        lines.append(f"This report covers {count(len(records), 'run')}.")
    return Lines(titles or "wcmdp run", lines)


def alerts(records: Mapping[str, Row]) -> list[Lines]:
    failed, skipped = [], []
    for run, record in records.items():
        for failure in record.get("failures", []):
            error = shortened(failure["error"], ERROR_LENGTH)
            failed.append(f"{tagged(failure['what'], run)}: {error}")
        if record.get("status") != "complete" and not record.get("failures"):
            failed.append(f"{tagged('The run', run)} did not finish; its tables may be older.")
        for skip in record.get("skipped", []):
            reason = shortened(skip["reason"], ERROR_LENGTH)
            skipped.append(f"{skip['policy']} on {skip['instance']}: {reason}")
    result = []
    for title, lines in {
        "Failures: these results are incomplete": failed,
        "Skipped policies": list(dict.fromkeys(skipped)),
    }.items():
        shown, note = first(lines, MAX_LINES, "entries", "run.json")
        if shown:
            result.append(Lines(title, [*shown, note] if note else shown))
    return result


def reproduction(records: Mapping[str, Row], command: str | None) -> Section:
    result = Section("To reproduce")
    own = list(dict.fromkeys(filter(None, (r.get("command") for r in records.values()))))
    shown, note = first([command] if command else own, MAX_LINES, "commands", "the runs' run.json")
    result.add(*map(Command, shown), note)
    if seeds := list(dict.fromkeys(str(r["seed"]) for r in records.values() if "seed" in r)):
        result.add(f"Seed{'s' * (len(seeds) > 1)}: {listed(seeds)}.")
    builds = grouped(records, lambda run: tuple(records[run].get("versions", {}).items()))
    versions, note = first(list(builds.items()), MAX_LINES, "sets of versions", "run.json")
    for packages, runs in versions:
        title = f"Versions of {listed(runs)}" if len(builds) > 1 else "Versions"
        result.add(f"{title}: {', '.join(f'{name} {version}' for name, version in packages)}.")
    result.add(note)
    return result
