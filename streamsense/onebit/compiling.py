"""The `kernel` decorator: Numba with the GIL released, and a disk cache that may be damaged or unwritable."""

import contextlib
import functools
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

log = logging.getLogger(__name__)

# Without Numba's runtime a kernel cannot allocate, and passing an array costs no atomic reference count.
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


@functools.cache
def _sources_digest() -> str:
    """Of the files whose code and constants kernels take in, which Numba would not watch."""
    files = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


@functools.cache
def _warn_uncached() -> None:
    log.warning("Compiled code cannot be saved, so each start is slower. Set NUMBA_CACHE_DIR to a writable folder.")


class _Cache(FunctionCache):
    """A cache is only ever a saving: whatever is wrong with it, compile again.

    Each entry is one file, named by its key and checked by its digest, because Numba hands damaged machine code to
    LLVM, which aborts the process, and because two processes that share its index can overwrite each other's entries.
    """

    def _path(self, signature: Any, context: Any) -> Path:
        own = Path(self._py_func.__code__.co_filename).read_bytes()
        key = repr((signature, context.codegen().magic_tuple(), numba.__version__, _sources_digest(), own))
        return Path(self.cache_path, f"{self._impl.filename_base}.{hashlib.sha256(key.encode()).hexdigest()[:24]}.nbc")

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            stored = self._path(signature, context).read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                return self._impl.rebuild(context, numba.core.serialize.pickle.loads(stored[32:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        payload = numba.core.serialize.dumps(self._impl.reduce(compiled))
        path = self._path(signature, compiled.target_context)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with self._cache_file._open_for_write(str(path)) as file:
                file.write(hashlib.sha256(payload).digest() + payload)
        except OSError:
            _warn_uncached()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    compiled = numba.njit(**_OPTIONS)(function)
    try:
        compiled._cache = _Cache(function)
    except (RuntimeError, OSError):
        _warn_uncached()
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(**_OPTIONS, forceinline=True, no_cpython_wrapper=True)(function)
