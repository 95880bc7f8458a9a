"""Writing a SigMF pair that can be read at every moment: a capture is on disk before its first sample is."""

import contextlib
import io
import json
import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from streamsense import __version__
from streamsense.blocks import Block
from streamsense.errors import InputError, RunError
from streamsense.files import replace_atomically
from streamsense.recordings import datatypes
from streamsense.recordings.sigmf_meta import MAX_METADATA

_PAGE = 4096  # bytes. A write within one page happens whole or not at all, even under SIGKILL.
_END = b'\n  ],\n  "annotations": []\n}\n'
_EXTENSION = {"name": "streamsense", "version": "1.0.0", "optional": True}


class _Metadata:
    """A file that is valid JSON throughout. Captures go into blank space, so each costs the same however many came."""

    def __init__(self, path: Path, header: dict[str, Any]) -> None:
        self._path, self._captures = path, list[bytes]()
        self._head = (json.dumps({"global": header}, indent=2)[:-2] + ',\n  "captures": [').encode()
        self._at = self._limit = 0  # the blank space

    def add(self, capture: dict[str, Any]) -> None:
        entry = b"," * bool(self._captures) + b"\n    " + json.dumps(capture).encode()
        at = max(self._at, (self._at + len(entry) - 1) // _PAGE * _PAGE)
        if at + len(entry) <= self._limit:
            with io.FileIO(self._path, "r+") as file:
                os.pwrite(file.fileno(), entry, at)
                os.fsync(file.fileno())
            self._at = at + len(entry)
        else:
            text = b"".join([self._head, *self._captures, entry])
            if len(text) > MAX_METADATA * 0.9:
                raise RunError(f"{self._path} is full, with {len(self._captures)} gaps and retunes. Start a new one.")
            limit = min(2 * len(text), MAX_METADATA - len(_END))
            replace_atomically(self._path, text.ljust(limit) + _END)
            self._at, self._limit = len(text), limit
        self._captures.append(entry)

    def __len__(self) -> int:
        return len(self._captures)

    def close(self, captures: int) -> None:
        """Keep that many, and remove the blank space. If the disk is full, the file is as good with it."""
        with contextlib.suppress(InputError):
            replace_atomically(self._path, b"".join([self._head, *self._captures[:captures], _END]))


class Writer:
    """Makes its files when the first samples come, so a source that never starts leaves nothing and replaces nothing.

    use: the source's antennas to keep, or None for all.
    """

    def __init__(self, meta: Path, data: Path, use: tuple[int, ...] | None, force: bool) -> None:
        self._meta_path, self._data_path, self._use, self._force = meta, data, use, force
        self._files: tuple[_Metadata, io.FileIO] | None = None
        self._last = Block.nothing()  # with samples; only its length and its labels stay valid
        self._gap: str | None = None
        self._origin = 0  # the sample number at which core:global_index is 0
        self._bytes = self._captures = 0  # that are complete
        self.snapshots = 0

    def write(self, block: Block) -> None:
        self._gap = block.gap or self._gap
        if not len(block.samples):
            return
        samples = self._samples(block)
        try:
            metadata, data = self._files or self._create(block, samples)
            self._check(block)
            for capture in self._new_captures(block):
                metadata.add(capture)
            rest = samples.reshape(-1).view(np.uint8).data
            while rest:
                rest = rest[data.write(rest) :]
        except (OSError, InputError) as error:
            cause = f"Writing {self._data_path} failed: {error.strerror}." if isinstance(error, OSError) else error
            raise RunError(f"{cause} {self._kept()}") from None
        self._last, self._gap, self._captures = block, None, len(metadata)
        self.snapshots, self._bytes = self.snapshots + len(samples), self._bytes + samples.nbytes

    def close(self) -> None:
        """Cut both files back to the last whole block."""
        if self._files is None:
            return
        (metadata, data), self._files = self._files, None
        with data:
            data.truncate(self._bytes)
        if self.snapshots:
            metadata.close(self._captures)
        else:
            self._data_path.unlink()
            self._meta_path.unlink(missing_ok=True)

    def _kept(self) -> str:
        return f"The first {self.snapshots} snapshots are kept." if self.snapshots else "Nothing was recorded."

    def _samples(self, block: Block) -> np.ndarray:
        """Interleaved, and of the chosen antennas."""
        applied, samples = block.tuning.applied, np.asarray(block.samples)
        if applied.spur_filter or applied.split > 1:
            raise InputError("This source is filtered or split already, which SigMF cannot say. Use --one-bit.")
        if not isinstance(block.samples, np.ndarray) and samples.dtype != np.int8:
            raise RunError(f"This source has unusable snapshots, which ci8 cannot mark: use --one-bit. {self._kept()}")
        if self._use:
            held = applied.antennas or tuple(range(block.antennas))
            if absent := set(self._use) - set(held):
                self._check(block)
                known = ",".join(map(str, held[:64]))
                raise InputError(f"--use-antennas names antenna {max(absent)}. Choose from the source's, {known}.")
            samples = samples.take([held.index(antenna) for antenna in self._use], axis=1)
        named = datatypes.lookup(datatypes.sigmf_name(samples.dtype), "The source") is not None
        return np.ascontiguousarray(samples, None if named else "<f8")

    def _check(self, block: Block) -> None:
        def shape(each: Block) -> dict[str, object]:
            dtype = getattr(each.samples, "dtype", None)
            return {"rate": each.tuning.rate, "number of antennas": each.antennas, "sample type": dtype}

        for (what, old), new in zip(shape(self._last).items(), shape(block).values(), strict=True):
            if self.snapshots and old != new:
                raise RunError(
                    f"The source's {what} changed from {old} to {new}, and a SigMF recording has only one. "
                    f"{self._kept()} Start another recording for the rest."
                )

    def _create(self, block: Block, samples: np.ndarray) -> tuple[_Metadata, io.FileIO]:
        header = {
            "core:version": "1.2.0",
            "core:datatype": datatypes.sigmf_name(samples.dtype),
            "core:num_channels": samples.shape[1],
            "core:sample_rate": block.tuning.rate,
            "core:recorder": f"streamsense {__version__}",
            "core:extensions": [_EXTENSION],
        }
        if self._force:
            self._data_path.unlink(missing_ok=True)
            self._meta_path.unlink(missing_ok=True)
        self._files = _Metadata(self._meta_path, _stated(header)), io.FileIO(self._data_path, "x")
        return self._files

    def _new_captures(self, block: Block) -> list[dict[str, Any]]:
        last, tuning, gap = self._last, block.tuning, None
        if self.snapshots:
            lost = block.first - (last.first + last.length)
            if not (gap := self._gap or ("retune" if tuning != last.tuning else "lost_samples" if lost else None)):
                return []
            if lost <= 0 and tuning.frequency == last.tuning.frequency:
                self._origin = block.first  # SigMF's one sign of a gap of unknown length: the count starts again
        time = None if block.epoch is None or not tuning.rate else block.epoch + block.first / tuning.rate
        capture = {
            "core:sample_start": self.snapshots,
            "core:global_index": block.first - self._origin,
            "core:frequency": tuning.frequency,
            "core:datetime": None if time is None else _iso(time),
            "streamsense:gain": tuning.gain,
            "streamsense:gap": gap,
        }
        if block.first and not self.snapshots:  # numbers count from the first capture, so an empty one keeps them
            return [_stated(capture | {"core:global_index": 0, "core:datetime": None}), _stated(capture)]
        return [_stated(capture)]


def _iso(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")


def _stated(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}
