"""Writes a SigMF pair that can be read at every moment: a capture is on disk before its first sample is."""

import contextlib
import io
import json
import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamsense import __version__
from streamsense.blocks import Block
from streamsense.errors import InputError, RunError
from streamsense.files import NewFile, naming, partial_mark, replace_atomically
from streamsense.recordings import datatypes, leftovers
from streamsense.recordings.sigmf_meta import MAX_METADATA

_PAGE = 4096  # bytes. A write within one page happens whole or not at all, even under SIGKILL.
_MAX_LISTED = 64  # antennas in a message
_FULL = 0.9  # the share of MAX_METADATA that captures may take
_END = b'\n  ],\n  "annotations": []\n}\n'
_EXTENSION = {"name": "streamsense", "version": "1.1.0", "optional": True}


class _Metadata:
    """A file that is valid JSON throughout. Captures go into blank space, so each costs the same however many came."""

    def __init__(self, path: Path, header: dict[str, Any]) -> None:
        self._path = path
        self._entries: list[bytes] = []  # the text of each capture
        still_open = json.dumps({"global": header}, indent=2).removesuffix("\n}")
        self._head = (still_open + ',\n  "captures": [').encode()
        # The bytes of the file that are blank. There are none until the first capture makes the file.
        self._blank_start = 0
        self._blank_stop = 0

    def __len__(self) -> int:
        return len(self._entries)

    def add(self, capture: dict[str, Any]) -> None:
        """Append a capture, which is on disk when this returns."""
        separator = b",\n    " if self._entries else b"\n    "
        entry = separator + json.dumps(capture).encode()
        # An entry that would cross into another page starts on that page.
        last_byte = self._blank_start + len(entry) - 1
        offset = max(self._blank_start, last_byte // _PAGE * _PAGE)
        if offset + len(entry) <= self._blank_stop:
            self._write_in_place(entry, offset)
        else:
            self._rewrite_with(entry)
        self._entries.append(entry)

    def _write_in_place(self, entry: bytes, offset: int) -> None:
        with naming(self._path), io.FileIO(self._path, "r+") as file:
            os.pwrite(file.fileno(), entry, offset)
            os.fsync(file.fileno())
        self._blank_start = offset + len(entry)

    def _rewrite_with(self, entry: bytes) -> None:
        """Replace the file with one that has this entry too, and about as much blank space as text."""
        text = b"".join([self._head, *self._entries, entry])
        if len(text) > MAX_METADATA * _FULL:
            raise RunError(f"{self._path} is full, with {len(self._entries)} gaps and retunes. Start a new one.")
        blank_stop = min(2 * len(text), MAX_METADATA - len(_END))
        replace_atomically(self._path, text.ljust(blank_stop) + _END)
        self._blank_start = len(text)
        self._blank_stop = blank_stop

    def close(self, captures: int) -> None:
        """Keep that many captures, and remove the blank space. If the disk is full, the file is as good with it."""
        with contextlib.suppress(InputError, RunError):
            replace_atomically(self._path, b"".join([self._head, *self._entries[:captures], _END]))


class _Files(NamedTuple):
    metadata: _Metadata
    meta: NewFile  # which holds the place that `metadata` writes to
    data: NewFile


class Writer:
    """Writes blocks to a SigMF pair, from one thread at a time. `snapshots` counts those that it has written.

    It makes its files when the first samples come, so a source that never starts leaves nothing and replaces nothing.
    An old pair stays whole until `close`, and for good after `abandon`.

    use:   the source's antennas to keep, or None for all.
    force: whether to replace files that exist.
    """

    def __init__(self, meta: Path, data: Path, use: tuple[int, ...] | None, force: bool) -> None:
        self.snapshots = 0
        self._meta_path = meta
        self._data_path = data
        self._use = use
        self._force = force
        self._files: _Files | None = None
        self._last = Block.nothing()  # the last block with samples; only its length and its labels stay valid
        self._gap: str | None = None  # the latest reason for a gap since that block
        self._origin = 0  # the sample number at which core:global_index is 0
        # How much of each file belongs to blocks that were written whole.
        self._whole_bytes = 0
        self._whole_captures = 0

    def write(self, block: Block) -> None:
        """Append a block. If that fails, RunError says how much is kept, and `abandon` must still be called."""
        self._gap = block.gap or self._gap
        if not len(block.samples):
            return
        samples = self._samples(block)
        if self._files is None:
            self._files = self._create(block, samples)
        metadata, _, data = self._files
        self._check_unchanged(block)
        try:
            for capture in self._new_captures(block):
                metadata.add(capture)
            data.write(samples.reshape(-1).view(np.uint8))
        except (InputError, RunError) as error:
            raise RunError(f"{error} {self.kept()}") from None
        self._last = block
        self._gap = None
        self._whole_captures = len(metadata)
        self._whole_bytes += samples.nbytes
        self.snapshots += len(samples)

    def close(self) -> None:
        """End the recording, which takes the place of any old one unless it is empty."""
        if self._files is None or not self.snapshots:
            self.abandon()
            return
        _, meta, data = self._files
        with meta, data:
            self._trim(self._files)
            if data.is_draft:
                # Two files cannot be replaced at once. Stopped between them, the new samples must not pass for what
                # the old metadata describes, so that goes first.
                data.sync()
                with naming(meta.path):
                    meta.path.resolve().unlink(missing_ok=True)
            data.commit()
            meta.commit()

    def abandon(self) -> None:
        """End a recording that failed. Its whole blocks are kept where they are, and an empty one is removed."""
        if self._files is None:
            return
        _, meta, data = self._files
        if self.snapshots:
            with meta, data:
                self._trim(self._files)
        else:
            data.discard()
            meta.discard()

    def kept(self) -> str:
        """Give the sentence of an error that tells the user what is left."""
        files = (self._files.meta, self._files.data) if self._files else ()
        return leftovers.kept(self.snapshots, *files)

    def _trim(self, files: _Files) -> None:
        """Cut both files back to the last whole block."""
        with naming(self._data_path):
            files.data.truncate(self._whole_bytes)
        files.metadata.close(self._whole_captures)

    def _samples(self, block: Block) -> np.ndarray:
        """The block's samples as the file holds them: interleaved, of the chosen antennas, in a type that SigMF has."""
        applied = block.tuning.applied
        samples = np.asarray(block.samples)
        if applied.spur_filter or applied.is_split:
            raise InputError("This source is filtered or split already, which SigMF cannot say. Use --one-bit.")
        if not isinstance(block.samples, np.ndarray) and samples.dtype != np.int8:
            raise RunError(f"This source has unusable snapshots, which ci8 cannot mark: use --one-bit. {self.kept()}")
        if self._use:
            samples = samples.take(self._columns(block, self._use), axis=1)
        if datatypes.lookup(datatypes.sigmf_name(samples.dtype), "The source") is None:
            return np.ascontiguousarray(samples, "<f8")
        return np.ascontiguousarray(samples)

    def _columns(self, block: Block, antennas: tuple[int, ...]) -> list[int]:
        """Where the antennas with these numbers lie in the block."""
        held = block.tuning.applied.antennas or tuple(range(block.antennas))
        absent = set(antennas) - set(held)
        if absent:
            self._check_unchanged(block)  # if the source has lost antennas, that is the cause to report
            known = ",".join(map(str, held[:_MAX_LISTED]))
            raise InputError(f"--use-antennas names antenna {max(absent)}. Choose from the source's, {known}.")
        return [held.index(antenna) for antenna in antennas]

    def _check_unchanged(self, block: Block) -> None:
        """Refuse a block that differs from those already written in something that SigMF states only once."""
        if not self.snapshots:
            return
        before = _stated_once(self._last)
        for what, new in _stated_once(block).items():
            old = before[what]
            if old != new:
                raise RunError(
                    f"The source's {what} changed from {old} to {new}, and a SigMF recording has only one. "
                    f"{self.kept()} Start another recording for the rest."
                )

    def _create(self, block: Block, samples: np.ndarray) -> _Files:
        """Start the pair for the first block, of which `samples` is what will be written."""
        header = {
            "core:version": "1.2.0",
            "core:datatype": datatypes.sigmf_name(samples.dtype),
            "core:num_channels": samples.shape[1],
            "core:sample_rate": block.tuning.rate,
            "core:recorder": f"streamsense {__version__}",
            "core:extensions": [_EXTENSION],
        }
        has_old = os.path.exists(self._meta_path) or os.path.exists(self._data_path)
        mark = partial_mark() if has_old else None
        with contextlib.ExitStack() as undo:
            data = NewFile.growing(self._data_path, self._force, mark)
            undo.callback(data.discard)
            meta = NewFile.growing(self._meta_path, self._force, mark)
            undo.pop_all()
        leftovers.announce(meta, data)
        return _Files(_Metadata(meta.place, _without_none(header)), meta, data)

    def _new_captures(self, block: Block) -> list[dict[str, Any]]:
        """The captures that must be written ahead of a block. There are none if it continues the last one."""
        if not self.snapshots:
            return self._first_captures(block)
        last = self._last
        lost = block.first - (last.first + last.length)
        if self._gap:
            gap = self._gap
        elif block.tuning != last.tuning:
            gap = "retune"
        elif lost:
            gap = "lost_samples"
        else:
            return []
        if lost <= 0 and block.tuning.frequency == last.tuning.frequency:
            self._origin = block.first  # SigMF's one sign of a gap of unknown length: the count starts again
        return [self._capture(block, gap)]

    def _first_captures(self, block: Block) -> list[dict[str, Any]]:
        capture = self._capture(block, gap=None)
        if block.first == 0:
            return [capture]
        # A reader counts from the first capture, so an empty one at 0 keeps the samples' numbers.
        empty = _without_none(capture | {"core:global_index": 0, "core:datetime": None})
        return [empty, capture]

    def _capture(self, block: Block, gap: str | None) -> dict[str, Any]:
        """The capture that starts with this block."""
        tuning = block.tuning
        time = None
        if block.epoch is not None and tuning.rate:
            time = _iso_time(block.epoch + block.first / tuning.rate)
        capture = {
            "core:sample_start": self.snapshots,
            "core:global_index": block.first - self._origin,
            "core:frequency": tuning.frequency,
            "core:datetime": time,
            "streamsense:gain": tuning.gain,
            "streamsense:automatic_gain": tuning.automatic_gain or None,
            "streamsense:gap": gap,
        }
        return _without_none(capture)


def _stated_once(block: Block) -> dict[str, object]:
    """The properties of a block that cannot change within a recording, under the names that messages give them."""
    dtype = block.samples.dtype if isinstance(block.samples, np.ndarray) else None
    return {"rate": block.tuning.rate, "number of antennas": block.antennas, "sample type": dtype}


def _iso_time(unix_time: float) -> str:
    return datetime.fromtimestamp(unix_time, UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")


def _without_none(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}
