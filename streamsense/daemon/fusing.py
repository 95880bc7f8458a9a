"""The life of a fusing sensor."""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence

from streamsense.daemon.systemd import Supervisor
from streamsense.errors import InputError
from streamsense.fusion.fuser import Fuser
from streamsense.fusion.gathering import MAX_SENSORS
from streamsense.settings import Settings
from streamsense.stream.endpoints import in_full
from streamsense.stream.identity import STATE_PERIOD
from streamsense.stream.messages import State, Status, encode
from streamsense.stream.publisher import Publisher
from streamsense.stream.security import server_keys
from streamsense.stream.subscriber import add_sensor, subscribe
from streamsense.stream.trust import Now

log = logging.getLogger(__name__)

_TICK = 0.01  # seconds
_MAX_DRAIN = 0.2  # seconds of reading before slots are closed, even if more is waiting


def fuse(
    endpoints: Sequence[str],
    server_key_files: Sequence[str],
    settings: Settings,
    stop: threading.Event,
    show: Callable[[Status, list[State]], str],
) -> None:
    """Until `stop` is set. `server_key_files` are the sensors' public keys: none, one for all, or one for each."""
    if len(server_key_files) not in (0, 1, len(endpoints)):
        raise InputError("Give --server-key once for all the endpoints, or once for each of them, in their order.")
    files: list[str | None] = [*server_key_files] * (len(endpoints) if len(server_key_files) == 1 else 1)
    peers = dict(
        zip((in_full(each, "An endpoint") for each in endpoints), files or [None] * len(endpoints), strict=True)
    )
    if len(peers) > MAX_SENSORS:
        raise InputError(f"One fuse takes up to {MAX_SENSORS} endpoints. Fuse them in groups, and then fuse those.")
    if in_full(settings.publish, "--publish") in peers:
        raise InputError(f"--publish {settings.publish} is one of the sensors' endpoints. Choose another.")
    key = settings.key if files else None
    keys = server_keys(settings.key, settings.allow) if settings.allow or not files else None
    (first, first_key), *others = peers.items()
    with (
        Publisher(settings.publish, keys=keys) as publisher,
        subscribe(first, ["state", "summary"], key=key, server_key=first_key) as heard,
    ):
        for endpoint, file in others:
            add_sensor(heard, endpoint, key, file)
        fuser, supervisor, source = Fuser(settings, Now.read()), Supervisor(), f"{len(peers)} endpoints"
        log.info(f"Fusing {source}; publishing on {publisher.endpoint}.")
        supervisor.tell("READY=1")
        repeated, reported, ending, states = -math.inf, time.monotonic(), "failed", list[State]()
        try:
            while not stop.is_set():
                message, deadline = heard.receive(_TICK), time.monotonic() + _MAX_DRAIN
                while message:
                    publisher.send_all(map(encode, fuser.take(message, now := Now.read())))
                    message = heard.receive(0) if now.monotonic < deadline else None
                publisher.send_all(map(encode, fuser.advance(now := Now.read())))
                if publisher.poll() or now.monotonic - repeated >= STATE_PERIOD:
                    repeated, states = now.monotonic, fuser.states(now)
                    publisher.send_all(map(encode, states))
                if now.monotonic - reported >= 1:
                    reported, status = now.monotonic, fuser.status(source, now)
                    publisher.send(encode(status))
                    supervisor.tell("STATUS=" + show(status, states))
                    if fuser.is_spent(now):
                        publisher.send_all(map(encode, fuser.states(now, ending=True)))
                        fuser = Fuser(settings, now)
                supervisor.alive()
            ending = "stopped"
        finally:
            supervisor.tell("STOPPING=1")
            publisher.send_all(map(encode, fuser.states(Now.read(), ending=True)))
            publisher.send(encode(fuser.status(source, Now.read(), ending)))
