"""One entry in the list of what is wrong, at the top of the page."""

from typing import Literal, NamedTuple

Level = Literal["fault", "warning"]


class Alarm(NamedTuple):
    """What is wrong, where, and what cures it.

    level:      a fault means that something is not being sensed. With a warning, sensing goes on.
    reason:     one word for its kind.
    title:      a few words that name the sensor or the endpoint.
    text:       the cause and the cure.
    sensor:     the name of the sensor that it is about, if one is known.
    last_heard: the Unix time of that sensor's last message, if it is no longer heard.
    """

    level: Level
    reason: str
    title: str
    text: str
    sensor: str | None = None
    last_heard: float | None = None
