"""Values whose arrays cannot be changed."""

from typing import TypeVar

import numpy as np

T = TypeVar("T")


def read_only(value: T) -> T:
    """Return an array as a view that cannot be written to, and any other value as it is."""
    if not isinstance(value, np.ndarray):
        return value
    view = value.view()
    view.flags.writeable = False
    return view


class ReadOnlyArrays:
    """A base for a frozen dataclass, which makes its arrays read-only too."""

    def __post_init__(self) -> None:
        self.__setstate__(dict(vars(self)))

    def __setstate__(self, state: dict[str, object]) -> None:
        """Unpickling comes here too, as it gives arrays that can be written to."""
        for name, value in state.items():
            object.__setattr__(self, name, read_only(value))
