"""The life of a fusing sensor: its sockets, and the loop that carries messages into a `Fuser` and out of it."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterable, Sequence

from streamsense.daemon.counts import CountsSender
from streamsense.daemon.systemd import Supervisor
from streamsense.errors import InputError
from streamsense.fusion.fuser import Fuser
from streamsense.fusion.gathering import MAX_SENSORS
from streamsense.settings import Settings
from streamsense.stream.counting import DecisionCounter
from streamsense.stream.endpoints import in_full
from streamsense.stream.expiry import Now
from streamsense.stream.identity import STATE_PERIOD
from streamsense.stream.messages import Decision, Message, State, Status, encode
from streamsense.stream.publisher import Publisher
from streamsense.stream.security import server_keys
from streamsense.stream.subscriber import Subscription, add_sensor, subscribe

log = logging.getLogger(__name__)

_TICK = 0.01  # seconds of waiting for a message, at most
_MAX_DRAIN = 0.2  # seconds of reading before slots are closed, even if more is waiting
_STATUS_PERIOD = 1.0  # seconds

Show = Callable[[Status, list[State]], str]


def fuse(
    endpoints: Sequence[str],
    server_key_files: Sequence[str],
    settings: Settings,
    stop: threading.Event,
    show: Show,
) -> None:
    """Fuse the sensors at these endpoints and publish the result, in the calling thread, until `stop` is set.

    server_key_files: the sensors' public keys: none, one for all, or one for each.
    show:             is given each status with the newest states, and returns a line for the service manager.
    """
    sensors = _key_file_by_endpoint(endpoints, server_key_files)
    if len(sensors) > MAX_SENSORS:
        raise InputError(f"One fuse takes up to {MAX_SENSORS} endpoints. Fuse them in groups, and then fuse those.")
    if in_full(settings.publish, "--publish") in sensors:
        raise InputError(f"--publish {settings.publish} is one of the sensors' endpoints. Choose another.")

    # With --server-key, --key is for the sensors' side. It secures our own side as well only if there is an --allow.
    client_key = settings.key if server_key_files else None
    own_keys = None
    if settings.allow or not server_key_files:
        own_keys = server_keys(settings.key, settings.allow)

    first, *others = sensors
    with (
        Publisher(settings.publish, keys=own_keys) as publisher,
        subscribe(first, ["state", "summary"], key=client_key, server_key=sensors[first]) as subscription,
    ):
        for endpoint in others:
            add_sensor(subscription, endpoint, client_key, sensors[endpoint])
        _Loop(subscription, publisher, settings, f"{len(sensors)} endpoints", show).run(stop)


def _key_file_by_endpoint(endpoints: Sequence[str], key_files: Sequence[str]) -> dict[str, str | None]:
    """Each sensor's public key file, or None, by its endpoint in full. An endpoint given twice counts once."""
    files: Sequence[str | None]
    if not key_files:
        files = [None] * len(endpoints)
    elif len(key_files) == 1:
        files = list(key_files) * len(endpoints)
    elif len(key_files) == len(endpoints):
        files = key_files
    else:
        raise InputError("Give --server-key once for all the endpoints, or once for each of them, in their order.")
    return {in_full(endpoint, "An endpoint"): file for endpoint, file in zip(endpoints, files, strict=True)}


class _Loop:
    """Reads the sensors, closes slots, repeats the states and reports, in turn. `source` describes the inputs."""

    def __init__(
        self, subscription: Subscription, publisher: Publisher, settings: Settings, source: str, show: Show
    ) -> None:
        self._subscription = subscription
        self._publisher = publisher
        self._settings = settings
        self._source = source
        self._show = show
        self._fuser = Fuser(settings, Now.read())
        self._counter = DecisionCounter()
        self._counts = self._counts_of_a_run()
        self._supervisor = Supervisor()
        self._states: list[State] = []  # as last repeated
        self._repeated = -math.inf  # on the monotonic clock
        self._reported = time.monotonic()

    def run(self, stop: threading.Event) -> None:
        """Go on until `stop` is set. However the run ends, every channel is last published as unknown."""
        log.info(f"Fusing {self._source}; publishing on {self._publisher.endpoint}.")
        self._supervisor.tell("READY=1")
        ending = "failed"
        try:
            while not stop.is_set():
                self._step()
            ending = "stopped"
        finally:
            self._supervisor.tell("STOPPING=1")
            self._publish(self._fuser.states(Now.read(), ending=True))
            self._counts.send()
            self._publish([self._fuser.status(self._source, Now.read(), ending)])

    def _step(self) -> None:
        self._read()
        now = Now.read()
        closed = self._fuser.advance(now)
        self._publish(closed)
        self._count(closed)
        new_subscriptions = self._publisher.poll()
        if new_subscriptions or now.monotonic - self._repeated >= STATE_PERIOD:
            self._repeat_states(now)
        if now.monotonic - self._reported >= _STATUS_PERIOD:
            self._report(now)
            self._start_again_if_spent(now)
        self._supervisor.alive()

    def _read(self) -> None:
        """Wait briefly for a message, and then take in all that waits, for up to _MAX_DRAIN."""
        message = self._subscription.receive(_TICK)
        deadline = time.monotonic() + _MAX_DRAIN
        while message is not None:
            now = Now.read()
            self._publish(self._fuser.take(message, now))
            if now.monotonic >= deadline:
                return
            message = self._subscription.receive(0)

    def _counts_of_a_run(self) -> CountsSender:
        return CountsSender(self._publisher, self._counter.take, lambda: self._fuser.header(Now.read()))

    def _count(self, messages: list[Message]) -> None:
        """Count the decisions among these messages, and send the counts if it is time."""
        if self._counts.wanted:
            for message in messages:
                if isinstance(message, Decision):
                    self._counter.add(message, self._settings.slot)
        self._counts.send_if_due()

    def _repeat_states(self, now: Now) -> None:
        self._repeated = now.monotonic
        self._states = self._fuser.states(now)
        self._publish(self._states)

    def _report(self, now: Now) -> None:
        self._reported = now.monotonic
        status = self._fuser.status(self._source, now)
        self._publish([status])
        self._supervisor.tell("STATUS=" + self._show(status, self._states))

    def _start_again_if_spent(self, now: Now) -> None:
        """Begin a new run if old channels have used up this one's numbers."""
        if self._fuser.is_spent(now):
            self._publish(self._fuser.states(now, ending=True))
            self._counts.send()
            self._fuser = Fuser(self._settings, now, before=self._fuser)
            self._counts = self._counts_of_a_run()

    def _publish(self, messages: Iterable[Message]) -> None:
        self._publisher.send_all(map(encode, messages))
