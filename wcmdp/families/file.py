"""A model file as a family, so that its horizon and discount can be swept."""

from dataclasses import replace
from typing import Any

from wcmdp.errors import ModelError
from wcmdp.files import load_model
from wcmdp.model.model import Model, default_horizon


def file(path: str, horizon: int | None = None, discount: float | None = None) -> Model:
    """The model in a file, with another horizon or discount if one is given."""
    if not isinstance(path, str):
        raise ModelError(f"path is {path!r}, not the name of a file")
    model = load_model(path)
    if horizon is None and discount is None:
        return model
    changes: dict[str, Any] = {} if discount is None else {"discount": discount}
    truncated = model.discount < 1 and model.horizon == default_horizon(model.discount)
    if horizon is not None or truncated:  # a truncation follows the new discount
        changes["horizon"] = horizon
    return replace(model, **changes)
