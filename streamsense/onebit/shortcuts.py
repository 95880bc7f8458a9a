"""Compilers that leave out the work which Numba does for any function, and which these kernels do not need.

Numba optimises every function and turns it into machine code, and does so again in each function that calls it. Here a
helper is only translated to LLVM's code and tidied. A kernel is then optimised once, with all its helpers in it.

This module is built on Numba's private names. `compiling` does without it if importing it fails, and a function on
which a shortcut fails is compiled again in Numba's own way.
"""

import contextlib
import gc
import logging
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.errors import TypingError

log = logging.getLogger(__name__)

# These passes fuse expressions of whole arrays, and inline closures and overloads, which LLVM does as well.
_NEEDLESS_PASSES = {"nopython_rewrites", "inline_closure_likes", "inline_overloads"}
_WRAPPER_PREFIX = "_ZN7cpython"  # of the function that unpacks a kernel's arguments from Python's objects

_REPLACED_METHODS = {"_optimize_functions", "_optimize_final_module", "_finalize_final_module", "codegen"}
if not _REPLACED_METHODS.issubset(dir(JITCodeLibrary)):
    raise ImportError("Numba's libraries of code have other methods than those that are replaced here.")


class _Library(JITCodeLibrary):
    """The LLVM code of one function, and of all that it calls."""

    def _optimize_functions(self, module: Any) -> None:
        """Shrink newly translated code with a few quick passes, before it is copied into each caller."""
        module.data_layout = self._codegen._data_layout
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._codegen._pass_builder())


class _KernelLibrary(_Library):
    """The code of a kernel, which becomes machine code."""

    def _optimize_final_module(self) -> None:
        """Optimise in full, without Numba's first round, which serves to remove reference counts."""
        for function in self._final_module.functions:
            if function.name.startswith(_WRAPPER_PREFIX):  # it is long, and does little but call Python
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _HelperLibrary(_Library):
    """The code of a helper, which is only ever linked into its callers."""

    def _optimize_final_module(self) -> None:
        """Leave the optimising to the kernel."""

    def _finalize_final_module(self) -> None:
        """Make no machine code."""
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        """Give Numba's answer for a function that Python cannot call."""
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return _WithoutMachineCode(self._codegen)


class _WithoutMachineCode:
    """Numba's code generator, as a helper's library shows it."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        """Do nothing, where Numba would write an address into the function's machine code."""


class _Compiler(Compiler):
    """Numba's compiler with fewer passes, and with another kind of library."""

    library_class: type[_Library]

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._plain = lambda: Compiler(*arguments, **keywords)

    def define_pipelines(self) -> list[Any]:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [(step, text) for step, text in pipeline.passes if step.name() not in _NEEDLESS_PASSES]
            pipeline.finalize()
        return pipelines

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        """Compile a function with the shortcuts, or without them if that fails."""
        try:
            self.state.library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            with _no_garbage_collection():
                return super().compile_extra(function)
        except TypingError:
            raise  # the fault is the function's, and Numba may go on to try other types
        except Exception as error:
            log.debug("Compiling %s without shortcuts, after %r.", function.__qualname__, error)
            return self._plain().compile_extra(function)


class KernelCompiler(_Compiler):
    """The `pipeline_class` of a function that Python calls."""

    library_class = _KernelLibrary


class HelperCompiler(_Compiler):
    """The `pipeline_class` of a function that only compiled code calls."""

    library_class = _HelperLibrary


@contextlib.contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Pause the collector. Compiling makes millions of objects, which it would search again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
