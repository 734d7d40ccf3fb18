"""A model file as a family, so that its horizon, discount and budgets can be swept."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from wcmdp.errors import ModelError
from wcmdp.files import load_model, short_forms
from wcmdp.model import Model
from wcmdp.model.input.fields import default_horizon
from wcmdp.support.warning import without_repeated_warnings


def file(
    path: str,
    horizon: int | None = None,
    discount: float | None = None,
    budgets: ArrayLike | None = None,
    carry: ArrayLike | None = None,
) -> Model:
    """The model in a file. Each other argument that is given replaces the file's own.

    Args:
        path: the model file.
        horizon: the number of epochs.
        discount: the reward of epoch t counts discount^t.
        budgets: what a file's key takes, such as 0.2, [0.2, 0.1] or "10/100".
        carry: whether each resource keeps what it does not spend.

    Raises:
        ModelError: the file or an argument is wrong.
    """
    if not isinstance(path, str):
        raise ModelError(f"path is {path!r}, not the name of a file")
    if all(value is None for value in (horizon, discount, budgets, carry)):
        return load_model(path)
    with without_repeated_warnings():  # the changed model warns for itself
        model = load_model(path)
    changes: dict[str, Any] = {}
    if discount is not None:
        changes["discount"] = discount
    if budgets is not None:
        changes["budgets"] = short_forms.read_budgets(budgets)
    if carry is not None:
        changes["carry"] = short_forms.read_carry(carry)
    if horizon is not None:
        changes["horizon"] = horizon
    elif model.discount < 1 and model.horizon == default_horizon(model.discount):
        changes["horizon"] = None  # it followed from the discount, so it follows a new one too
    return replace(model, **changes)
