"""Publishes `counts/`, for a sensor or for `fuse`, while anyone asks for it."""

from collections.abc import Callable

from streamsense.stream.counting import Periods, Totals
from streamsense.stream.expiry import Now
from streamsense.stream.messages import encode, topic
from streamsense.stream.publisher import Publisher


class CountsSender:
    """Sends a counter's totals at the end of each period. Its owner feeds the counter while they are `wanted`.

    take:   gives the counter's totals, and empties it.
    header: gives the fields with which a message starts.
    """

    def __init__(
        self, publisher: Publisher, take: Callable[[], list[Totals]], header: Callable[[], tuple[int, str, str, str]]
    ) -> None:
        _, sensor, _, _ = header()
        self._topic = topic("counts", sensor)
        self._publisher = publisher
        self._take = take
        self._header = header
        self._periods = Periods(Now.read())

    @property
    def wanted(self) -> bool:
        return self._publisher.wants(self._topic)

    def send_if_due(self) -> None:
        """Call this at each turn of the loop, wanted or not."""
        if not self.wanted or self._periods.is_over(Now.read()):
            self.send()

    def send(self) -> None:
        """Send what has been counted, as is due before a run ends. If nobody wants it, it is dropped."""
        totals = self._take()
        now = Now.read()
        if self.wanted:
            self._publisher.send_all(map(encode, self._periods.close(self._header(), totals, now)))
        else:
            self._periods.restart(now)
