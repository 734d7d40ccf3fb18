"""Numba's compiler, without the work that kernels have no use for.

Numba optimises each function and makes machine code of it, and then does both again within each
function above it. Here a step stays as it was lowered, and a kernel is optimised once, whole.
This builds on private methods of Numba's libraries. Other code that uses Numba is not affected.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from llvmlite.binding import ModuleRef
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Library(JITCodeLibrary):
    """The LLVM code of one function, and of all that it calls."""

    def add_ir_module(self, module: ir.Module) -> None:
        _forbid_runtime_unrolling(module)
        super().add_ir_module(module)

    def _optimize_functions(self, module: ModuleRef) -> None:
        module.data_layout = self._codegen._data_layout  # all that linking needs


class _KernelLibrary(_Library):
    def _optimize_final_module(self) -> None:
        """Leave out Numba's first round, which prunes reference counts. Kernels have none."""
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _StepLibrary(_Library):
    def _optimize_final_module(self) -> None:
        """Leave it to the kernels that link this step in."""

    def _finalize_final_module(self) -> None:
        """Make machine code of the globals alone, since Numba writes to one of them."""
        self._finalized = True
        self._get_module_for_linking()  # keeps a copy for the callers
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()


class KernelCompiler(Compiler):
    """For a function that Python calls."""

    library_class: type[_Library] = _KernelLibrary

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        library.enable_object_caching()
        self.state.library = library
        with _without_garbage_collection():
            return super().compile_extra(function)


class StepCompiler(KernelCompiler):
    """For a function that only kernels call."""

    library_class = _StepLibrary


def _forbid_runtime_unrolling(module: ir.Module) -> None:
    """Mark each branch back to a loop's head. Our loops are short, so unrolling only slows them."""
    hint = module.add_metadata(["llvm.loop.unroll.runtime.disable"])
    for function in module.functions:
        earlier_blocks = set()
        for block in function.blocks:
            earlier_blocks.add(block)
            targets = [target for target in block.terminator.operands if type(target) is ir.Block]
            if not earlier_blocks.isdisjoint(targets):
                loop = ir.MDValue(module, [], name=str(len(module.metadata)))
                loop.operands = (loop, hint)  # LLVM knows a loop's node by its naming itself
                block.terminator.set_metadata("llvm.loop", loop)


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Numba makes millions of objects and keeps most, so searching them for garbage is wasted."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
