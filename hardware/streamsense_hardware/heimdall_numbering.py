"""Numbers Heimdall's frames by when they were on the air, and not by when they came, so that a late one shows."""

import logging
import time

from streamsense.recordings.heimdall_header import Header

log = logging.getLogger(__name__)

_INDEX_WRAP = 2**32  # where a header's count of frames starts again
_MAX_SKIPPED_FRAMES = 2**16  # a longer jump of the count is a restart, and says nothing of how much was lost
_STAMP_ERROR_SECONDS = 0.1  # by which the time between two stamps may be off


class Numbering:
    """Follows the frames that are used of one connection. It belongs to the receiver's thread."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._began_at = time.monotonic()
        self._last: Header | None = None
        self._next = 0  # the number of the snapshot after that frame
        self._warned = False

    def place(self, header: Header, gap: str | None) -> tuple[int, str | None]:
        """Give the number of a frame's first snapshot, and why it does not continue the last frame, or None.

        gap: why frames since the last were not used, if there were any.
        """
        first = self._next
        last = self._last
        if last is not None:
            if not gap and (header.antennas, header.tuning) != (last.antennas, last.tuning):
                gap = "retune"
            if gap:
                first += self._lost_by_stamps(last, header)
            elif _skipped(last, header):
                gap = "lost_samples"
                first += self._lost_in_skip(last, header)
                self._warn_of_skip(header)
        self._last = header
        self._next = first + header.snapshots
        return first, gap

    def _lost_in_skip(self, last: Header, header: Header) -> int:
        """Give the snapshots in the frames that were skipped, or 0 if that is unknown.

        Their count is exact, unless the stamps show that some had another length, as those of a calibration do.
        """
        by_stamps = self._lost_by_stamps(last, header)
        skipped = _skipped(last, header)
        if skipped > _MAX_SKIPPED_FRAMES or header.snapshots != last.snapshots:
            return by_stamps
        by_count = skipped * header.snapshots
        if by_stamps and abs(by_stamps - by_count) > _STAMP_ERROR_SECONDS * (header.tuning.rate or 0):
            return by_stamps
        return by_count

    def _lost_by_stamps(self, last: Header, header: Header) -> int:
        """Give roughly the snapshots between two frames, or 0 if their stamps show a step of the host's clock."""
        between_ends = header.stamp - last.stamp
        longest_possible = time.monotonic() - self._began_at + header.seconds + _STAMP_ERROR_SECONDS
        if not 0 < between_ends <= longest_possible:
            return 0
        # A gap without a jump would count as one of unknown size.
        return max(1, round(between_ends * (header.tuning.rate or 0)) - header.snapshots)

    def _warn_of_skip(self, header: Header) -> None:
        if not self._warned:
            self._warned = True
            megabits = 8 * header.payload_bytes / header.seconds / 1e6
            log.warning(
                f"{self._name} skipped frames, as they were not fetched in time. They need {megabits:.3g} Mbit/s. "
                "Run streamsense on Heimdall's own host or over a faster link, or raise decimation_ratio and lower "
                "cpi_size by the same factor in its daq_chain_config.ini."
            )


def _skipped(last: Header, header: Header) -> int:
    return (header.index - last.index - 1) % _INDEX_WRAP
