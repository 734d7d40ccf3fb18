"""What runs the tasks: the interface, and this process itself for `ray.enabled=false`."""

import traceback
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple, Protocol, TypeAlias

from pipeline.errors import describe

# Of a task that loses its worker or its node. More would outlast more losses, but take longer to
# give up on a task that crashes its worker. An exception is not retried.
RETRIES = 5

# Stands for a value that may not exist yet. As a task's argument, it is replaced by that value.
# Each kind of workers has its own type for it, such as Ray's `ObjectRef`.
Reference: TypeAlias = Any


class Failure(NamedTuple):
    """Why a task gave no result."""

    error: str  # on one line
    traceback: str
    died: bool = False  # whether it took its worker down at every try, for no known reason


class Workers(Protocol):
    """Runs functions as tasks, and gives references to their results."""

    def submit(self, function: Callable[..., object], *arguments: object) -> Reference:
        """Queue a call of the function, and return a reference to its result."""

    def put(self, value: object) -> Reference:
        """Return a reference to a value that many tasks will take."""

    def future(self, reference: Reference) -> Future[Any]:
        """Return a future that ends with the task behind the reference."""

    def queued(self, references: list[Reference]) -> set[Reference]:
        """Return those of these tasks that have not begun, for want of a free CPU."""

    def cancel(self, reference: Reference) -> None:
        """Drop a task whose result is no longer wanted, whether or not it has begun."""

    def failure(self, error: BaseException) -> Failure:
        """Say what the exception of such a future means."""

    def cpus(self) -> int:
        """Return how many CPUs there are for tasks at this moment."""

    def work(self) -> bool:
        """Run one task, if tasks run in the caller's thread, and say whether one ran."""


class _Call(NamedTuple):
    future: Future[object]
    function: Callable[..., object]
    arguments: tuple[object, ...]


class InProcess:
    """Runs the tasks one by one in the order of their submission, so their arguments are ready.

    The reference to a task's result is its future, and the reference to any other value is itself.
    """

    def __init__(self) -> None:
        self._queue: deque[_Call] = deque()

    def submit(self, function: Callable[..., object], *arguments: object) -> Reference:
        future: Future[object] = Future()
        self._queue.append(_Call(future, function, arguments))
        return future

    def put(self, value: object) -> Reference:
        return value

    def future(self, reference: Reference) -> Future[Any]:
        return reference

    def queued(self, references: list[Reference]) -> set[Reference]:
        return {call.future for call in self._queue}.intersection(references)

    def cancel(self, reference: Reference) -> None:
        self._queue = deque(call for call in self._queue if call.future is not reference)

    def failure(self, error: BaseException) -> Failure:
        return Failure(describe(error), "".join(traceback.format_exception(error)))

    def cpus(self) -> int:
        return 1

    def work(self) -> bool:
        if not self._queue:
            return False
        call = self._queue.popleft()
        try:
            values = [_value_of(argument) for argument in call.arguments]
            call.future.set_result(call.function(*values))
        except (Exception, SystemExit) as error:
            call.future.set_exception(error)
        return True


def _value_of(argument: object) -> object:
    return argument.result() if isinstance(argument, Future) else argument
