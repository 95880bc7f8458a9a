"""What the operator is told when a status shows trouble."""

import logging

from streamsense.occupancy.tally import Tally
from streamsense.stream.messages import Status

log = logging.getLogger(__name__)

_DOCTOR_AFTER = 5  # seconds


class Adviser:
    def __init__(self) -> None:
        self._excluded: set[int] = set()
        self._dropped, self._sent_to_doctor = 0, False

    def review(self, status: Status, tally: Tally) -> None:
        excluded = {antenna for antenna, health in status.health.items() if health == "excluded"}
        for antenna in sorted(excluded - self._excluded):
            log.warning(f"Antenna {antenna} is left out, as its signs hardly change. Check its cable and gain.")
        for antenna in sorted(self._excluded - excluded):
            log.info(f"Antenna {antenna} is no longer left out.")
        if status.counters.dropped > self._dropped:
            log.warning(
                f"The detector cannot keep up: {status.counters.dropped} snapshots dropped so far. "
                "Use a longer --hop, a lower --rate or fewer antennas."
            )
        self._excluded, self._dropped = excluded, status.counters.dropped
        if not self._sent_to_doctor and (status.uptime >= _DOCTOR_AFTER or not status.running):
            self._sent_to_doctor = suggest_doctor(tally, status.settings.pfa, enough=20)


def suggest_doctor(tally: Tally, pfa: float, enough: int) -> bool:
    """Point to `doctor` if there are `enough` windows and nearly all fired, or were blind. Returns whether it did."""
    windows = tally.totals()["windows"]
    fired, blind = tally.occupied > 0.95 * windows and pfa < 0.5, tally.reasons["bad_antenna"] > 0.95 * windows
    if windows < enough or not (fired or blind):
        return False
    log.warning(
        "Nearly every window is occupied. If the channel should be quiet, the receiver may be hearing its own spurs: "
        "run `streamsense doctor` on this source."
        if fired
        else "Nearly every window is unknown, as an antenna's signs hardly change: run `streamsense doctor` on it."
    )
    return True
