"""A checked model, and what whole numbers of arms make of it."""

from wcmdp.model.model import Epoch, Model, changed

__all__ = ["Epoch", "Model", "changed"]
