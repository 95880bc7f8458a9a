"""The Sensor: one source, through the pipeline, to decisions and states. Every command that senses is built on it."""

import functools
import logging
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from streamsense import units
from streamsense.blocks import Block, Source
from streamsense.errors import InputError, RunError
from streamsense.occupancy.freshness import validity
from streamsense.occupancy.state import ChannelState, StateTracker
from streamsense.occupancy.tally import Tally
from streamsense.pipeline.cautions import warn_if_unguarded, warn_if_unverified
from streamsense.pipeline.decisions import Batch, Decisions
from streamsense.pipeline.pipeline import MOST_DECISIONS, View, Watch
from streamsense.sensor.changes import Declared, OwnTransmissions, change_settings
from streamsense.sensor.clearing import Clearing
from streamsense.sensor.keywords import AnySource, open_any, parse_keywords, settings_in
from streamsense.sensor.messages import MessageMaker
from streamsense.sensor.notices import Causes
from streamsense.sensor.preflight import pipeline_for
from streamsense.sensor.reader import InlineReader, Reader, ThreadedReader
from streamsense.sensor.replay_times import ReplayTimes, check_retime, warn_if_retimed_in_vain
from streamsense.sensor.short_recordings import ShortRecordingWatch
from streamsense.sensor.status import StatusMaker
from streamsense.settings import Settings, parse_value, suggest
from streamsense.sources.gathering import Leeway
from streamsense.sources.live import LiveReader
from streamsense.sources.playing import play
from streamsense.stream.identity import VALID_FOR
from streamsense.stream.messages import State, Status
from streamsense.stream.requests import MAX_TRANSMISSION
from streamsense.stream.trust import Now

log = logging.getLogger(__name__)

_KEYWORDS = settings_in(
    "Detection", "Source", "Receiver", "State", "config", "sensor", "loop", "require_receiver", "transmit_limit"
)
_TICK = 0.05  # seconds for which iterating waits for a decision before it looks at the states' age
_LATEST_TIME = 1e12  # Unix seconds
_as_time = functools.partial(units.number, low=-_LATEST_TIME, high=_LATEST_TIME)


@dataclass(frozen=True)
class Step:
    """What a sensor found since the step before.

    decisions: NumPy columns, as from `detect`. There may be none.
    states:    the states that changed, in order, as `state/` messages.

    The commands read the same from `batch` and `changes`, which are not public.
    """

    batch: Batch | None
    changes: list[ChannelState]
    states: list[State]

    @functools.cached_property
    def decisions(self) -> Decisions:
        return Decisions([] if self.batch is None else [self.batch])

    def __repr__(self) -> str:
        return f"<Step: {self.decisions!r}, {len(self.states)} changed states>"


class Manner(NamedTuple):
    """How a sensor reads its source.

    threaded:  it reads ahead in a thread of its own. A live source always is.
    patient:   it connects to a live source again for ever. Otherwise a receiver that goes away is an error.
    real_time: it plays a recording at the settings' speed, and times and expires its states by the wall clock.
    command:   it serves a command, not a user's program, so it may start a second process to compile sooner.
    heeded:    somebody reads its verdicts, as nobody does while it only records.
    """

    threaded: bool = True
    patient: bool = False
    real_time: bool = False
    command: bool = False
    heeded: bool = True


class Sensor:
    """Senses one source, and gives its decisions and states with no socket. Use it from one thread.

        with streamsense.Sensor("roof.sigmf-meta", pfa=1e-4) as sensor:
            for step in sensor:
                print(step.decisions, step.states)

    source:  a path, a SOURCE name such as "sim" or "soapy:driver=uhd", or a `Source` of your own.
    options: the settings of `streamsense detect`, and `loop`, `require_receiver`, `transmit_limit` and `noise_figure`.

    Iterating, `with`, `states`, `status`, `set`, `transmit`, `cancel`, `relearn` and `close` are public. The rest
    serves the commands.
    """

    def __init__(self, source: AnySource = None, **options: Any) -> None:
        settings = parse_keywords("Sensor", options, _KEYWORDS)
        ends_by_itself = settings.duration is not None
        self._set_up(open_any(source, settings, options), settings, Manner(threaded=False, patient=not ends_by_itself))

    @classmethod
    def from_settings(cls, source: Source, settings: Settings, manner: Manner | None = None) -> Self:
        """Make the sensor of an opened source, or raise InputError if the settings do not fit it. Nothing is read."""
        sensor = cls.__new__(cls)
        sensor._set_up(source, settings, manner or Manner())
        return sensor

    def _set_up(self, source: Source, settings: Settings, manner: Manner) -> None:
        live = source.origin == "live"
        self.messages = MessageMaker(settings.sensor, source.origin, settings.channel_plan)
        self._source = source
        self._manner = manner
        self._on_the_clock = live or manner.real_time
        self._pipeline = pipeline_for(source, settings)
        self._replay_times = None
        if manner.real_time:
            check_retime(source, settings)
            self._replay_times = ReplayTimes(source, settings)
        self._shortness = None
        if manner.real_time or (settings.loop and not manner.command):  # `detect` says so in its summary
            self._shortness = ShortRecordingWatch(source, settings)
        if live and manner.heeded:
            warn_if_unguarded(self._pipeline.setup)
        self._live_reader = LiveReader(source, settings, manner.patient) if live else None
        self._leeway = self._live_reader.backlog.leeway if self._live_reader else Leeway()
        self._transmissions = OwnTransmissions()
        self._pipeline.mute = self._transmissions.mute
        has_times = live or (manner.real_time and source.tuning.rate is not None)
        started = time.time() if has_times else None
        self._tracker = StateTracker(settings, self._pipeline.setup, live, started, source.retune_seconds)
        self._statuses = StatusMaker(self.messages, source, self._pipeline, self._live_reader)
        self._reader: Reader | None = None
        self._clearing: Clearing | None = None
        self._untold: list[ChannelState] = []  # changes that came about between two steps
        self._ending: str | None = None
        self._prepared = False
        self._any_window = False

    # What is public.

    def __enter__(self) -> Self:
        if self._ending is None:
            self._start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Step]:
        """Yield steps as fast as the source gives them. The last makes every state unknown (`stopped`).

        If the source failed, its error is raised after that step. A loop that was left can be taken up again.
        """
        while self._ending is None:
            if self.finished:
                yield from self._last_steps()
                return
            step = self.step(_TICK)
            if step.batch is not None or step.states:
                yield step

    def states(self) -> list[State]:
        """Give every channel's state as it is now, and then that of each part of a label that is not sensed."""
        now = self._expire()
        self._tracker.update_duties()
        return [
            self._message(state, now, counted=False) for state in self._tracker.states() + self._tracker.uncovered()
        ]

    def status(self) -> Status:
        """Give the settings in force, the counters and the antennas' health, as in a `status/` message."""
        return self._statuses.make(self._ending, self._tracker.states(), counted=False)

    def set(self, **changes: Any) -> dict[str, Any]:
        """Change `pfa`, `window`, `hold`, `frequency` or `gain` from the next block on, and give all as they will be.

        It raises InputError, having changed nothing, if any part cannot be met.
        """
        if self._ending is not None:
            raise RunError("This sensor has ended, so nothing can be set. Make a new one.")
        settings = change_settings(self._source, self._pipeline, changes)
        if changes.get("gain") is not None:
            self._warn_if_risen()
        return settings

    def transmit(self, start: float, stop: float, channel: int | str | None = None) -> None:
        """Declare a transmission of your own, on a channel, a label or all, so that it counts neither way.

        start, stop: times on the samples' clock, as in `decisions.time`. They are Unix times for a live source.
        """
        start = parse_value("start", _as_time, start)
        stop = parse_value("stop", _as_time, stop)
        if not 0 < stop - start <= MAX_TRANSMISSION:
            raise InputError(f"Give times in seconds, with stop after start by at most {MAX_TRANSMISSION} s.")
        if self._pipeline.setup.tuning.rate is None:
            raise InputError("The source has no sample rate yet, so its windows have no times. Give --rate.")
        numbers = None
        if channel is not None:
            numbers = tuple(state.number for state in self._states_of(channel))
        cure = self._replay_times.cure if self._replay_times else ""
        self._transmissions.declare(Declared(start, stop, channel, numbers), self._samples_now(), cure)

    def cancel(self, channel: int | str | None = None, start: float | None = None) -> int:
        """End the transmissions that were declared with this channel and this start, or all, and say how many."""
        if start is not None:
            start = parse_value("start", _as_time, start)
        return self._transmissions.cancel(channel, start, self._samples_now())

    def relearn(self) -> None:
        """Take what comes next for the noise floor. Do this only when you know that the channels are empty."""
        if self._ending is not None:
            raise RunError("This sensor has ended, so it can learn nothing. Make a new one.")
        if "level" not in self.view().guards:
            raise InputError(
                "The level guard is not in force, so there is no floor to learn. It needs `level` in --guards, "
                "a fixed --gain, and samples of more than one bit."
            )
        if self.view().setup.knows_its_noise:
            raise InputError(
                "With one antenna, the calibration alone says what an empty channel is like. "
                "Run `streamsense calibrate` again while it is empty, and restart the sensor."
            )
        self._pipeline.relearn()
        log.info("Taking a new noise floor, as asked.")
        self._warn_if_risen()

    def close(self) -> None:
        """Stop reading, and let the source close what it opened. Every state is unknown from now on."""
        self.stop()
        if self._reader:
            self._reader.close()
        if self._live_reader:
            self._live_reader.close()
        if self._ending is None:
            self.end("stopped")

    # What the commands use.

    @property
    def tally(self) -> Tally:
        """The totals of the verdicts so far."""
        return self._statuses.tally

    @property
    def causes(self) -> Causes:
        """Why the guards have vetoed windows so far."""
        return self._statuses.causes

    @property
    def finished(self) -> bool:
        """Whether the source has ended or was stopped, and every decision has been given."""
        return self._reader is not None and self._reader.finished

    @property
    def pressure(self) -> float:
        """How near a live source is to having samples dropped, from 0 to 1."""
        return self._live_reader.backlog.pressure() if self._live_reader else 0.0

    @property
    def is_drained(self) -> bool:
        """Whether `step` has no decision to give now."""
        return self._pipeline.is_drained

    @property
    def has_listeners(self) -> bool:
        """Whether any `clear` waits for its reply."""
        return self._clearing is not None and len(self._clearing.listeners) > 0

    def view(self) -> View:
        """Describe the pipeline as it is now."""
        return self._pipeline.view()

    def tap(self, keep: Callable[[Block], object]) -> None:
        """Have `keep` called, in the reading thread, with the signs of all that is sensed. Call this first."""
        self._pipeline.tap = keep

    def watch(self, look: Watch | None) -> None:
        """Have `look` called, in the reading thread, with each block from now on as it came. None ends that."""
        self._pipeline.watch = look

    def allow_delay(self, seconds: float) -> None:
        """Let that much signal be gathered before it is decided, which saves work. With 0, as at first, none is."""
        self._leeway.seconds = seconds

    def wake_by(self, wake: Callable[[], object]) -> None:
        """Have `wake` called, in the reading thread, whenever `step` may have more to give."""
        self._pipeline.wake_reader_by(wake)

    def clear(self, channel: int | str, duration: float, timeout: float) -> Future[dict[str, Any]]:
        """Listen from now for `duration` seconds, and give the reply to come, which a later `step` or `end` fulfils."""
        self._expire()
        states = self._states_of(channel)
        if self._clearing is None:
            raise RunError(
                "The sensor has not begun to read its source, as it waits for a subscriber. Subscribe to it."
            )
        return self._clearing.ask(states, duration, timeout, Now.read())

    def prepare(self) -> None:
        """Warn of doubtful settings, and load or compile the kernels, so that the first block does not wait."""
        if not self._prepared:
            self._prepared = True
            warn_if_unverified(self._pipeline.setup)
            self.warn_of_replay()
            self._pipeline.compile(self._source.dtype, second_process=self._manner.command)
            self._tracker.compile()
            self._statuses.start()

    def step(self, timeout: float, most: int = MOST_DECISIONS) -> Step:
        """Take the next decisions, at most that many, if any come within `timeout` seconds."""
        reader = self._start()
        batch = reader.read(timeout, most)
        if batch is not None:
            if self._live_reader:
                self._expire()  # what was known before a pause must be earned again
            self._any_window |= batch.gap is None
            self._statuses.add(batch)
            if self._replay_times:
                self._replay_times.add(batch, reader.due)
            if self._shortness:
                self._shortness.add(batch)
            self._untold += self._tracker.add(batch, Now.read(), reader.due)
        return self._tell(batch)

    def stop(self) -> None:
        """Read no more of the source. The windows that have come can still be taken."""
        if self._reader:
            self._reader.stop()
        if self._live_reader:
            self._live_reader.stop()

    def end(self, ending: str) -> Step:
        """Give the last step, in which every state turns unknown. The status gives `ending` as its reason."""
        self._ending = ending
        self._untold += self._tracker.end()
        return self._tell(None)

    def raise_failure(self) -> None:
        """Raise what the source raised, if it failed."""
        if self._reader and self._reader.failure:
            raise self._reader.failure

    def warn_of_replay(self) -> None:
        """Warn of what is already known to keep a replay from serving a controller."""
        if self._manner.real_time:
            warn_if_retimed_in_vain(self._pipeline.settings)
        if self._shortness:
            self._shortness.foresee(self._pipeline.setup)

    def warn_if_short(self) -> None:
        """Warn if the source, which has ended, held not one whole window, or not one whole hold."""
        if not self._any_window:
            view = self.view()
            log.warning(
                f"{self._source.name} gave no decision: its {view.counters.received} snapshots hold no whole window "
                f"of {view.setup.span}. Use a shorter --window, or more signal."
            )
        elif self._shortness and self._pipeline.settings.duration is None:
            self._shortness.end()

    def repeated_states(self) -> list[State]:
        """Give every channel's state, numbered for publishing. What keeps a label from being idle goes first."""
        now = self._expire()
        self._tracker.update_duties()
        return [self._message(state, now) for state in self._tracker.uncovered() + self._tracker.states()]

    def published_status(self) -> Status:
        """Give the status, numbered for publishing."""
        return self._statuses.make(self._ending, self._tracker.states(), counted=True)

    def _start(self) -> Reader:
        """Give the reader, which the first call starts."""
        if self._reader is None:
            self.prepare()
            self._statuses.start()
            settings = self._pipeline.settings
            played = play(self._source, settings, self._live_reader)
            if self._live_reader or self._manner.threaded:
                paced = self._manner.real_time and not self._live_reader
                speed = settings.speed if paced else math.inf
                retime = paced and settings.retime
                self._reader = ThreadedReader(played, self._pipeline, speed, self._on_the_clock, self._leeway, retime)
                self._clearing = Clearing(self.messages, self._pipeline, self._reader, self._live_reader)
            else:
                self._reader = InlineReader(played, self._pipeline)
        return self._reader

    def _states_of(self, channel: int | str) -> list[ChannelState]:
        """Give the states of a channel's number or of a label, or raise InputError if there is no such thing now."""
        states = self._tracker.named(channel)
        if states:
            return states
        if not isinstance(channel, str):
            numbers = [state.number for state in self._tracker.states()]
            raise InputError(
                f"There is no channel {channel!r:.40} now. They run from {min(numbers)} to {max(numbers)}."
            )
        labels = sorted({label for state in self._tracker.states() for label in state.channel.labels})
        cure = "Give a channel's number, or wait until the receiver delivers and has a --channel-plan."
        if labels:
            cure = suggest(channel[:40], labels)
        raise InputError(f"No channel is labelled {channel!r:.40} now. {cure}")

    def _samples_now(self) -> float | None:
        """Give the present on the samples' clock, or None before a recording's first window."""
        reached = self._transmissions.reached
        if self._live_reader or (reached is None and self._on_the_clock):
            return time.time()
        return reached

    def _warn_if_risen(self) -> None:
        if any(state.reason == "level_rose" for state in self._tracker.states()):
            log.warning(
                "The new noise floor is taken while the level is raised. If a signal raised it, that signal will "
                "read as idle: ask for `streamsense control relearn` once it has ended."
            )

    def _last_steps(self) -> Iterator[Step]:
        failed = self._reader is not None and self._reader.failure is not None
        last = self.end("failed" if failed else "ended")
        self.close()
        yield last
        self.raise_failure()
        self.warn_if_short()

    def _expire(self) -> Now:
        """End the verdicts that are overdue, and give the time. Off the clock, none is ever overdue."""
        now = Now.read()
        if self._on_the_clock:
            self._untold += self._tracker.expire(now)
        return now

    def _tell(self, batch: Batch | None) -> Step:
        now = self._expire()
        changes = [state for state in self._untold if not self._is_overdue_idle(state, now)]
        if self._clearing:
            self._clearing.follow(batch, self._untold, now)
        self._untold = []
        if any(state.reason == "behind" for state in changes):
            self._warn_if_replay_is_behind()
        return Step(batch, changes, [self._message(state, now) for state in changes])

    def _is_overdue_idle(self, change: ChannelState, now: Now) -> bool:
        """Say whether a change to `idle` that was not yet told comes too late to be true of now."""
        return self._on_the_clock and change.verdict == "idle" and self._tracker.seconds_left(change, now) < 0

    def _message(self, state: ChannelState, now: Now, counted: bool = True) -> State:
        valid_for = VALID_FOR
        if self._on_the_clock and state.verdict == "idle":
            valid_for = validity(self._tracker.seconds_left(state, now))
        return self.messages.state(state, now.wall, valid_for, counted)

    def _warn_if_replay_is_behind(self) -> None:
        if not self._live_reader:
            log.warning(
                f"{self._source.name} is behind its playback clock, so the state is unknown until it catches up. "
                "Use a lower --speed or --rate, or --speed max to go at whatever pace it can. "
                "If it is a pipe from a receiver, give --live."
            )
