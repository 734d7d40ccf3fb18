"""The compiled inner loops, and the decorators that compile them with Numba.

Python calls a `kernel`. A kernel calls functions that are marked `step`, `part` or `inline`.

They allocate nothing: callers pass the arrays to fill. None uses fast-math, so the results do not
depend on the processor's vector width.
"""

import hashlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.compiler_lock import global_compiler_lock

from wcmdp.kernels import cache
from wcmdp.kernels.compiler import KernelCompiler, StepCompiler

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "_nrt": False,  # without Numba's runtime, passing an array costs no atomic reference count
    "error_model": "numpy",  # a division by zero gives inf or NaN, so it needs no test
    "no_cfunc_wrapper": True,  # nothing calls them from C
    "nogil": True,  # so that another thread can show progress during a long call
}
_INTERNAL_OPTIONS: dict[str, Any] = _OPTIONS | {
    "no_cpython_wrapper": True,  # nor from Python
    "pipeline_class": StepCompiler,
}


def _hash_of_sources() -> str:
    """Hash the source of all that is compiled in: the kernels, `Arm`, `Rules` and the limits."""
    package = Path(__file__).parent.parent
    sources = [
        *sorted((package / "kernels").rglob("*.py")),
        *sorted((package / "arm").rglob("*.py")),
        package / "limits.py",
    ]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]


VERSION = _hash_of_sources()
_compile_seconds = 0.0  # that this process has spent on compiling kernels, or on loading them


def clock() -> float:
    """Return the seconds on a clock that stands still while kernels compile or load."""
    return time.perf_counter() - _compile_seconds


def is_compiled(name: str) -> bool:
    """Say whether the kernel with this name lies compiled on the disk."""
    return cache.has(name, VERSION)


def kernel(function: F) -> F:
    """Compile a function that Python calls, on its first call, and cache it on disk."""
    # Numba's cache misses edits to callees in other files; a new name starts a new cache.
    function.__qualname__ += f"_{VERSION}"
    with cache.located():
        dispatcher: Any = njit(cache=True, pipeline_class=KernelCompiler, **_OPTIONS)(function)
    compile_or_load = dispatcher.compile

    def is_cached(signature: object) -> bool:
        key = dispatcher._cache._index_key(signature, dispatcher.targetctx.codegen())
        return key in dispatcher._cache._cache_file._load_index()

    @global_compiler_lock  # first, or two threads could each hold what the other waits for
    def compile_in_turn(signature: object) -> object:
        """Let one process at a time compile the kernel, and keep that time off `clock`."""
        global _compile_seconds
        began = time.perf_counter()
        earlier_seconds = _compile_seconds  # a kernel compiled within this one must not count twice
        folder = Path(dispatcher.stats.cache_path)
        with cache.turn(folder, function.__name__, VERSION, lambda: is_cached(signature)):
            compiled = compile_or_load(signature)
        _compile_seconds = earlier_seconds + time.perf_counter() - began
        return compiled

    dispatcher.compile = compile_in_turn
    return dispatcher


def step(function: F) -> F:
    """Compile a function that only kernels call."""
    return cast(F, njit(**_INTERNAL_OPTIONS)(function))


def part(function: F) -> F:
    """Like `step`, for a function that Numba pastes into its caller, so it may return a view."""
    return cast(F, njit(inline="always", **_INTERNAL_OPTIONS)(function))


def inline(function: F) -> F:
    """Like `step`, for a function so small that a call would cost more than its work."""
    return cast(F, njit(forceinline=True, **_INTERNAL_OPTIONS)(function))
