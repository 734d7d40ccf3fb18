"""The command line, put in the form that Hydra reads."""

from typing import NoReturn
from unittest import mock

from hydra._internal.utils import get_args_parser
from hydra.core.override_parser.types import Quote, QuotedString

from pipeline.errors import UsageError

TEXTS = "out model.path truth report.title report.description hydra.run.dir hydra.sweep.dir".split()  # noqa: SIM905


def for_hydra(arguments: list[str]) -> tuple[list[str], bool]:
    """The arguments for Hydra, and whether they only ask it to print something."""
    parser = get_args_parser()
    with mock.patch.object(parser, "error", _refuse):
        parsed, unknown = parser.parse_known_intermixed_args(arguments)
    if unknown:
        name = unknown[0].lstrip("-").partition("=")[0].replace("-", "_")
        raise UsageError(f"there is no flag {unknown[0]}; options are written as in {name}=VALUE")
    if parsed.hydra_help:
        return ["--hydra-help"], True
    flags = list(arguments)
    for word in parsed.overrides:
        flags.remove(word)
    overrides = [_quoted(word, parsed.multirun) for word in parsed.overrides]
    chosen = {"model", "experiment"} & {key_of(word) for word in overrides}
    if not (chosen or parsed.config_name or parsed.shell_completion):
        overrides.insert(0, "experiment=quickstart")
    # Hydra wants the overrides side by side.
    return [*overrides, *flags], bool(parsed.cfg or parsed.info or parsed.shell_completion)


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def as_typed(override: str) -> str:
    """A job's override without the quotes that `for_hydra` would put back."""
    key, _, value = override.partition("=")
    bare = f"{key}={value[1:-1]}"
    return bare if _quoted(bare, sweep=False) == override else override


def _quoted(override: str, sweep: bool) -> str:
    """A path is text as typed. Hydra would read out=1.10 as a number, and refuse `?` or a space."""
    key, _, value = override.partition("=")
    meant = value in ("", "null") or value[0] in "'\"" or "${" in value
    meant |= key.lstrip("+") == "truth" and (value.startswith("{") or value == "posterior")
    if key.lstrip("+") not in TEXTS or meant or (sweep and "," in value):
        return override
    return f"{key}={QuotedString(value, Quote.single).with_quotes()}"


def _refuse(message: str) -> NoReturn:
    raise UsageError(message)
