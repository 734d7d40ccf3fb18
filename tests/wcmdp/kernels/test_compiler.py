"""The kernels' compiler leaves work out, and leaves other code that uses Numba alone."""

import gc

import numpy as np
from numba import njit

from wcmdp.kernels import step
from wcmdp.kernels.compiler import KernelCompiler

HINT = "llvm.loop.unroll.runtime.disable"


def total(numbers):
    result = 0.0
    for i in range(len(numbers)):
        result += numbers[i]
    return result


def test_a_step_is_optimised_within_its_kernel_alone_and_is_not_unrolled():
    inner = step(total)
    outer = njit(pipeline_class=KernelCompiler)(lambda numbers: inner(numbers))
    assert outer(np.arange(101.0)) == 5050
    assert gc.isenabled()

    (compiled_step,) = inner.overloads.values()
    assert "alloca" in compiled_step.library.get_llvm_str()  # the first thing that LLVM removes
    (code,) = outer.inspect_llvm().values()
    assert HINT in code
    assert code.count(" fadd ") == 1


def test_a_users_function_is_compiled_as_ever():
    plain = njit(total)
    assert plain(np.arange(101.0)) == 5050
    (code,) = plain.inspect_llvm().values()
    assert HINT not in code
