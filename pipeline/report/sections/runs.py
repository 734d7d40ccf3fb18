"""What the runs' records say: the title, what went wrong, and how to run them again."""

from collections import defaultdict
from collections.abc import Mapping

from pipeline.analysis.results import tagged
from pipeline.report.parts import Command, Lines, Section, truncated, truncated_list
from pipeline.rows import Row, distinct, grouped
from pipeline.storage.record import cautions_of
from pipeline.text import count, listed, shortened

DEFAULT_TITLE = "wcmdp run"
MAX_LINES = 30  # in a list
MAX_ERROR_LENGTH = 600  # run.json has the whole text


def figure_of(record: Row) -> str | None:
    """Return the name of the experiment's figure that a run asked for, if any."""
    return _report_option(record, "figure")


def _report_option(record: Row, name: str) -> str | None:
    return record.get("config", {}).get("report", {}).get(name)


def heading(records: Mapping[str, Row]) -> Lines:
    """Return the page's title, and the paragraphs below it."""
    titles = [_report_option(record, "title") or DEFAULT_TITLE for record in records.values()]
    descriptions = [_report_option(record, "description") for record in records.values()]
    lines = distinct(text for text in descriptions if text)[:MAX_LINES]
    if lines and any(_replaces_models(record) for record in records.values()):
        lines.append("That describes the experiment's own models; model= has replaced them here.")
    if len(records) > 1:
        lines.append(f"This report covers {count(len(records), 'run')}.")
    return Lines(listed(titles) or DEFAULT_TITLE, lines)


def _replaces_models(record: Row) -> bool:
    """Tell whether a run put a model of the user's choice in place of an experiment's."""
    config = record.get("config", {})
    return bool(config.get("model") and config.get("instances"))


def alerts(records: Mapping[str, Row]) -> list[Lines]:
    """List what failed, the runs' cautions and what was skipped, for the top of the page."""
    failures = []
    skips = []
    for run, record in records.items():
        failures += _failure_lines(run, record)
        for skip in record.get("skipped", []):
            reason = shortened(skip["reason"], MAX_ERROR_LENGTH)
            skips.append(f"{skip['policy']} on {skip['instance']}: {reason}")
    lines_by_title = {
        "Failures: these results are incomplete": failures,
        "Cautions": _caution_lines(records),
        "Skipped policies": distinct(skips),
    }
    return [
        truncated_list(title, lines, MAX_LINES, "entries", "run.json")
        for title, lines in lines_by_title.items()
        if lines
    ]


def _caution_lines(records: Mapping[str, Row]) -> list[str]:
    """Write each caution once, and name its runs unless all have it."""
    runs_by_caution = defaultdict(list)
    for run, record in records.items():
        for caution in cautions_of([record]):
            runs_by_caution[caution].append(run)
    return [
        tagged(caution, listed(runs) if len(runs) < len(records) else "")
        for caution, runs in runs_by_caution.items()
    ]


def _failure_lines(run: str, record: Row) -> list[str]:
    lines = []
    for failure in record.get("failures", []):
        error = shortened(failure["error"], MAX_ERROR_LENGTH)
        lines.append(f"{tagged(failure['what'], run)}: {error}")
    if not lines and record.get("status") != "complete":
        lines.append(f"{tagged('The run', run)} did not finish; its tables may be older.")
    return lines


def reproduction(records: Mapping[str, Row], sweep_command: str | None) -> Section:
    """Give the commands, the seeds and the packages' versions."""
    result = Section("To reproduce")
    run_commands = distinct(
        record["command"] for record in records.values() if record.get("command")
    )
    commands = [sweep_command] if sweep_command else run_commands
    shown, note = truncated(commands, MAX_LINES, "commands", "the runs' run.json")
    result.add(*map(Command, shown), note)

    seeds = distinct(str(record["seed"]) for record in records.values() if "seed" in record)
    if seeds:
        noun = "Seeds" if len(seeds) > 1 else "Seed"
        result.add(f"{noun}: {listed(seeds)}.")
    result.add(*_version_paragraphs(records))
    return result


def _version_paragraphs(records: Mapping[str, Row]) -> list[str]:
    """Write each set of versions once, and name its runs if there are several sets."""
    runs_by_versions = grouped(records, lambda run: _versions(records[run]))
    paragraphs = []
    for versions, runs in runs_by_versions.items():
        title = f"Versions of {listed(runs)}" if len(runs_by_versions) > 1 else "Versions"
        paragraphs.append(f"{title}: {versions}.")
    shown, note = truncated(paragraphs, MAX_LINES, "sets of versions", "run.json")
    return [*shown, note]


def _versions(record: Row) -> str:
    versions = record.get("versions", {})
    return ", ".join(f"{package} {version}" for package, version in versions.items())
