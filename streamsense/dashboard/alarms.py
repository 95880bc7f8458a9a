"""All that is wrong, for the top of the page. A sensor's trouble is told in the words of its own status."""

from collections.abc import Iterator

from streamsense.dashboard.alarm import Alarm, Level
from streamsense.dashboard.board import Board, Channel, Sensor
from streamsense.dashboard.link_alarms import link_alarms
from streamsense.stream.cures import INTENDED, PASSING, antenna_faults, cure_for
from streamsense.stream.expiry import Now
from streamsense.stream.messages import FLOOR_LOWERED, HEARD_SOMETHING, Fault, Notice, Status

_OF_THE_LINK = ("expired", "clock")  # the reasons that `link_alarms` explains
_GRACE = 2.0  # seconds that an unknown state waits for the status that explains it
_HOLDS_TO_SETTLE = 3  # after which, with _LEAST_SETTLING, a passing reason has stayed too long
_LEAST_SETTLING = 10.0  # seconds
_LONGEST_TEXT = 2000  # letters


def alarms(board: Board, now: Now) -> list[Alarm]:
    """Give every alarm, with the faults ahead of the warnings. Review the board first."""
    found = list(link_alarms(board, now))
    for _, sensor in sorted(board.sensors.items()):
        if sensor.is_heard(now) and not sensor.has_a_namesake(now):
            found += _sensor_alarms(sensor, now)
    return sorted(found, key=lambda alarm: alarm.level != "fault")


def _sensor_alarms(sensor: Sensor, now: Now) -> Iterator[Alarm]:
    channels = [channel for channel in sensor.channels.values() if not channel.state.is_uncovered]
    told: list[Fault | Notice] = []
    if sensor.status is not None:
        told = [*sensor.status.faults, *sensor.status.notices]
    for trouble in told + _untold(sensor.status, channels, told, now):
        title = f"{sensor.name}: {_headline(trouble, len(channels))}"
        yield Alarm(_level(trouble), trouble.reason, title, trouble.text[:_LONGEST_TEXT], sensor.name)


def _untold(status: Status | None, channels: list[Channel], told: list[Fault | Notice], now: Now) -> list[Fault]:
    """Give the faults that the sender does not explain: it is `fuse` or an older daemon, or it never settles."""
    explained = {number for trouble in told for number in trouble.channels}
    unknown: dict[str, list[int]] = {}  # the channels, by reason
    for channel in channels:
        reason = channel.reason
        if reason is None or reason in INTENDED or reason in _OF_THE_LINK or channel.state.channel in explained:
            continue
        if channel.since is not None and now.wall - channel.since >= _patience(reason, status):
            unknown.setdefault(reason, []).append(channel.state.channel)

    of_antennas = []
    if status is not None and not status.faults:
        of_antennas = antenna_faults(status.health, unknown.pop("bad_antenna", []))
    return [Fault(reason, None, numbers, cure_for(reason)) for reason, numbers in unknown.items()] + of_antennas


def _patience(reason: str, status: Status | None) -> float:
    """Give the seconds for which a channel may be unknown, and now for this reason, before that needs explaining."""
    if reason not in PASSING:
        return _GRACE
    hold = None if status is None else status.settings.wall_hold
    return _LEAST_SETTLING + _HOLDS_TO_SETTLE * (hold or 0)


def _level(trouble: Fault | Notice) -> Level:
    """A guard that hears something is doing its work, and a channel that has not settled is still being sensed."""
    if _is_lack_of_calibration(trouble):
        return "fault"
    if not trouble.channels or trouble.reason in HEARD_SOMETHING or trouble.reason in PASSING:
        return "warning"
    return "fault"


def _is_lack_of_calibration(trouble: Fault | Notice) -> bool:
    """Whether it is the notice of a lone antenna, which stands while its states change between occupied and unknown."""
    return isinstance(trouble, Notice) and trouble.reason == "uncalibrated"


def _headline(trouble: Fault | Notice, all_channels: int) -> str:
    """Say in a few words what a trouble does, with the reason as the log and the metrics give it."""
    if _is_lack_of_calibration(trouble):
        return "one antenna cannot say idle (uncalibrated)"
    if trouble.reason == FLOOR_LOWERED:
        return f"the receiver may be deaf ({FLOOR_LOWERED})"
    count = len(trouble.channels)
    if count == 0 and trouble.antenna is not None:
        return f"antenna {trouble.antenna} is {trouble.reason}"
    if count == 0 and trouble.reason == "overload":
        return "samples were dropped (overload)"
    if count == 0:
        return trouble.reason
    if count == 1:
        return f"channel {trouble.channels[0]} is unknown ({trouble.reason})"
    if count >= all_channels:
        return f"every channel is unknown ({trouble.reason})"
    return f"{count} of {all_channels} channels are unknown ({trouble.reason})"
