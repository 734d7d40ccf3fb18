"""What a long call is busy with. The library names its stages, and prints nothing itself."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# It is told the stages that are under way, the outermost first, whenever one begins or ends.
Listener = Callable[[tuple[str, ...]], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_under_way: ContextVar[tuple[str, ...]] = ContextVar("under_way", default=())


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Tell `listener` of the stages that this thread goes through in the block."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Name the work of a block, or as a decorator that of a function."""
    listener = _listener.get()
    if listener is None:
        yield
        return
    token = _under_way.set((*_under_way.get(), name))
    try:
        listener(_under_way.get())
        yield
    finally:
        _under_way.reset(token)
        listener(_under_way.get())
