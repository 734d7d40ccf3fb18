"""A model file as a family, so that its horizon and discount can be swept."""

from dataclasses import replace

from wcmdp.errors import ModelError
from wcmdp.files import load_model
from wcmdp.model import Model


def file(path: str, horizon: int | None = None, discount: float | None = None) -> Model:
    """The model in a file, with another horizon or discount if one is given."""
    if not isinstance(path, str):
        raise ModelError(f"path is {path!r}, not the name of a file")
    model = load_model(path)
    if horizon is None and discount is None:
        return model
    return replace(
        model,
        horizon=model.horizon if horizon is None else horizon,
        discount=model.discount if discount is None else discount,
    )
