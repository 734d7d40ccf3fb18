"""The `wcmdp` command. Heavy modules load only when needed, so that --help is instant."""

import gc
import io
import logging
import signal
import sys
import threading
import warnings
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, NoReturn

import wcmdp
from pipeline.errors import ClusterError, UsageError, describe
from pipeline.interrupts import INTERRUPTED, said_on_sigterm, uninterrupted
from pipeline.setup.usage import COMMANDS, command_line, help_text

if TYPE_CHECKING:
    from pipeline.command.runner import Command

# The exit statuses
SUCCEEDED = 0
FAILED = 1
MISUSED = 2


def main() -> NoReturn:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a scheduler's Ctrl-C
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it copes with a read-only home
    warnings.formatwarning = partial(_one_line_warning, set())
    status = dispatch([_unquoted(word) for word in sys.argv[1:]])
    gc.freeze()  # or the exit spends most of a second on collecting garbage
    sys.exit(status)


def dispatch(arguments: list[str]) -> int:
    """Run a command line, and return its exit status."""
    try:
        if "-h" in arguments or "--help" in arguments:
            print(help_text())
        elif "--version" in arguments:
            print(f"wcmdp {wcmdp.__version__}")
        elif arguments and arguments[0] in COMMANDS:
            _run_subcommand(arguments[0], arguments[1:])
        else:
            return _simulate(arguments)
        return SUCCEEDED
    except KeyboardInterrupt:
        return INTERRUPTED
    except (UsageError, ValueError, OSError, wcmdp.SolverError) as error:
        _print_error(describe(error))
        return MISUSED


def _run_subcommand(name: str, arguments: list[str]) -> None:
    module = import_module(f"pipeline.command.{COMMANDS[name]}")
    subcommand = getattr(module, name)
    subcommand(arguments)


def _simulate(arguments: list[str]) -> int:
    """Carry out a run or a sweep, and return the exit status."""
    try:
        command = _prepare(arguments)
    except KeyboardInterrupt:
        resume_line = command_line(arguments)
        _print_error(f"interrupted before anything was written. To resume: {resume_line}")
        return INTERRUPTED
    if command is None:
        return SUCCEEDED
    return _carry_out(command)


def _prepare(arguments: list[str]) -> "Command | None":
    """Compose and check all jobs. Return None if this process has nothing to run."""
    with uninterrupted():  # an extension module would turn the interrupt into an ImportError
        from pipeline.graph import slurm
        from pipeline.setup.config import compose_jobs
    jobs = compose_jobs(arguments)
    if not jobs:  # --cfg and --info only print
        return None
    if jobs[0].config.ray.address == "slurm" and slurm.is_spare_task():
        slurm.wait_for_the_driver()
    with uninterrupted():
        from pipeline.command.runner import Command
    return Command(jobs, arguments)


def _carry_out(command: "Command") -> int:
    """Run the jobs, and return the exit status. If they do not all succeed, say how to go on."""
    interrupted = _how_to_resume(command, "interrupted")
    said = threading.Event()
    try:
        with said_on_sigterm(f"wcmdp: {interrupted}", said):
            if command.run():
                return SUCCEEDED
        _print_error(
            "some tasks failed; their tracebacks are in run.json. Finished blocks are kept. "
            f"Once the cause is mended, run again: {command.resume_line}"
        )
        return FAILED
    except KeyboardInterrupt:
        if not said.is_set():
            _print_error(interrupted)
        return INTERRUPTED
    except ClusterError as error:
        _print_error(_how_to_resume(command, f"the run could not be finished: {error}"))
        return FAILED
    except OSError as error:
        out = command.out.label
        if not command.started:
            raise UsageError(f"cannot use out={out}: {describe(error)}") from None
        _print_error(_how_to_resume(command, f"cannot go on writing to {out}: {describe(error)}"))
        return FAILED


def _unquoted(word: str) -> str:
    """Remove the quotes of 'totals=[150]', which cmd.exe passes on. No option begins with one."""
    is_quoted_option = "=" in word and word.startswith("'") and word.endswith("'")
    return word[1:-1] if is_quoted_option else word


def _how_to_resume(command: "Command", reason: str) -> str:
    return f"{reason}. Finished blocks are kept. To resume: {command.resume_line}"


def _print_error(message: str) -> None:
    print(f"wcmdp: {message}", file=sys.stderr)


def _one_line_warning(shown: set[str], message: Warning | str, *_: object, **__: object) -> str:
    """Give each warning once, though every job of a sweep may raise it."""
    line = f"wcmdp: warning: {message}\n"
    if line in shown:
        return ""
    shown.add(line)
    return line
