"""The command line, put in the form that Hydra reads."""

from typing import NamedTuple, NoReturn
from unittest import mock

from hydra._internal.utils import get_args_parser
from hydra.core.override_parser.types import Quote, QuotedString

from pipeline.errors import UsageError

# Their values are text as typed. Hydra would read out=1.10 as a number, and refuse `?` or a space.
TEXT_KEYS = (
    "out",
    "model.path",
    "truth",
    "report.title",
    "report.description",
    "hydra.run.dir",
    "hydra.sweep.dir",
)


class HydraCall(NamedTuple):
    arguments: list[str]
    only_prints: bool  # as --cfg and --info do, so that there will be no job


def for_hydra(arguments: list[str]) -> HydraCall:
    """Quote the values that are text, and choose the quick start if nothing else is chosen."""
    parser = get_args_parser()
    with mock.patch.object(parser, "error", _refuse):
        parsed, unknown = parser.parse_known_intermixed_args(arguments)
    if unknown:
        name = unknown[0].lstrip("-").partition("=")[0].replace("-", "_")
        raise UsageError(f"there is no flag {unknown[0]}; options are written as in {name}=VALUE")
    if parsed.hydra_help:
        return HydraCall(["--hydra-help"], only_prints=True)

    # Hydra wants the overrides in one stretch, with no flag between them.
    flags = list(arguments)
    for override in parsed.overrides:
        flags.remove(override)
    overrides = [_quoted(override, parsed.multirun) for override in parsed.overrides]

    chooses_a_model = any(key_of(override) in ("model", "experiment") for override in overrides)
    if not (chooses_a_model or parsed.config_name or parsed.shell_completion):
        overrides.insert(0, "experiment=quickstart")
    only_prints = bool(parsed.cfg or parsed.info or parsed.shell_completion)
    return HydraCall([*overrides, *flags], only_prints)


def key_of(override: str) -> str:
    """Return an override's key, without the `+` that adds it or the `~` that removes it."""
    return override.partition("=")[0].lstrip("+~")


def as_typed(override: str) -> str:
    """Return a job's override without the quotes that `for_hydra` would put back."""
    key, _, value = override.partition("=")
    unquoted = f"{key}={value[1:-1]}"
    return unquoted if _quoted(unquoted, sweep=False) == override else override


def _quoted(override: str, sweep: bool) -> str:
    """Put an override's value in quotes, if it is plain text for one of TEXT_KEYS."""
    key, _, value = override.partition("=")
    bare_key = key.lstrip("+")
    if bare_key not in TEXT_KEYS or _is_for_hydra(bare_key, value, sweep):
        return override
    return f"{key}={QuotedString(value, Quote.single).with_quotes()}"


def _is_for_hydra(key: str, value: str, sweep: bool) -> bool:
    """Say whether a value is written in Hydra's own syntax, and so must reach it unchanged."""
    if value in ("", "null") or value.startswith(("'", '"')) or "${" in value:
        return True
    if key == "truth" and (value.startswith("{") or value == "posterior"):
        return True
    return sweep and "," in value


def _refuse(message: str) -> NoReturn:
    raise UsageError(message)
