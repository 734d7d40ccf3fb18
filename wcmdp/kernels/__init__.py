"""The compiled inner loops. They allocate nothing: callers pass the arrays to fill.

None uses fast-math, so the results do not depend on the processor's vector width.
"""

import hashlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

from wcmdp.kernels import cache

F = TypeVar("F", bound=Callable[..., Any])

_HERE = Path(__file__).parent
_SOURCES = [*sorted(_HERE.rglob("*.py")), _HERE.parent / "limits.py", _HERE.parent / "arm.py"]
VERSION = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:10]

# Without Numba's runtime, passing an array costs no atomic reference count.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INTERNAL: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_compile_seconds = 0.0


def clock() -> float:
    """Seconds, on a clock that stands still while kernels compile or load."""
    return time.perf_counter() - _compile_seconds


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache it on disk."""
    # Numba's cache misses edits to callees in other files; a new name starts a new cache.
    function.__qualname__ += f"_{VERSION}"
    with cache.located():
        compiled: Any = njit(cache=True, **_OPTIONS)(function)
    compile_or_load = compiled.compile

    def in_turn(signature: Any) -> Any:
        global _compile_seconds
        began, before = time.perf_counter(), _compile_seconds
        with cache.turn(Path(compiled.stats.cache_path), function.__name__, VERSION):
            result = compile_or_load(signature)
        _compile_seconds = before + time.perf_counter() - began
        return result

    compiled.compile = in_turn
    return compiled


def step(function: F) -> F:
    """Compile a function that only kernels call."""
    return cast(F, njit(**_INTERNAL)(function))


def part(function: F) -> F:
    """Like `step`, for a function with one caller, which it is compiled with.

    A step is optimised again inside each function above it, so fewer levels compile faster.
    """
    return cast(F, njit(inline="always", **_INTERNAL)(function))


def inline(function: F) -> F:
    """Like `step`, for a function so small that a call would cost more than its work."""
    return cast(F, njit(forceinline=True, **_INTERNAL)(function))
