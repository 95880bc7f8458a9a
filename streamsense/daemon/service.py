"""The daemon's life: start, the detector's loop, and a clean stop."""

import contextlib
import logging
import math
import sys
import threading
import time
from collections.abc import Callable

from streamsense.blocks import Source
from streamsense.daemon.announcer import Announcer
from streamsense.daemon.capture_folder import CaptureFolder
from streamsense.daemon.systemd import Supervisor
from streamsense.daemon.trigger import Trigger, check_capture
from streamsense.dashboard.address import listen
from streamsense.dashboard.child import check_dashboard, dashboard_beside
from streamsense.errors import InputError
from streamsense.pipeline.pipeline import Pipeline
from streamsense.sensor.advice import Adviser
from streamsense.sensor.changes import Requests
from streamsense.sensor.preflight import pipeline_for
from streamsense.sensor.reader import Reader, warn_if_short
from streamsense.settings import Settings
from streamsense.sources.live import LiveReader
from streamsense.sources.playing import play
from streamsense.stream.control_server import ControlServer, check_endpoint
from streamsense.stream.endpoints import in_full, is_local
from streamsense.stream.messages import State, Status
from streamsense.stream.publisher import Publisher
from streamsense.stream.security import Keys, server_keys

log = logging.getLogger(__name__)

_TICK = 0.02  # seconds for which the loop waits for a decision before it sees to other things
_BATCH = 2048  # decisions at a time, so that sending them does not hold up the rest
_LAST_WORK = 0.3  # seconds, after a signal, for the windows that are already in the ring
_SWITCH = 0.0005  # seconds that a receiver's thread may have to wait for the interpreter; Python's default is 0.005


def prepare(source: Source, settings: Settings) -> tuple[Pipeline, Keys | None]:
    """Check all that can be checked without a socket or a receiver."""
    pipeline, keys = pipeline_for(source, settings), server_keys(settings.key, settings.allow)
    in_full(settings.publish, "--publish")
    if settings.capture:
        check_capture(pipeline.setup, settings, source.origin == "live")
    check_dashboard(settings)
    if settings.control:
        check_endpoint(settings.control, keys)
    if settings.pmt and not is_local(in_full(settings.pmt, "--pmt")) and keys:
        raise InputError("GNU Radio cannot use CURVE, so with --key, --pmt must be on 127.0.0.1 or ipc://.")
    if source.origin != "live" and source.tuning.rate is None and math.isfinite(settings.speed):
        raise InputError(
            f"{source.name} does not say its sample rate, so it cannot be played in real time. "
            "Give --rate, such as --rate 2.4M, or --speed max."
        )
    return pipeline, keys


def serve(
    source: Source, settings: Settings, stop: threading.Event, show: Callable[[Status, list[State]], str]
) -> None:
    """Sense and publish until the source ends or `stop` is set.

    show: gets each status and the states at that time, must not block, and returns them as a line of text.
    """
    (pipeline, keys), supervisor, adviser, receiver = prepare(source, settings), Supervisor(), Adviser(), None
    if source.origin == "live":
        receiver = LiveReader(source, settings, patient=True)
        sys.setswitchinterval(_SWITCH)

    def report(states: list[State], ending: str | None = None) -> None:
        status = announcer.status(ending)
        supervisor.tell("STATUS=" + show(status, states))
        adviser.review(status, announcer.tally)

    def answer() -> None:
        if control:
            control.serve(requests.handle)
        supervisor.alive()

    def step(timeout: float) -> None:
        batch = pipeline.read(timeout, _BATCH)
        answer()
        announcer.repeat_states()
        if batch is not None:
            requests.mute(batch)
            announcer.decisions(batch)
        if time.monotonic() - announcer.reported >= 1:
            report(announcer.current_states())

    with contextlib.ExitStack() as opened:
        patient = settings.wait_for_subscriber and not receiver
        publisher = opened.enter_context(Publisher(settings.publish, patient, stop, keys))
        pmt = opened.enter_context(Publisher(settings.pmt, option="--pmt")) if settings.pmt else None
        control = opened.enter_context(ControlServer(settings.control, keys)) if settings.control else None
        http = opened.enter_context(listen(settings.http)) if settings.dashboard else None
        announcer = Announcer(source, pipeline, receiver, publisher, pmt)
        if settings.capture:
            folder = CaptureFolder(settings.capture, announcer.sensor.name, settings.capture_quota)
            announcer.trigger = Trigger(pipeline, folder, announcer.sensor.run)
            pipeline.tap = announcer.trigger.keep
        reader = Reader(
            play(source, settings, receiver), pipeline, math.inf if receiver else settings.speed, clock=True
        )
        requests, ending = Requests(source, pipeline, announcer), "failed"
        log.info(f"Sensing {source.name}; publishing on {publisher.endpoint}.")
        supervisor.tell("READY=1")
        announcer.start()
        if settings.wait_for_subscriber:
            log.info("Waiting for a subscriber.")
            while not (publisher.subscribed or stop.is_set()):
                publisher.poll(_TICK)
                answer()
            publisher.wait_for_subscriber()
            announcer.start()
        if http:  # only now, or it would be the subscriber that was waited for
            opened.enter_context(dashboard_beside(http, publisher.endpoint))
        try:
            with reader:
                while not stop.is_set() and not pipeline.finished:
                    step(_TICK)
                reader.stop()
                if receiver:
                    receiver.stop()
                deadline = time.monotonic() + _LAST_WORK
                while not pipeline.finished and time.monotonic() < deadline:
                    step(0)
            ending = "stopped" if stop.is_set() else "ended"
        finally:
            supervisor.tell("STOPPING=1")
            states = announcer.current_states()
            announcer.end_states()
            if announcer.trigger:
                announcer.trigger.close()
            report(states, ending)
        if ending == "ended" and not announcer.tally.totals()["windows"]:
            warn_if_short(source, pipeline)
