"""Hydra's errors in our words, with a correction where one can be guessed."""

from collections.abc import Iterator
from difflib import get_close_matches

from hydra.errors import MissingConfigException, OverrideParseException
from omegaconf.errors import OmegaConfBaseException

from pipeline.setup.arguments import key_of
from pipeline.setup.usage import COMMANDS, choices_of
from pipeline.setup.varied import Settings

NO_LAUNCHER = "hydra/launcher is not used: Ray spreads the work. Remove it, and see ray.address"
MODEL_SUFFIXES = (".yaml", ".yml", ".json", ".npz")
MAX_SUGGESTIONS = 3  # so that the message stays one short line
# How alike, from 0 to 1, a word must be to be suggested. Whole keys must be the most alike, as a
# shared prefix alone makes them similar.
COMMAND_SIMILARITY = 0.8
NAME_SIMILARITY = 0.7
KEY_SIMILARITY = 0.9


def reword(error: Exception) -> str:
    """Return a message of Hydra or OmegaConf on one line, and without their internals."""
    if isinstance(error, MissingConfigException) and "/" in str(error.missing_cfg_file):
        return _missing_choice(error)
    if isinstance(error, OverrideParseException):
        return _unreadable_override(error.override)
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    if isinstance(error, OmegaConfBaseException):
        return f"{error.full_key}: {lines[0]}"
    cause = error.__cause__ or error.__context__
    if isinstance(cause, OmegaConfBaseException):
        return f"{lines[0]}: {str(cause).splitlines()[0]}"
    return " ".join(lines).partition(" Config search path")[0]


def _missing_choice(error: MissingConfigException) -> str:
    group, _, name = str(error.missing_cfg_file).partition("/")
    if group == "hydra" and name.startswith("launcher/"):
        return NO_LAUNCHER
    if group == "model" and name.endswith(MODEL_SUFFIXES):
        return f"there is no model {name!r}; for a file, write model=file model.path={name}"
    choices = ", ".join(error.options or choices_of(group))
    return f"there is no {group} {name!r}; choose from {choices}"


def _unreadable_override(override: str) -> str:
    if commands := get_close_matches(override, COMMANDS, n=1, cutoff=COMMAND_SIMILARITY):
        return f"cannot read {override!r}; did you mean wcmdp {commands[0]} ...?"
    return f"cannot read {override!r}; write key=value, and key='\"a, b\"' for odd text"


def correction(override: str, config: Settings) -> str:
    """Say what to write instead of an override whose key the config lacks."""
    key = key_of(override)
    value = override.partition("=")[2]
    if advice := _missing_step(key, value, config):
        return advice
    known_keys = [*_dotted_keys(config), "experiment"]
    if closest := _closest_keys(key.lower(), known_keys):
        suggestions = " or ".join(f"{known}={value}" for known in closest)
        return f"did you mean {suggestions}?"
    parent = _parent(key)
    siblings = [_name(known) for known in known_keys if _parent(known) == parent]
    if parent and siblings:
        return f"{parent} has {', '.join(siblings)}"
    return "--cfg job lists the options"


def _missing_step(key: str, value: str, config: Settings) -> str | None:
    """Say what else the command needs, if the key may be right but comes too soon."""
    group, _, subkey = key.partition(".")
    if group in ("grid", "n_by_instance") and subkey:
        return f"a new entry needs a plus: +{key}={value}"
    if key == "model.path":
        return f"it goes with model=file: model=file model.path={value}"
    if group == "model" and not config.get("model"):
        return f"choose the model too: model=NAME {key}={value}"
    if group == "policy":
        policy = subkey.partition(".")[0]
        if policy in choices_of("policy") and policy not in config.get("policy", {}):
            return f"choose the policy too: policy={policy} {key}={value}"
    return None


def _closest_keys(key: str, known_keys: list[str]) -> list[str]:
    """Return the keys with the same name in another place, or else one that is spelt alike."""
    namesakes = [known for known in known_keys if _name(known).lower() == _name(key)]
    if key in namesakes:
        return [key]
    if namesakes:
        return namesakes[:MAX_SUGGESTIONS]
    siblings = {_name(known): known for known in known_keys if _parent(known) == _parent(key)}
    if names := get_close_matches(_name(key), siblings, n=1, cutoff=NAME_SIMILARITY):
        return [siblings[names[0]]]
    return get_close_matches(key, known_keys, n=1, cutoff=KEY_SIMILARITY)


def _dotted_keys(config: Settings, prefix: str = "") -> Iterator[str]:
    """Yield the config's keys at every depth, as an override would spell them."""
    for name, value in config.items():
        if name != "_target_":
            yield f"{prefix}{name}"
        if isinstance(value, dict):
            yield from _dotted_keys(value, f"{prefix}{name}.")


def _parent(key: str) -> str:
    return key.rpartition(".")[0]


def _name(key: str) -> str:
    return key.rpartition(".")[2]
