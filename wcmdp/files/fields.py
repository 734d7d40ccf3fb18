"""From a file's fields to a `Model`."""

from collections.abc import Mapping, Sequence

from wcmdp import checks
from wcmdp.arrays import ArrayInput
from wcmdp.errors import ModelError
from wcmdp.files import short_forms
from wcmdp.files.entries import LeadingAxis, is_entry_list, read_entries
from wcmdp.files.hints import label_hint
from wcmdp.files.keys import BELIEF_KEYS, LABEL_KEYS, Fields, without_keys
from wcmdp.files.short_forms import read_word, read_words
from wcmdp.files.text import count_axes, parse_numbers, parse_scalar
from wcmdp.files.types import combine_types
from wcmdp.model import Model
from wcmdp.model.evidence import WORDS
from wcmdp.model.input import layouts
from wcmdp.model.input.fields import read_horizon, read_rewards
from wcmdp.model.transforms.seen import checked_beliefs


def build_model(fields: Fields, default_name: str) -> Model:
    """Return the file's model: its belief MDP, if it says `seen: when_acted`."""
    model = build_true_model(without_keys(fields, BELIEF_KEYS), default_name)
    if not is_seen_when_acted(fields):
        return model
    beliefs = checked_beliefs(model, parse_scalar(fields.get("memory")))
    return beliefs.belief_model(parse_numbers(fields.get("initial_beliefs")))


def is_seen_when_acted(fields: Fields) -> bool:
    """Whether the file says `seen: when_acted`. If not, it may have no other key about beliefs."""
    seen = read_word("seen", fields.get("seen", "always"))
    checks.one_of("seen", seen, ("always", "when_acted"))
    if seen == "when_acted":
        return True
    for key in ("initial_beliefs", "memory"):
        if key in fields:
            raise ModelError(f"{key} goes with `seen: when_acted`")
    return False


def build_true_model(fields: Fields, default_name: str = "") -> Model:
    """Return the model of the true states, from the fields of a file or of one type in it."""
    if misplaced := fields.keys() & BELIEF_KEYS:
        raise ModelError(f"has {min(misplaced)} of its own, but all types share it")
    name = read_word("name", fields.get("name", default_name))
    description = read_word("description", fields.get("description", ""))
    if isinstance(fields.get("types"), dict):
        return combine_types(fields, build_true_model, name, description)

    labels = {key: read_words(key, fields[key]) for key in LABEL_KEYS if key in fields}
    types = read_words("types", fields["types"]) if "types" in fields else None
    if "type_sizes" in fields:
        # No label hint: an error counts states within a type, but the labels are of all types.
        arguments = _model_arguments(fields, labels, type_axis=None)
        type_sizes = parse_numbers(fields["type_sizes"])
        return Model(
            **arguments, name=name, description=description, types=types, type_sizes=type_sizes
        )
    with label_hint(labels):
        arguments = _model_arguments(fields, labels, type_axis=types)
        if types is None:
            return Model(**arguments, name=name, description=description)
        return Model.of_types(**arguments, name=name, description=description, types=types)


def _model_arguments(
    fields: Fields, labels: Mapping[str, list[str]], type_axis: list[str] | None
) -> Fields:
    """Return the arguments that `Model` and `Model.of_types` share, but for name and description.

    `type_axis` has the types' labels, if the arrays may lead with a type axis.
    """
    discount = checks.number("discount", parse_scalar(fields.get("discount", 1)), 0, 1)
    horizon = read_horizon(short_forms.parse_horizon(fields.get("horizon")), discount)
    if type_axis is None:
        leading = LeadingAxis("epoch", horizon)
    else:
        leading = LeadingAxis("type", len(type_axis), type_axis)
    axes = layouts.read_axes(fields.get("axes"), leading.name)

    transitions = fields["transitions"]
    rewards = parse_numbers(fields["rewards"])
    n_states, n_actions = _count_states_and_actions(transitions, axes, rewards, labels, leading)
    states = checks.labels("states", labels.get("states"), n_states)
    actions = checks.labels("actions", labels.get("actions"), n_actions)
    budgets = short_forms.read_budgets(fields["budgets"])
    budgets = checks.array("budgets", budgets, ("resource",), horizon)
    n_resources = budgets.shape[-1]

    if is_entry_list(transitions):
        transitions = read_entries(transitions, states, actions, leading, axes)
        axes = layouts.AXES
    else:
        transitions = _read_dense_transitions(transitions)

    return {
        "transitions": transitions,
        "rewards": rewards,
        "costs": short_forms.read_costs(fields["costs"], n_resources, n_states, n_actions),
        "budgets": budgets,
        "initial": parse_numbers(fields["initial"]),
        "horizon": horizon,
        "allowed": parse_numbers(fields.get("allowed"), flags=True),
        "senses": short_forms.read_senses(fields.get("senses", "<="), n_resources),
        "discount": discount,
        "terminal": parse_numbers(fields.get("terminal")),
        "carry": short_forms.read_carry(fields.get("carry", False)),
        "targets": short_forms.read_targets(fields.get("targets")),
        "episodes": parse_scalar(fields.get("episodes", 1)),
        "axes": axes,
        "rescale": short_forms.read_flag("rescale", fields.get("rescale", False)),
        "states": labels.get("states"),
        "actions": actions,
        "resources": labels.get("resources"),
        "counts": parse_numbers(fields.get("counts")),
        "prior": parse_scalar(fields.get("prior")),
        "prior_transitions": parse_numbers(fields.get("prior_transitions")),
        "from_log": _read_from_log(fields.get("from_log")),
    }


def _count_states_and_actions(
    transitions: object,
    axes: Sequence[str],
    rewards: object,
    labels: Mapping[str, list[str]],
    leading: LeadingAxis,
) -> tuple[int, int]:
    """Return the numbers of states and of actions, which the rewards set.

    The rewards are checked first, so that their fault is not blamed on a field read after them.
    """
    expected = None if is_entry_list(transitions) else layouts.sizes_of(transitions, axes)
    if expected is None and "states" in labels and "actions" in labels:
        expected = len(labels["states"]), len(labels["actions"])

    shape = layouts.shape_of(rewards)
    # Rewards with a type axis are left to `Model.of_types`, unless they have too few axes.
    by_type = leading.name == "type"
    horizon = 1 if by_type else leading.size
    if expected is not None and not (by_type and len(shape) >= 3):
        layouts.check_rewards(shape, *expected, horizon)
    if not (by_type and len(shape) >= 2):
        checked_rewards, _ = read_rewards(rewards, None, horizon)
        shape = checked_rewards.shape
    return shape[-2], shape[-1]


def _read_dense_transitions(value: object) -> ArrayInput:
    if count_axes(value) == 0:
        raise ModelError(
            f"transitions is {value!r:.40}; expected one [state, next] matrix an action, "
            "or a list of [action, state, next, probability] entries"
        )
    return parse_numbers(value)


def _read_from_log(value: object) -> object:
    """Return `from_log` with text or numbers under each key, as that key calls for."""
    if not isinstance(value, dict):
        return value
    return {
        key: read_words(key, item) if key in WORDS else parse_numbers(item)
        for key, item in value.items()
    }
