"""A checked model, and what whole numbers of arms make of it."""

from wcmdp.model.epoch import Epoch
from wcmdp.model.model import Model, replace_unchecked

__all__ = ["Epoch", "Model", "replace_unchecked"]
