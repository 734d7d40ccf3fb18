"""Hydra's complaints in our words, with the mend where one can be guessed."""

from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any

from hydra.errors import MissingConfigException, OverrideParseException
from omegaconf.errors import OmegaConfBaseException

from pipeline.setup.arguments import key_of
from pipeline.setup.usage import COMMANDS, options

NO_LAUNCHER = "hydra/launcher is not used: Ray spreads the work. Remove it, and see ray.address"


def reword(error: Exception) -> str:
    """Hydra's and OmegaConf's messages, on one line and without their internals."""
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    cause = error.__cause__ or error.__context__
    if isinstance(error, MissingConfigException) and "/" in str(error.missing_cfg_file):
        group, _, name = str(error.missing_cfg_file).partition("/")
        if group == "hydra" and name.startswith("launcher/"):
            return NO_LAUNCHER
        if group == "model" and name.endswith((".yaml", ".yml", ".json", ".npz")):
            return f"there is no model {name!r}; for a file, write model=file model.path={name}"
        known = ", ".join(error.options or options(group))
        return f"there is no {group} {name!r}; choose from {known}"
    if isinstance(error, OverrideParseException):
        if close := get_close_matches(error.override, COMMANDS, 1, 0.8):
            return f"cannot read {error.override!r}; did you mean wcmdp {close[0]} ...?"
        return f"cannot read {error.override!r}; write key=value, and key='\"a, b\"' for odd text"
    if isinstance(error, OmegaConfBaseException):
        return f"{error.full_key}: {lines[0]}"
    if isinstance(cause, OmegaConfBaseException):
        return f"{lines[0]}: {str(cause).splitlines()[0]}"
    return " ".join(lines).partition(" Config search path")[0]


def mend(override: str, config: dict[str, Any]) -> str:
    """What to write instead of an override whose key the config lacks."""
    key, value = key_of(override), override.partition("=")[2]
    head, _, rest = key.partition(".")
    if head in ("grid", "n_by_instance") and rest:
        return f"a new entry needs a plus: +{key}={value}"
    if key == "model.path":
        return f"it goes with model=file: model=file model.path={value}"
    if head == "model" and not config.get("model"):
        return f"choose the model too: model=NAME {key}={value}"
    name = rest.partition(".")[0]
    if head == "policy" and name in options("policy") and name not in config.get("policy", {}):
        return f"choose the policy too: policy={name} {key}={value}"
    known = [*_keys(config), "experiment"]
    if close := _closest(key.lower(), known):
        return f"did you mean {' or '.join(f'{other}={value}' for other in close)}?"
    parent = key.rpartition(".")[0]
    siblings = [k.rpartition(".")[2] for k in known if k.rpartition(".")[0] == parent]
    if parent and siblings:
        return f"{parent} has {', '.join(siblings)}"
    return "--cfg job lists the options"


def _closest(key: str, known: list[str]) -> list[str]:
    """The same name in another place, or else a like name in the same place."""
    parent, _, leaf = key.rpartition(".")
    if same := [other for other in known if other.rpartition(".")[2].lower() == leaf]:
        return [key] if key in same else same[:3]
    beside = {k.rpartition(".")[2]: k for k in known if k.rpartition(".")[0] == parent}
    if close := get_close_matches(leaf, beside, 1, 0.7):
        return [beside[close[0]]]
    return get_close_matches(key, known, 1, 0.9)


def _keys(config: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for name, value in config.items():
        if name != "_target_":
            yield f"{prefix}{name}"
        if isinstance(value, dict):
            yield from _keys(value, f"{prefix}{name}.")
