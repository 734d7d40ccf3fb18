"""A limit on the work of solves that a caller can do without.

Work is counted, and never timed, so that results are repeatable. Its unit is what the simplex
spends on one pair or transition in one epoch, a few nanoseconds. Each part of the default solver
charges what it does. Outside `limited_to`, that has no effect.

A solve that ends within the limit gives just the answer that it gives without one. What a solver
keeps for later solves is charged to each of them, so that none depends on those before it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from wcmdp.arm import Arm

_work_left: ContextVar[int | None] = ContextVar("work_left", default=None)


class _OutOfWorkError(Exception):
    pass


@contextmanager
def limited_to(work: int) -> Iterator[None]:
    """Leave the block early, without an error, once it is charged more than this work."""
    token = _work_left.set(work)
    try:
        yield
    except _OutOfWorkError:
        pass
    finally:
        _work_left.reset(token)


def charge(work: int) -> None:
    """Count some work, and end the block of `limited_to` if that passes its limit."""
    left = _work_left.get()
    if left is None:
        return
    if work > left:
        raise _OutOfWorkError
    _work_left.set(left - work)


def steps_worth_taking(steps: int, work_of_step: int) -> int:
    """Return `steps`, or fewer if those already pass the limit when they are charged."""
    left = _work_left.get()
    return steps if left is None else min(steps, left // work_of_step + 1)


def work_of_pass(arm: Arm) -> int:
    """Return the work of one visit to all the arm's pairs and transitions, in all its epochs."""
    transitions = int(arm.starts[0, -1] - arm.starts[0, 0])
    return arm.rewards.size + len(arm.rewards) * transitions
