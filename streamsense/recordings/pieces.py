"""Joins runs of samples that lie between the headers of a file, so that they read as one run of bytes."""

import bisect
import io
from array import array
from pathlib import Path


class Pieces:
    """Runs of bytes in a file, in the order in which they are joined. Each takes 16 bytes of memory.

    size: the number of bytes in all of them.
    """

    def __init__(self) -> None:
        self.size = 0
        self._offsets = array("q")  # where each starts in the file
        self._stops = array("q")  # where each stops once they are joined

    def add(self, offset: int, length: int) -> None:
        """Join on the `length` bytes that start at byte `offset` of the file."""
        self.size += length
        self._offsets.append(offset)
        self._stops.append(self.size)

    def locate(self, position: int) -> tuple[int, int]:
        """Where in the file a joined byte lies, and how many bytes its piece has from there on. Past the end, none."""
        index = bisect.bisect_right(self._stops, position)
        if index == len(self._stops):
            return 0, 0
        start = self._stops[index - 1] if index else 0
        return self._offsets[index] + position - start, self._stops[index] - position


class JoinedFile:
    """Reads a file as if it held only its pieces. A read stops short at the end of a piece."""

    def __init__(self, path: Path, pieces: Pieces) -> None:
        self._file = io.FileIO(path)
        self._pieces = pieces
        self._position = 0

    def seek(self, position: int) -> None:
        self._position = position

    def readinto(self, buffer: memoryview) -> int:
        offset, length = self._pieces.locate(self._position)
        self._file.seek(offset)
        count = self._file.readinto(buffer[:length]) or 0
        self._position += count
        return count

    def close(self) -> None:
        self._file.close()
