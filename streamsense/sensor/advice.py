"""What the operator is told when a status or a tally shows trouble."""

import logging

from streamsense.occupancy.tally import Tally
from streamsense.stream.messages import Status

log = logging.getLogger(__name__)

_DOCTOR_AFTER = 5  # seconds
_NEARLY_ALL = 0.95  # of the windows


class Adviser:
    """Reviews a running sensor's statuses, and logs each trouble once, with its cure."""

    def __init__(self) -> None:
        self._excluded: set[int] = set()
        self._dropped = 0
        self._sent_to_doctor = False

    def review(self, status: Status, tally: Tally) -> None:
        self._review_antennas(status.health)
        if status.counters.dropped > self._dropped:
            log.warning(
                f"The detector cannot keep up: {status.counters.dropped} snapshots dropped so far. "
                "Use a longer --hop, a lower --rate or fewer antennas."
            )
        self._dropped = status.counters.dropped
        has_settled = status.uptime >= _DOCTOR_AFTER or not status.running
        if has_settled and not self._sent_to_doctor:
            self._sent_to_doctor = suggest_doctor(tally, status.settings.pfa, enough=20)

    def _review_antennas(self, health: dict[int, str]) -> None:
        excluded = {antenna for antenna, word in health.items() if word == "excluded"}
        for antenna in sorted(excluded - self._excluded):
            log.warning(f"Antenna {antenna} is left out, as its signs hardly change. Check its cable and gain.")
        for antenna in sorted(self._excluded - excluded):
            log.info(f"Antenna {antenna} is no longer left out.")
        self._excluded = excluded


def suggest_doctor(tally: Tally, pfa: float, enough: int) -> bool:
    """Point to `doctor` if there are `enough` windows and nearly all fired, or were blind. Return whether it did."""
    windows = tally.totals()["windows"]
    if windows < enough:
        return False
    if tally.occupied > _NEARLY_ALL * windows and pfa < 0.5:
        log.warning(
            "Nearly every window is occupied. If the channel should be quiet, the receiver may be hearing its own "
            "spurs: run `streamsense doctor` on this source."
        )
        return True
    if tally.reasons["bad_antenna"] > _NEARLY_ALL * windows:
        log.warning(
            "Nearly every window is unknown, as an antenna's signs hardly change: run `streamsense doctor` on it."
        )
        return True
    return False
