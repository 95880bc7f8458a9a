"""Follows the time stamps in a KiwiSDR's WAV file, where a "kiwi" chunk comes ahead of each "data" chunk.

A stamp is the GPS time of the week at the first snapshot that follows it. The week itself is only in the file's name.
"""

import re
import struct
from datetime import datetime
from pathlib import Path

_STAMP = struct.Struct("<2xII")  # seconds, nanoseconds
_WEEK = 7 * 86400  # seconds
_GPS_ZERO = 315964800 - 18  # 6 January 1980 in Unix time, less the leap seconds by which GPS has led UTC since 2017
_NAMED_TIME = re.compile(r"\d{8}T\d{6}Z")
_MAX_FROM_NAMED = 3600  # seconds between a stamp and the time in the name, beyond which one of them is wrong

_STALE_STAMPS = 2  # at the start of a recording, which the maker's own reader does not trust either
_JITTER = 1e-3  # seconds
_RATE_ERROR = 2e-4  # the header has a round rate, such as 12000 for 12001.1


class Clock:
    """Takes a file's stamps in order, and finds the losses between them.

    start: the GPS time of the week at snapshot 0, in seconds, or None until a stamp that is trusted has shown it.
    """

    def __init__(self, rate: float) -> None:
        self.start: float | None = None
        self._rate = rate
        self._stamps = 0
        self._time: float | None = None  # of the last stamp that gave one
        self._number = 0  # of its snapshot

    def lost_before(self, chunk: bytes, number: int) -> int | None:
        """How many snapshots a stamp shows to be lost, or None if there is no gap. A gap of unknown size gives 0.

        number: that of the stamp's snapshot, if none was lost.
        """
        seconds, nanoseconds = _STAMP.unpack_from(chunk)
        time = seconds + nanoseconds / 1e9
        self._stamps += 1
        if time in (0, self._time):  # the receiver has no GPS time
            return None
        lost = None
        if self._time is not None:
            lost = self._lost(_within_half_a_week(time - self._time), number - self._number)
        self._time = time
        self._number = number + (lost or 0)
        if self.start is None and self._stamps > _STALE_STAMPS:
            self.start = time - self._number / self._rate
        return lost

    def _lost(self, seconds: float, snapshots: int) -> int | None:
        """What `lost_before` gives for two stamps that are that many seconds and stored snapshots apart."""
        late = seconds * self._rate - snapshots
        drift = _RATE_ERROR * abs(seconds) * self._rate
        if abs(late) <= _JITTER * self._rate + drift:
            return None
        if late < 0 or self.start is None:
            return 0
        # The receiver loses whole chunks, which tells the count more exactly than its round rate does.
        whole_chunks = round(late / max(1, snapshots)) * snapshots
        return whole_chunks if abs(late - whole_chunks) <= drift + 1 else round(late)

    def epoch(self, path: Path) -> float | None:
        """The Unix time of snapshot 0, if the file's name has a time such as 20240501T120000Z that the stamps fit."""
        match = _NAMED_TIME.search(path.name)
        if self.start is None or match is None:
            return None
        try:
            named = datetime.fromisoformat(match.group()).timestamp()
        except ValueError:
            return None
        later = _within_half_a_week(_GPS_ZERO + self.start - named)
        return named + later if abs(later) < _MAX_FROM_NAMED else None


def _within_half_a_week(seconds: float) -> float:
    return (seconds + _WEEK / 2) % _WEEK - _WEEK / 2
