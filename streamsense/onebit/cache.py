"""The disk cache of compiled kernels. It is only ever a saving: whatever is wrong with it, they are compiled again.

Each entry is one file, named by its key and checked by its digest, because Numba hands damaged machine code to LLVM,
which aborts the process, and because two processes that share Numba's own index can overwrite each other's entries.

This module is built on Numba's private names. `compiling.kernel` does without it if importing or attaching it fails.
"""

import functools
import hashlib
import pickle
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, NullCache
from numba.core.serialize import dumps

_DIGEST_BYTES = hashlib.sha256().digest_size  # an entry is the digest of its payload, and then the payload
_KEY_DIGITS = 24


def attach_cache(compiled: Any, on_failure: Callable[[Exception], None]) -> None:
    """Give a function from `numba.njit` its cache. `on_failure` is called with the error if a later save fails."""
    if not isinstance(compiled._cache, NullCache):
        raise TypeError("Numba keeps a function's cache somewhere else.")
    compiled._cache = _Cache(compiled.py_func, on_failure)


class _Cache(NullCache):
    """One kernel's entries. Any other method that Numba calls is inherited, and does nothing."""

    def __init__(self, function: Callable[..., Any], on_failure: Callable[[Exception], None]) -> None:
        numbas_own = FunctionCache(function)
        self._folder = Path(numbas_own.cache_path)
        self._converter = numbas_own._impl  # between compiled code and what can be pickled
        self._source = Path(function.__code__.co_filename)
        self._on_failure = on_failure

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled code for these argument types, or None to have it compiled."""
        try:
            stored = self._path(signature, context).read_bytes()
            payload = stored[_DIGEST_BYTES:]
            if hashlib.sha256(payload).digest() != stored[:_DIGEST_BYTES]:
                return None
            return self._converter.rebuild(context, pickle.loads(payload))
        except Exception:
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store the compiled code for these argument types, or report why that failed."""
        try:
            payload = dumps(self._converter.reduce(compiled))
            path = self._path(signature, compiled.target_context)
            _write_at_once(path, hashlib.sha256(payload).digest() + payload)
        except Exception as error:
            self._on_failure(error)

    def _path(self, signature: Any, context: Any) -> Path:
        """Name the entry after everything that the machine code depends on."""
        processor = context.codegen().magic_tuple()
        folders = Path(__file__).parent, self._source.parent
        key = repr((signature, processor, numba.__version__, *map(_sources_digest, folders)))
        digits = hashlib.sha256(key.encode()).hexdigest()[:_KEY_DIGITS]
        return self._folder / f"{self._converter.filename_base}.{digits}.nbc"


@functools.cache
def _sources_digest(folder: Path) -> str:
    """Digest a folder's source. A kernel takes in code and constants from this package and its own, unseen by Numba."""
    files = sorted(folder.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _write_at_once(path: Path, content: bytes) -> None:
    """Write a file so that no other process can see a part of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
