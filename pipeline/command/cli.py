"""The `wcmdp` command. Heavy modules load only when needed, so that --help is instant."""

import gc
import io
import logging
import signal
import sys
import warnings
from importlib import import_module
from typing import Any, NoReturn

import wcmdp
from pipeline.errors import ClusterError, UsageError, describe
from pipeline.interrupts import uninterrupted
from pipeline.setup.usage import COMMANDS, command_line, help_text

FAILED, MISUSED, INTERRUPTED = 1, 2, 130


def main() -> NoReturn:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a scheduler's Ctrl-C
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it copes with a read-only home
    warnings.formatwarning = _one_line_warning
    status = dispatch([_unquoted(word) for word in sys.argv[1:]])
    gc.freeze()  # or the exit spends most of a second on collecting garbage
    sys.exit(status)


def dispatch(arguments: list[str]) -> int:
    """Run a command line, and return its exit status."""
    try:
        if {"-h", "--help"} & set(arguments):
            print(help_text())
        elif "--version" in arguments:
            print(f"wcmdp {wcmdp.__version__}")
        elif arguments and (name := arguments[0]) in COMMANDS:
            module = import_module(f"pipeline.command.{COMMANDS[name]}")
            getattr(module, name)(arguments[1:])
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
            from pipeline.graph import slurm
            from pipeline.setup.config import compose_jobs
        if not (jobs := compose_jobs(arguments)):  # --cfg and --info only print
            return 0
        if jobs[0].config.ray.address == "slurm" and slurm.is_spare_task():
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
        _complain(
            "some tasks failed; their tracebacks are in run.json. Finished blocks are kept. "
            f"Once the cause is mended, run again: {command.resume_line}"
        )
        return FAILED
    except KeyboardInterrupt:
        reason, status = "interrupted", INTERRUPTED
    except ClusterError as error:
        reason, status = f"the run could not be finished: {error}", FAILED
    except OSError as error:
        if not command.started:
            raise UsageError(f"cannot use out={command.out.label}: {describe(error)}") from None
        reason, status = f"cannot go on writing to {command.out.label}: {describe(error)}", FAILED
    _complain(f"{reason}. Finished blocks are kept. To resume: {command.resume_line}")
    return status


def _unquoted(word: str) -> str:
    """cmd.exe passes the quotes of 'totals=[150]' on. No option begins with one."""
    return word[1:-1] if "=" in word and word[0] == word[-1] == "'" else word


def _complain(message: str) -> None:
    print(f"wcmdp: {message}", file=sys.stderr)


def _one_line_warning(message: Any, *_: Any, **__: Any) -> str:
    return f"wcmdp: warning: {message}\n"
