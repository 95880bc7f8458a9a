"""What is wrong between the dashboard and its sensors. No sensor can say this of itself."""

import logging
from collections.abc import Iterator

from streamsense.dashboard.alarm import Alarm
from streamsense.dashboard.board import MAX_CHANNELS, MAX_SENSORS, SILENCE, Board, Sensor
from streamsense.dashboard.contact import Contact, Speaker, Stage
from streamsense.stream.cures import CLOCK_CURE
from streamsense.stream.endpoints import is_local
from streamsense.stream.expiry import MAX_LEAD, Now
from streamsense.text import printable

_LATE_FOR = 1.0  # seconds of late messages that are more than one hold-up

# ZeroMQ gives an endpoint up for good after some failed greetings.
_THEN_RESTART = "Then start the dashboard again."

log = logging.getLogger(__name__)


def link_alarms(board: Board, now: Now) -> Iterator[Alarm]:
    """Yield an alarm for each endpoint without a sensor, and each sensor that is not heard or cannot be believed."""
    for contact in board.contacts:
        if not contact.speakers:
            yield from _vacancy(contact, now)
    for name, sensor in sorted(board.sensors.items()):
        places = [contact for contact in board.contacts if name in contact.speakers]
        if not places:
            continue
        if sensor.has_a_namesake(now):
            yield _clash(name, places)
        elif sensor.is_heard(now):
            yield from _doubts(sensor, places, now)
        else:
            yield _absence(sensor, places, now)
        yield from _lost_namesakes(sensor, places, now)
    if board.full:
        text = f"A dashboard shows {MAX_SENSORS} sensors and {MAX_CHANNELS} channels. Start another for more."
        yield Alarm("fault", "full", "Some sensors or channels are left out", text)


class AlarmLog:
    """Logs each alarm about a link when it comes, in the page's words."""

    def __init__(self) -> None:
        self._standing: set[tuple[str, str]] = set()

    def review(self, board: Board, now: Now) -> None:
        alarms = {(alarm.reason, alarm.title): alarm for alarm in link_alarms(board, now)}
        for key, alarm in alarms.items():
            if key not in self._standing:
                log.warning(printable(f"{alarm.title}. {alarm.text}"))
        self._standing = set(alarms)


def _vacancy(contact: Contact, now: Now) -> Iterator[Alarm]:
    """Explain an endpoint at which no sensor has ever been heard, once a sensor there would have spoken."""
    title = f"No sensor at {contact.endpoint}"
    obstacle = _obstacle(contact)
    if obstacle:
        yield Alarm("fault", "unreachable", title, obstacle)
    elif contact.stage is Stage.MUTE or now.monotonic - contact.since >= SILENCE:
        yield Alarm("fault", "vacant", title, _why_vacant(contact))


def _obstacle(contact: Contact) -> str | None:
    """Say what shuts the dashboard out of an endpoint at which something does answer, or None if nothing does."""
    if contact.stage is Stage.REFUSED:
        return (
            "The sensor refuses this dashboard's key. Put the dashboard's public key among the sensor's --allow, "
            f"and restart the sensor. {_THEN_RESTART}"
        )
    if contact.stage is Stage.HUNG_UP:
        if contact.has_keys:
            keys = "If it is a sensor, it has no keys, or --server-key is not its public key."
        else:
            keys = "If it is a sensor with keys, give the dashboard --key and --server-key."
        return (
            f"Something accepts the connection and then ends it. {keys} If it is a tunnel, start the sensor behind "
            "it. Otherwise give the endpoint of the sensor's --publish, and not that of --control or --http. "
            f"{_THEN_RESTART}"
        )
    if contact.unreadable:
        return (
            f"Its messages cannot be read ({contact.unreadable}). Check that it is a sensor, and of the same version "
            "as the dashboard."
        )
    return None


def _why_vacant(contact: Contact) -> str:
    if contact.stage in (Stage.GREETING, Stage.MUTE):
        return (
            "Something accepts the connection, but does not answer as a sensor does. Give the endpoint of the sensor's "
            "--publish, and not that of --http or of another program. If it is the sensor, it hangs: restart it."
        )
    if contact.stage is Stage.OPEN:
        return (
            "A ZeroMQ publisher answers, but sends no state or status. A sensor's first start can take a minute. If "
            "this lasts, give the endpoint of the sensor's --publish, and not that of --pmt or of its samples."
        )
    if is_local(contact.endpoint):
        return "Nothing answers there. Start `streamsense run`, and check that its --publish is this endpoint."
    return (
        "Nothing answers there. Check the host's name and the firewall, and that the sensor runs with a --publish "
        "that other machines can reach, such as tcp://*:5750."
    )


def _absence(sensor: Sensor, places: list[Contact], now: Now) -> Alarm:
    """Explain a sensor that was heard and no longer is, by what is now at the endpoint where it spoke last."""
    contact = max(places, key=lambda place: place.speakers[sensor.name].heard.monotonic)
    reason, happening, text = _what_became_of(sensor, contact, now)
    last_heard = contact.speakers[sensor.name].heard.wall
    return Alarm("fault", reason, f"{sensor.name} at {contact.endpoint} {happening}", text, sensor.name, last_heard)


def _what_became_of(sensor: Sensor, contact: Contact, now: Now) -> tuple[str, str, str]:
    """Give the reason, the end of the title, and the text."""
    successors = [name for name, each in contact.speakers.items() if name != sensor.name and _is_speaking(each, now)]
    if successors:
        text = f"{successors[-1]} speaks there now. If it was renamed, restart the dashboard to forget the old name."
        return "replaced", "is no longer heard", text
    obstacle = _obstacle(contact)
    if obstacle:
        return "unreachable", "cannot be reached", obstacle
    status = sensor.status
    if status is not None and not status.running:
        if status.reason == "failed":
            return "failed", "has failed", "It ended with an error. Mend what its log names, and start it again."
        if status.reason == "ended":
            text = "Its source or its --duration came to an end. Start it again, with --loop to repeat a recording."
            return "ended", "has finished", text
        return "stopped", "was stopped", "It was told to stop, and shut down cleanly. Start it again."
    if contact.stage is Stage.ABSENT:
        text = (
            "The connection ended with no last status, so it was killed, it crashed, or the network to it is down. "
            "Look in its log, and start it again."
        )
        return "gone", "is gone", text
    text = (
        "The connection is open, but nothing comes. It is starting again, it hangs, or its machine or the network is "
        "down. Check those, and restart it if this lasts."
    )
    return "silent", "is silent", text


def _clash(name: str, places: list[Contact]) -> Alarm:
    endpoints = " and ".join(place.endpoint for place in places)
    text = f"They are at {endpoints}, and their channels count as unknown. Give each its own --sensor."
    return Alarm("fault", "same_name", f"Two sensors are named {name}", text, name)


def _doubts(sensor: Sensor, places: list[Contact], now: Now) -> Iterator[Alarm]:
    """Explain why the states of a sensor that is heard are not believed, or why it is heard twice."""
    name = sensor.name
    speakers = {place.endpoint: place.speakers[name] for place in places if _is_speaking(place.speakers[name], now)}
    if not speakers:
        return
    endpoints = " and ".join(speakers)
    if len(speakers) > 1 and len({speaker.run for speaker in speakers.values()}) == 1:
        text = f"{endpoints} lead to the same sensor. Give the dashboard only one of them."
        yield Alarm("warning", "twice", f"{name} is heard twice", text, name)

    endpoint, speaker = next(iter(speakers.items()))
    if speaker.age < -MAX_LEAD:
        text = f"It is {-speaker.age:.1f} s ahead of the dashboard's, so its channels count as unknown. {CLOCK_CURE}"
        yield Alarm("fault", "clock", f"The clock of {name} at {endpoint} is ahead", text, name)
    elif speaker.late_since is not None and speaker.heard.monotonic - speaker.late_since >= _LATE_FOR:
        text = (
            f"They are {speaker.age:.1f} s old on arrival, and count as unknown when they expire. Either the sensor's "
            f"clock is behind the dashboard's, or the network is slow. {CLOCK_CURE}"
        )
        yield Alarm("fault", "late", f"The states of {name} at {endpoint} come late", text, name)


def _lost_namesakes(sensor: Sensor, places: list[Contact], now: Now) -> Iterator[Alarm]:
    """Explain each endpoint whose last sensor's name has since been heard elsewhere, which hides its absence."""
    latest = max(places, key=lambda place: place.speakers[sensor.name].heard.monotonic)
    for contact in places:
        last_name, speaker = next(reversed(contact.speakers.items()))
        if contact is latest or last_name != sensor.name:
            continue
        if speaker.has_ended:
            text = "It said that it was ending, and another of that name speaks on. Start it with its own --sensor."
            title = f"{sensor.name} at {contact.endpoint} has ended"
            yield Alarm("fault", "vacated", title, text, last_heard=speaker.heard.wall)
        elif not _is_speaking(speaker, now):
            text = _obstacle(contact) or _why_vacant(contact)
            yield Alarm("fault", "vacated", f"No sensor at {contact.endpoint}", text, last_heard=speaker.heard.wall)


def _is_speaking(speaker: Speaker, now: Now) -> bool:
    return now.monotonic - speaker.heard.monotonic < SILENCE
