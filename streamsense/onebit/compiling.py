"""The `kernel` and `inline` decorators, which compile a function with Numba and release the GIL while it runs.

The disk cache, the shortcuts and some of the options are private to Numba, so a new version may rename them. Kernels
are then compiled at each start, or more slowly, and give the same results.
"""

import contextlib
import functools
import logging
from collections.abc import Callable, Iterator
from typing import Any

import numba
from numba.core import event

log = logging.getLogger(__name__)
notices = logging.getLogger(f"{__name__}.notices")  # says once that a start is slow because it compiles

_PUBLIC_OPTIONS = {"nogil": True, "error_model": "numpy"}
# Without Numba's runtime a kernel cannot allocate, and passing an array costs no atomic reference count.
_PRIVATE_KERNEL_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}
_PRIVATE_INLINE_OPTIONS = _PRIVATE_KERNEL_OPTIONS | {"no_cpython_wrapper": True}

_is_cached: dict[Any, bool] = {}  # by kernel: whether its machine code is kept on disk
_watchers: list[Callable[[], object]] = []


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, at its first call, and keep the machine code on disk if that can be."""
    private = _known(_PRIVATE_KERNEL_OPTIONS)
    compiled = numba.njit(**_PUBLIC_OPTIONS, **private, **_shortcuts("KernelCompiler"))(function)
    _is_cached[compiled] = False
    if private != _PRIVATE_KERNEL_OPTIONS:
        _warn_of_version()  # the cache cannot load code that needs Numba's runtime
        return compiled
    try:
        from streamsense.onebit.cache import attach_cache  # here, because its imports from Numba may fail

        attach_cache(compiled, on_failure=_warn_uncached)
        _is_cached[compiled] = True
    except Exception as error:
        _warn_uncached(error)
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. Its code becomes part of theirs, so a call costs nothing."""
    private = _known(_PRIVATE_INLINE_OPTIONS)
    return numba.njit(**_PUBLIC_OPTIONS, **private, **_shortcuts("HelperCompiler"), forceinline=True)(function)


@contextlib.contextmanager
def watching_compilations(watcher: Callable[[], object]) -> Iterator[None]:
    """Within the context, call `watcher` whenever a kernel that the cache will keep is about to be compiled."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


class _Listener(event.Listener):
    """Hears from Numba of each function that it compiles. It hears nothing of one that is loaded from the cache."""

    def on_start(self, compilation: Any) -> None:
        function = compilation.data["dispatcher"]
        if function not in _is_cached:
            return
        if not _is_cached[function]:
            notices.info("Compiling for this processor.")
            return
        notices.info("Compiling for this processor. Later starts will be quick.")
        for watcher in _watchers:
            watcher()

    def on_end(self, compilation: Any) -> None:
        """Do nothing."""


class _FirstOnly(logging.Filter):
    """Lets one record pass, whether it is this process's own or a survey's worker has sent it."""

    _any_passed = False

    def filter(self, record: logging.LogRecord) -> bool:
        is_first = not self._any_passed
        self._any_passed = True
        return is_first


event.register("numba:compile", _Listener())
notices.addFilter(_FirstOnly())


@functools.cache
def _shortcuts(compiler: str) -> dict[str, Any]:
    """Give the option that chooses a compiler of `shortcuts` by its name, or no option if this Numba cannot have it."""
    try:
        from streamsense.onebit import shortcuts  # here, because its imports from Numba may fail
    except Exception:
        return {}
    return {"pipeline_class": getattr(shortcuts, compiler)}


def _known(options: dict[str, bool]) -> dict[str, bool]:
    """Leave out the options that this Numba does not know, since it would refuse them at a kernel's first call."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def _warn_uncached(error: Exception) -> None:
    """Say why there is no cache. Numba raises RuntimeError when it finds no folder that it can write to."""
    if isinstance(error, OSError | RuntimeError):
        _warn_of_folder()
    else:
        _warn_of_version()


@functools.cache
def _warn_of_folder() -> None:
    log.warning("Compiled code cannot be saved, so each start is slower. Set NUMBA_CACHE_DIR to a writable folder.")


@functools.cache
def _warn_of_version() -> None:
    log.warning(
        "Compiled code cannot be saved with Numba %s, so each start is slower. Upgrade streamsense, or install an "
        "earlier Numba.",
        numba.__version__,
    )
