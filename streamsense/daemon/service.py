"""The daemon's life: a Sensor with sockets and a disk, from its start to a clean stop."""

import contextlib
import logging
import math
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future

from streamsense.blocks import Source
from streamsense.daemon.announcer import Announcer
from streamsense.daemon.capture_folder import CaptureFolder, check_folder
from streamsense.daemon.systemd import Supervisor
from streamsense.daemon.trigger import Trigger, check_capture
from streamsense.dashboard.address import listen
from streamsense.dashboard.child import check_dashboard, dashboard_beside, try_history
from streamsense.errors import InputError
from streamsense.sensor.advice import Adviser
from streamsense.sensor.changes import SETTABLE
from streamsense.sensor.preflight import outlook
from streamsense.sensor.sensor import Manner, Sensor, Step
from streamsense.settings import Settings
from streamsense.stream.control_server import ControlServer, Reply, check_endpoint
from streamsense.stream.endpoints import in_full, is_local
from streamsense.stream.messages import ON_REQUEST, State, Status
from streamsense.stream.publisher import Publisher
from streamsense.stream.requests import Cancel, Clear, Relearn, Request, Set, Transmit
from streamsense.stream.security import Keys, server_keys

log = logging.getLogger(__name__)

_TICK = 0.02  # seconds for which the loop waits for a decision before it sees to other things
_STATE_DELAY = 0.016  # seconds of signal that are gathered while only states are used: one of a receiver's blocks
_UNHEARD_DELAY = 0.08  # and while nothing is used but the status
_PROMPT_AFTER_CLEAR = 10  # seconds for which nothing is gathered, since another `clear` is likely
_BATCH = 2048  # decisions at a time, so that sending them does not hold up the rest
_STATUS_PERIOD = 1.0  # seconds
_LAST_WORK = 0.3  # seconds, after a signal, for the windows that are already in the ring
_SWITCH = 0.0005  # seconds that a receiver's thread may have to wait for the interpreter; Python's default is 0.005

# It gets each status and the states at that time, must not block, and returns them as a line of text.
Show = Callable[[Status, list[State]], str]


def prepare(source: Source, settings: Settings) -> tuple[Sensor, Keys | None]:
    """Check all that can be checked without a socket or a receiver, and give the sensor and its keys."""
    sensor = Sensor.from_settings(source, settings, Manner(patient=True, real_time=True, command=True))
    keys = server_keys(settings.key, settings.allow)
    live = source.origin == "live"
    in_full(settings.publish, "--publish")
    if settings.capture:
        check_capture(sensor.view().setup, settings, live)
        check_folder(settings.capture)
    check_dashboard(settings)
    if settings.control:
        check_endpoint(settings.control, keys)
    if settings.pmt and not is_local(in_full(settings.pmt, "--pmt")) and keys:
        raise InputError("GNU Radio cannot use CURVE, so with --key, --pmt must be on 127.0.0.1 or ipc://.")
    if not live and source.tuning.rate is None and math.isfinite(settings.speed):
        raise InputError(
            f"{source.name} does not say its sample rate, so it cannot be played in real time. "
            "Give --rate, such as --rate 2.4M, or --speed max."
        )
    return sensor, keys


def serve(source: Source, settings: Settings, stop: threading.Event, show: Show) -> None:
    """Sense and publish until the source ends or `stop` is set."""
    sensor, keys = prepare(source, settings)
    live = source.origin == "live"
    if live:
        sys.setswitchinterval(_SWITCH)
    with contextlib.ExitStack() as opened:
        waits_for_slow_listeners = settings.wait_for_subscriber and not live
        publisher = opened.enter_context(Publisher(settings.publish, waits_for_slow_listeners, stop, keys))
        pmt = opened.enter_context(Publisher(settings.pmt, option="--pmt")) if settings.pmt else None
        control = opened.enter_context(ControlServer(settings.control, keys)) if settings.control else None
        http = opened.enter_context(listen(settings.http)) if settings.dashboard else None
        try_history(settings)
        announcer = Announcer(sensor, settings, publisher, pmt)
        daemon = _Daemon(sensor, announcer, control, _trigger(sensor, settings), show)
        sensor.prepare()
        log.info(f"Sensing {source.name}; publishing on {publisher.endpoint}.")
        for line in outlook(settings, sensor.view().setup):
            log.info(line)
        daemon.supervisor.tell("READY=1")
        if settings.wait_for_subscriber:
            log.info("Waiting for a subscriber.")
            while not (publisher.subscribed or stop.is_set()):
                publisher.poll(_TICK)
                daemon.answer()
            publisher.wait_for_subscriber()
        if http:  # only now, or it would be the subscriber that was waited for
            opened.enter_context(dashboard_beside(http, publisher.endpoint, settings.history))
        daemon.run(stop)


def _trigger(sensor: Sensor, settings: Settings) -> Trigger | None:
    """Set up triggered capture, if the settings ask for it."""
    if settings.capture is None:
        return None
    folder = CaptureFolder(settings.capture, sensor.messages.name, settings.capture_quota)
    trigger = Trigger(settings, folder, sensor.messages.run)
    sensor.tap(trigger.keep)
    return trigger


class _Daemon:
    """The main thread's loop. It steps the sensor, publishes, answers the control socket and reports."""

    def __init__(
        self, sensor: Sensor, announcer: Announcer, control: ControlServer | None, trigger: Trigger | None, show: Show
    ) -> None:
        self.supervisor = Supervisor()
        self._sensor = sensor
        self._announcer = announcer
        self._control = control
        self._trigger = trigger
        self._show = show
        self._adviser = Adviser()
        self._reported = 0.0  # the monotonic time of the last status
        self._listened = -math.inf  # and of the last `clear`
        if control:
            sensor.wake_by(control.nudge)

    def run(self, stop: threading.Event) -> None:
        """Go on until the source ends or `stop` is set. However it ends, the last states are unknown."""
        sensor = self._sensor
        ending = "failed"
        self._reported = time.monotonic()
        try:
            self._announcer.repeat_states()
            while not (stop.is_set() or sensor.finished):
                delay = self._harmless_delay()
                sensor.allow_delay(delay)
                self._turn(max(_TICK, 1.25 * delay))  # so that a turn seldom ends just before its block comes
            sensor.stop()
            deadline = time.monotonic() + _LAST_WORK
            while not sensor.finished and time.monotonic() < deadline:
                self._turn(0)
            sensor.raise_failure()
            ending = "stopped" if stop.is_set() else "ended"
        finally:
            self._finish(ending)
        if ending == "ended":
            sensor.warn_if_short()

    def answer(self) -> None:
        """Answer the control socket's requests, and tell systemd that we are alive."""
        if self._control:
            self._control.serve(self._handle)
        self.supervisor.alive()

    def _harmless_delay(self) -> float:
        """Give the seconds of signal that may be gathered into one block, going by who uses the results."""
        is_listened_to = self._sensor.has_listeners or time.monotonic() - self._listened < _PROMPT_AFTER_CLEAR
        if self._announcer.windows_are_wanted or is_listened_to:
            return 0.0
        if self._announcer.states_are_wanted or self._control or self._trigger:
            return _STATE_DELAY
        return _UNHEARD_DELAY

    def _turn(self, timeout: float) -> None:
        step = self._next_step(timeout)
        self._announcer.send_step(step)
        if self._trigger:
            self._trigger.follow(step)
        self.answer()
        self._announcer.repeat_states()
        self._announcer.send_spectrum()
        if time.monotonic() - self._reported >= _STATUS_PERIOD:
            self._report(self._sensor.states())

    def _next_step(self, timeout: float) -> Step:
        """Wait for the sensor's next step. A request ends the wait, so that it is answered at once."""
        if self._control is None:
            return self._sensor.step(timeout, _BATCH)
        if self._sensor.is_drained:
            self._control.wait(timeout)
        return self._sensor.step(0, _BATCH)

    def _finish(self, ending: str) -> None:
        self.supervisor.tell("STOPPING=1")
        with contextlib.closing(self._sensor):
            last_states = self._sensor.states()
            self._announcer.send_step(self._sensor.end(ending))
        if self._trigger:
            self._trigger.close()
        self._report(last_states)

    def _report(self, states: list[State]) -> None:
        self._reported = time.monotonic()
        status = self._with_our_counters(self._sensor.published_status())
        self._announcer.send_status(status)
        self.supervisor.tell("STATUS=" + self._show(status, states))
        self._adviser.review(status, self._sensor.tally)

    def _handle(self, request: Request) -> Reply | Future[Reply]:
        """Give a request's reply. It raises InputError, having changed nothing, if the request cannot be met."""
        match request:
            case Set():
                return {"settings": self._sensor.set(**{name: getattr(request, name) for name in SETTABLE})}
            case Transmit():
                self._sensor.transmit(request.start, request.stop, request.channel)
                return {}
            case Cancel():
                return {"cancelled": self._sensor.cancel(request.channel, request.start)}
            case Clear():
                self._listened = time.monotonic()
                return self._sensor.clear(request.channel, request.seconds, request.patience)
            case Relearn():
                self._sensor.relearn()
                return {}
        return {"status": self._with_our_counters(self._sensor.status()), "states": self._sensor.states()}

    def _with_our_counters(self, status: Status) -> Status:
        """Add to a sensor's status what only the daemon knows."""
        status.on_request = list(ON_REQUEST)
        status.counters.shed = self._announcer.shed
        if self._trigger:
            status.counters.captures = self._trigger.folder.written
            status.counters.failed_captures = self._trigger.folder.failed
        return status
