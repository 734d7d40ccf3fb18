"""The `wcmdp` command. Heavy modules load only when needed, so that --help is instant."""

import io
import logging
import signal
import sys
import warnings
from typing import Any, NoReturn

import wcmdp
from pipeline.errors import ClusterError, UsageError, describe
from pipeline.interrupts import uninterrupted
from pipeline.setup.usage import command_line, help_text

FAILED, MISUSED, INTERRUPTED = 1, 2, 130


def main() -> NoReturn:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a scheduler's Ctrl-C
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it copes with a read-only home
    warnings.formatwarning = _one_line_warning
    sys.exit(dispatch(sys.argv[1:]))


def dispatch(arguments: list[str]) -> int:
    """Run a command line, and return its exit status."""
    commands = {command.__name__: command for command in (decide, diagnose, export, fit, report)}
    try:
        if {"-h", "--help"} & set(arguments):
            print(help_text())
        elif "--version" in arguments:
            print(f"wcmdp {wcmdp.__version__}")
        elif arguments and arguments[0] in commands:
            commands[arguments[0]](arguments[1:])
        else:
            return run(arguments)
        return 0
    except KeyboardInterrupt:
        return INTERRUPTED
    except (UsageError, ValueError, OSError, wcmdp.SolverError) as error:
        _complain(describe(error))
        return MISUSED


def run(arguments: list[str]) -> int:
    try:
        with uninterrupted():  # an extension module would turn the interrupt into an ImportError
            from pipeline.setup.config import compose_jobs
        if not (jobs := compose_jobs(arguments)):  # --cfg and --info only print
            return 0
        with uninterrupted():
            from pipeline.command.runner import Command
        command = Command(jobs, arguments)
    except KeyboardInterrupt:
        _complain(f"interrupted before anything was written. To resume: {command_line(arguments)}")
        return INTERRUPTED
    try:
        if command.run():
            return 0
        reason, status = "some tasks failed; their tracebacks are in run.json", FAILED
    except KeyboardInterrupt:
        reason, status = "interrupted", INTERRUPTED
    except ClusterError as error:
        reason, status = f"Ray could not finish the run: {error}", FAILED
    except OSError as error:
        if not command.started:
            raise UsageError(f"cannot use out={command.out.label}: {describe(error)}") from None
        reason, status = f"cannot go on writing to {command.out.label}: {describe(error)}", FAILED
    _complain(f"{reason}. Finished blocks are kept. To resume: {command.resume_line}")
    return status


def decide(arguments: list[str]) -> None:
    from pipeline.command.decide import decide

    decide(arguments)


def diagnose(arguments: list[str]) -> None:
    from pipeline.command.console import printable

    for config, instance in _instances(arguments):
        print(printable(instance.name))
        for sentence in wcmdp.diagnose(instance.model, solver=config.solver).explain():
            print(" ", printable(sentence))


def export(arguments: list[str]) -> None:
    found = _instances(arguments)
    config, instance = found[0]
    if len(found) > 1 or config.out is None:
        raise UsageError("export takes one model and a file: wcmdp export model=NAME out=FILE.mps")
    wcmdp.export_mps(instance.model, config.out)
    print(f"Wrote {config.out}")


def fit(arguments: list[str]) -> None:
    from pipeline.command.fit import fit

    fit(arguments)


def report(arguments: list[str]) -> None:
    from pipeline.command import console
    from pipeline.command.runner import write_report
    from pipeline.storage.folder import Folder

    if len(arguments) != 1:
        raise UsageError("report takes the folder of a run or a sweep: wcmdp report FOLDER")
    folder = Folder.open(arguments[0])
    write_report(folder)
    console.show_report(folder)


def _instances(arguments: list[str]) -> list[tuple[Any, Any]]:
    from pipeline.setup.config import compose_jobs
    from pipeline.setup.instances import build_instances
    from pipeline.setup.plugins import make_importable

    found = []
    for job in compose_jobs(arguments):
        make_importable(job.config_dirs)
        found += [(job.config, instance) for instance in build_instances(job)]
    return found


def _complain(message: str) -> None:
    print(f"wcmdp: {message}", file=sys.stderr)


def _one_line_warning(message: Any, *_: Any, **__: Any) -> str:
    return f"wcmdp: warning: {message}\n"
