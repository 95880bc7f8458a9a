"""What the operator is told when a status or a tally shows trouble."""

import logging
import math

from streamsense.occupancy.tally import Tally
from streamsense.sensor.notices import Cause, Causes
from streamsense.stream.messages import FLOOR_LOWERED, Fault, Notice, Status

log = logging.getLogger(__name__)

_DOCTOR_AFTER = 5  # seconds
_NEARLY_ALL = 0.95  # of the windows
_MANY = 0.1  # of the windows
_NOTICE_AGAIN_AFTER = 600  # seconds without it
_CHANNELS_IN_A_LINE = 8
_LOGGED_WHERE_FOUND = ("disconnected", "behind", "unsupported", "excluded", FLOOR_LOWERED)


class Adviser:
    """Reviews a running sensor's statuses, and logs each trouble once, with its cure."""

    def __init__(self) -> None:
        self._excluded: set[int] = set()
        self._dropped = 0
        self._faults: set[Cause] = set()  # those of the last status
        self._sent_to_doctor = False
        self._last_noticed: dict[Cause, float] = {}  # the uptime at which each was last in a status

    def review(self, status: Status, tally: Tally) -> None:
        self._review_antennas(status)
        self._review_notices(status)
        self._review_faults(status)
        has_settled = status.uptime >= _DOCTOR_AFTER or not status.running
        if has_settled and not self._sent_to_doctor:
            self._sent_to_doctor = suggest_doctor(tally, status.settings.pfa, enough=20)

    def _review_notices(self, status: Status) -> None:
        for notice in status.notices:
            if notice.reason not in _LOGGED_WHERE_FOUND and self._is_news(notice, status.uptime):
                log.warning(_line(notice))

    def _review_faults(self, status: Status) -> None:
        """Log dropped snapshots whenever there are more, and any other fault once two statuses in a row have it."""
        for fault in status.faults:
            has_lasted = Cause(fault.reason, fault.antenna) in self._faults
            if fault.reason == "overload":
                if status.counters.dropped > self._dropped:
                    log.warning(fault.text)
            elif fault.reason not in _LOGGED_WHERE_FOUND and has_lasted and self._is_news(fault, status.uptime):
                log.warning(_line(fault))
        self._dropped = status.counters.dropped
        self._faults = {Cause(fault.reason, fault.antenna) for fault in status.faults}

    def _is_news(self, trouble: Notice | Fault, uptime: float) -> bool:
        """Note a trouble, and say whether it is new. One that has only just gone is not: a radar would fill the log."""
        cause = Cause(trouble.reason, trouble.antenna)
        last_noticed = self._last_noticed.get(cause, -math.inf)
        self._last_noticed[cause] = uptime
        return uptime - last_noticed > _NOTICE_AGAIN_AFTER

    def _review_antennas(self, status: Status) -> None:
        health = status.health
        excluded = {antenna for antenna, word in health.items() if word == "excluded"}
        excluded |= {antenna for antenna in self._excluded if health.get(antenna) == "unchecked"}  # no news of these
        for fault in status.faults:
            if fault.reason == "excluded" and fault.antenna not in self._excluded:
                log.warning(fault.text)
        for antenna in sorted(self._excluded - excluded):
            log.info(f"Antenna {antenna} is no longer left out.")
        self._excluded = excluded


def _line(trouble: Notice | Fault) -> str:
    """Give a trouble's text, after the channels that it keeps unknown."""
    if not trouble.channels:
        return trouble.text
    channels = ",".join(map(str, trouble.channels[:_CHANNELS_IN_A_LINE]))
    more = " and others" if len(trouble.channels) > _CHANNELS_IN_A_LINE else ""
    return f"Unknown ({trouble.reason}) in channel {channels}{more}. {trouble.text}"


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


def explain_vetoes(causes: Causes, tally: Tally) -> None:
    """Log the cause and the cure of each guard that has vetoed many windows."""
    windows = tally.totals()["windows"]
    for cause, vetoed in causes.weightiest():
        if vetoed > _MANY * windows or cause.reason == "uncalibrated":
            log.warning(f"{vetoed} of {windows} windows are unknown ({cause.reason}). {causes.explain(cause)}")
