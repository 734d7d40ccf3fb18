"""Functions that build models."""

from wcmdp.families.bernoulli import bernoulli_bandit
from wcmdp.families.bridges import bridges
from wcmdp.families.channels import channels
from wcmdp.families.counter_examples import degenerate_two_state, eight_state, three_state
from wcmdp.families.file import file
from wcmdp.families.heterogeneous import heterogeneous
from wcmdp.families.random import random
from wcmdp.families.screening import screening
from wcmdp.families.two_state import two_state
from wcmdp.families.uniform_rows import uniform_rows

__all__ = [
    "bernoulli_bandit",
    "bridges",
    "channels",
    "degenerate_two_state",
    "eight_state",
    "file",
    "heterogeneous",
    "random",
    "screening",
    "three_state",
    "two_state",
    "uniform_rows",
]
