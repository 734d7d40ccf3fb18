"""A file's keys, and what was probably meant by one that is unknown."""

import difflib
import inspect
from collections.abc import Container

from wcmdp import checks
from wcmdp.arrays import ArrayInput
from wcmdp.errors import ModelError
from wcmdp.files.text import is_null, parse_scalar
from wcmdp.model import Model
from wcmdp.model.input.fields import ALWAYS_MAXIMISED

Fields = dict[str, ArrayInput]  # a file's values by key. Until they are checked, they are anything

FORMAT_VERSION = 4
# The format that brought each later key. A file is saved in the oldest that has all its keys.
SINCE_FORMAT = {
    "terminal": 2,
    "types": 2,
    "counts": 2,
    "from_log": 3,
    "seen": 3,
    "carry": 3,
    "targets": 3,
    "episodes": 4,
}
# The keys that `from_log` has in format 3. Any other came with format 4.
FROM_LOG_OF_FORMAT_3 = frozenset(
    """doubts options recorded_types hidden_types arm_columns epoch_columns state_columns
    action_columns type_columns next_state_columns absorbing bins epochs logged_shares model_shares
    observations class_counts recorded firsts classes blend draws mixing""".split()  # noqa: SIM905
)

REQUIRED_KEYS = ("transitions", "rewards", "costs", "budgets", "initial")
LABEL_KEYS = ("states", "actions", "resources")
EVIDENCE_KEYS = ("prior", "prior_transitions", "counts", "from_log")
BELIEF_KEYS = ("seen", "memory", "initial_beliefs")
_MODEL_ARGUMENTS = [name for name in inspect.signature(Model).parameters if name != "underlying"]
KEYS = ("format_version", *_MODEL_ARGUMENTS, "shares", *BELIEF_KEYS)

_MIN_SIMILARITY = 0.8  # difflib's ratio, for a misspelt key; `remarks` has 0.71 with `rewards`
_SYNONYMS = {  # for some keys, words that other tools have in their names for it
    "terminal": ("terminal", "final", "salvage"),
    "transitions": ("p", "transition"),
    "rewards": ("r",),
    "discount": ("discount", "gamma", "beta"),
    "initial": ("initial", "start"),
}
_DIRECTION_PREFIXES = ("minimi", "maximi", "objective", "direction", "goal")


def check_keys(
    document: object, optional: Container[str] = (), extra: Container[str] = ()
) -> Fields:
    """Check a document's version and keys, and return its fields, less those left empty.

    Args:
        document: a parsed file.
        optional: required keys that may be missing here.
        extra: keys that it may have beside `KEYS`.
    """
    if not isinstance(document, dict):
        raise ModelError(f"holds {document!r:.40}; expected the keys {', '.join(REQUIRED_KEYS)}")
    fields = {key: value for key, value in document.items() if not is_null(value)}
    # The version comes first, as a newer format may have keys that this one does not know.
    _check_version(fields.pop("format_version", 1))
    for key, value in document.items():
        if key not in KEYS and key not in extra:
            advice = _unknown_key_advice(key[:60].lower(), value)
            raise ModelError(f"the key {key!r:.60} is unknown; {advice}")

    if isinstance(fields.get("types"), dict):  # each type's keys are checked when it is built
        return fields
    if "shares" in fields:
        raise ModelError("shares needs `types` to map labels to models; otherwise give `initial`")
    for key in REQUIRED_KEYS:
        if key not in fields and key not in optional:
            message = f"{key} is empty" if key in document else f"{key} is missing"
            if key == "rewards" and "costs" in fields:  # they may be costs to minimise
                message += f"; {ALWAYS_MAXIMISED}"
            raise ModelError(message)
    return fields


def without_keys(fields: Fields, keys: Container[str]) -> Fields:
    """Return a copy of the fields that lacks these keys."""
    return {key: value for key, value in fields.items() if key not in keys}


def _check_version(value: object) -> None:
    version = checks.whole("format_version", parse_scalar(value), 1)
    if version > FORMAT_VERSION:
        raise ModelError(
            f"format_version is {version}, but this release of wcmdp reads formats up to "
            f"{FORMAT_VERSION}; upgrade wcmdp"
        )


def _unknown_key_advice(key: str, value: object) -> str:
    """Return what to do about an unknown key, which is given in lower case."""
    if key == "absorbing":
        return "only a template has it, as a model's transitions already say so"
    says_min_or_max = isinstance(value, str) and value.lower().startswith(("min", "max"))
    if key.startswith(_DIRECTION_PREFIXES) or (key == "sense" and says_min_or_max):
        return f"{ALWAYS_MAXIMISED}, and leave this key out"

    words = set(key.replace("-", " ").replace("_", " ").split())
    guesses = [known for known, synonyms in _SYNONYMS.items() if words.intersection(synonyms)]
    guesses += difflib.get_close_matches(key, KEYS, n=1, cutoff=_MIN_SIMILARITY)
    if guesses:
        return f"did you mean {guesses[0]!r}?"
    return f"the keys are {', '.join(KEYS)}"
