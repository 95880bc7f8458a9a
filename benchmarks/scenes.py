"""The scenes in which the Rao test alone says `idle`, and what the state must do in each.

guards.py makes the tables of docs/blind-spots.md from them, and tests/pipeline/test_scenes.py checks their targets.
"""

import contextlib
import functools
import io
import itertools
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import streamsense
from streamsense.blocks import Block, Source, Tuning
from streamsense.cli.main import cli
from streamsense.settings import Settings
from streamsense_sim.source import open_source, simulate

WINDOW = 1024
HOLD = 200 * WINDOW  # snapshots. It is the shortest that there is, which keeps the scenes short.
LEAD = HOLD + 24 * WINDOW  # snapshots of noise before a signal comes on, in which the state turns idle
GRACE = 10 * WINDOW  # snapshots for which the state may stay idle after a lasting signal has come on
ENERGY_MARGIN = 1.0  # dB
FREQUENCY = 433.92e6

_NOISE_LENGTH = 2**20  # snapshots, from which each trial takes a stretch
_DROWNING = 160  # dB, at which the noise is lost in the signal's rounding


class Timeline(NamedTuple):
    """One channel's state: from each snapshot in `starts`, it is the verdict at the same place in `verdicts`."""

    starts: list[int]
    verdicts: list[str]

    def during(self, first: int, stop: int) -> set[str]:
        """Give the verdicts that were in force at some time from snapshot `first` up to `stop`."""
        ends = [*self.starts[1:], np.inf]
        spells = zip(self.starts, ends, self.verdicts, strict=True)
        return {verdict for start, end, verdict in spells if start < stop and end > first}

    def at(self, snapshot: int) -> str:
        (verdict,) = self.during(snapshot, snapshot + 1)
        return verdict


class Trial(NamedTuple):
    """One draw of a scene. Samples are float32, (snapshots, antennas, 2), of unit power.

    onset, end: the snapshots at which the signal first comes on, and last goes off.
    """

    noise: np.ndarray
    signal: np.ndarray
    onset: int
    end: int


def leaves_idle(states: Timeline, trial: Trial) -> bool:
    was_idle = states.at(trial.onset) == "idle"
    return was_idle and states.during(trial.onset, trial.end + GRACE) != {"idle"}


def leaves_idle_for_a_hold(states: Timeline, trial: Trial) -> bool:
    was_idle = states.at(trial.onset) == "idle"
    return was_idle and "idle" not in states.during(trial.end + 2 * WINDOW, trial.onset + HOLD)


def is_not_idle_while_it_lasts(states: Timeline, trial: Trial) -> bool:
    was_idle = states.at(trial.onset) == "idle"
    return was_idle and "idle" not in states.during(trial.onset + GRACE, trial.end)


def is_never_idle(states: Timeline, trial: Trial) -> bool:
    return "idle" not in states.during(0, trial.end)


def is_occupied(states: Timeline, trial: Trial) -> bool:
    return is_never_idle(states, trial) and states.during(HOLD, trial.end) == {"occupied"}


def add_signal(trial: Trial, decibels: float) -> np.ndarray:
    return trial.noise + trial.signal * 10 ** (decibels / 20)


def raise_one_antenna(trial: Trial, decibels: float) -> np.ndarray:
    samples = trial.noise.copy()
    samples[:, 0] *= 10 ** (decibels / 20)
    return samples


def lower_all_antennas(trial: Trial, decibels: float) -> np.ndarray:
    return trial.noise * 10 ** (-decibels / 20)


@dataclass(frozen=True)
class Scene:
    """A scene with a strength in dB, which is the SNR at an antenna unless `mix` makes it something else.

    keys:   the simulator's, but for the antennas, the rate, the SNR and the time at which the signal comes on.
    target: the strength from which the state must be safe.
    late:   the signal comes on once the state is idle. Otherwise it is there from the start.
    floors: the sensor has floors that were stored with nothing on the air.
    skew:   the snapshots by which the last antenna is behind the first. The others lie evenly between.
    """

    name: str
    keys: str
    target: int
    is_safe: Callable[[Timeline, Trial], bool]
    late: bool = True
    floors: bool = False
    skew: float = 0
    rate: float = 1e6
    mix: Callable[[Trial, float], np.ndarray] = add_signal

    @property
    def is_radar(self) -> bool:
        return self.keys.startswith("radar")


_UNSHARED = {
    "one antenna hears it": "duty=1,heard_by=0",
    "antennas 30 kHz apart": "duty=1,frequency_offset=30k",
    "another stream at each antenna": "duty=1,separate",
}
_NARROW = "duty=1,signal=narrowband,signal_width=0.02"
_CARRIER = "duty=1,signal=tone,signal_at=0"

SCENES = [
    *(Scene(f"radar type {kind}", f"radar={kind}", 20, leaves_idle, rate=20e6) for kind in range(1, 6)),
    *(
        Scene(f"one packet of {length} snapshots", f"length={length}samples,count=1", 15, leaves_idle_for_a_hold)
        for length in (100, 1000)
    ),
    *(
        Scene(f"always on, multipath of {rms} snapshots rms", f"duty=1,multipath={rms}", 0, is_occupied, late=False)
        for rms in (5, 50)
    ),
    *(
        Scene(f"always on, {skew} snapshots out of step", "duty=1", 0, is_occupied, late=False, skew=skew)
        for skew in (7.5, 100)
    ),
    Scene("the same, in 2% of the band", _NARROW, 0, is_occupied, late=False, skew=100),
    *(Scene(f"comes on, {name}", keys, 5, is_not_idle_while_it_lasts) for name, keys in _UNSHARED.items()),
    *(
        Scene(f"always on, stored floors, {name}", keys, 5, is_never_idle, late=False, floors=True)
        for name, keys in _UNSHARED.items()
    ),
    Scene("a carrier comes on at the centre", f"{_CARRIER},fading=rayleigh", 5, is_not_idle_while_it_lasts),
    Scene("the same, fading at 5 Hz", f"{_CARRIER},doppler=5", 5, is_not_idle_while_it_lasts),
    Scene("one antenna above all others", "duty=1", 25, is_never_idle, late=False, mix=raise_one_antenna),
    Scene("the level below stored floors", "duty=1", 6, is_never_idle, late=False, floors=True, mix=lower_all_antennas),
]


def draw(scene: Scene, antennas: int, seed: int) -> Trial:
    """Draw a scene's noise and its signal apart, so that they can be mixed at any strength."""
    rng = np.random.default_rng(seed)
    onset = LEAD + int(rng.integers(WINDOW)) if scene.late else 0
    spec = _spec(scene, antennas, seed)
    spells = _first_burst(spec, scene.rate)
    skipped = spells[0].start
    lasts = spells[-1].stop - skipped
    end = onset + (lasts if scene.is_radar else min(lasts, 2 * HOLD))
    length = end + 2 * GRACE
    if scene.is_safe is leaves_idle_for_a_hold:
        length += HOLD

    array = simulate(spec, Settings())[0]
    signal = np.zeros((length, antennas, 2), np.float32)
    for spell in spells:
        start = onset + spell.start - skipped
        count = min(spell.stop - spell.start, length - start)
        signal[start : start + count] = array.samples(spell.start, count) * 10 ** (-_DROWNING / 20)
    first = rng.integers(_NOISE_LENGTH - length)
    return Trial(noise_of(antennas)[first : first + length], signal, onset, end)


def _spec(scene: Scene, antennas: int, seed: int) -> str:
    keys = scene.keys
    if scene.skew:
        keys += ",delay=" + "+".join(map(str, np.linspace(0, scene.skew, antennas)))
    if "fading=" not in keys:
        keys += ",fading=equal"  # so that every antenna has the SNR that is named
    return f"sim:{keys},antennas={antennas},rate={scene.rate},seed={seed},spread=0,snr={_DROWNING}"


def _first_burst(spec: str, rate: float) -> list[Any]:
    """Give the transmissions of a scene that start within 30 ms of the first. Only a radar has more than one."""
    truth = open_source(spec, Settings()).truth
    first = next(iter(truth(0, round(2 * rate)))).start
    return list(truth(first, first + round(0.03 * rate)))


@functools.cache
def noise_of(antennas: int) -> np.ndarray:
    return simulate(f"sim:snr=off,spread=0,antennas={antennas},seed=1000", Settings())[0].samples(0, _NOISE_LENGTH)


def recording(samples: np.ndarray, rate: float) -> Source:
    """Make a source of samples that are in memory."""
    tuning = Tuning(rate, FREQUENCY)

    def blocks(size: int) -> Iterator[Block]:
        yield Block(samples, 0, tuning)

    return Source("scene", "replay", samples.shape[1], samples.dtype, tuning, blocks)


def timeline(states: list[Any], rate: float) -> Timeline:
    """Make the timeline of one channel's state messages, less the last, which says that the sensor has stopped."""
    starts = [round(state.since * rate) for state in states[:-1]]
    return Timeline(starts, [state.verdict for state in states[:-1]])


def sensed(scene: Scene, samples: np.ndarray, guards: str = "all") -> Timeline:
    """Give the states of a Sensor with those guards and the shortest hold."""
    calibration = _floors(samples.shape[1], scene.rate) if scene.floors else None
    with streamsense.Sensor(recording(samples, scene.rate), guards=guards, hold=0, calibration=calibration) as sensor:
        return timeline([state for step in sensor for state in step.states], scene.rate)


def by_energy(scene: Scene, samples: np.ndarray) -> Timeline:
    """Give the states of an energy detector that is told the noise's power, whatever the scene, and has the same hold.

    It fires in a window in which any antenna is ENERGY_MARGIN above that power.
    """
    windows = samples[: len(samples) // WINDOW * WINDOW].reshape(-1, WINDOW, samples.shape[1] * 2)
    energy = np.einsum("wtp,wtp->wp", windows, windows).reshape(len(windows), -1, 2).sum(axis=2)
    fired = energy.max(axis=1) > WINDOW * 10 ** (ENERGY_MARGIN / 10)
    states = Timeline([0], ["unknown"])
    quiet = 0
    for window, alarm in enumerate(fired):
        quiet = 0 if alarm else quiet + WINDOW
        if quiet in (0, HOLD):
            states.starts.append((window + 1) * WINDOW)
            states.verdicts.append("occupied" if alarm else "idle")
    return states


@functools.cache
def _folder() -> tempfile.TemporaryDirectory:
    """Make a folder that lasts as long as the process."""
    return tempfile.TemporaryDirectory()


@functools.cache
def _floors(antennas: int, rate: float) -> Path:
    """Store floors as a user does, on other noise of the same power."""
    path = Path(_folder().name, f"{antennas}-{rate}.json")
    source = f"sim:snr=off,spread=0,antennas={antennas},rate={rate},seed=1001"
    with contextlib.redirect_stdout(io.StringIO()):
        cli.main(
            ["calibrate", source, "--floors", "--duration", f"{2**18}samples", "-o", str(path)], standalone_mode=False
        )
    return path


def verdicts_of_a_frozen_receiver(repeated: int, guards: str, hold: float = Settings.hold) -> set[str]:
    """Give the states, over a hold and a half, of a live source at 1 MS/s that repeats that many snapshots."""
    tuning = Tuning(1e6, FREQUENCY)
    buffer = noise_of(4)[:repeated]

    def blocks(size: int) -> Iterator[Block]:
        began = time.monotonic()
        for first in itertools.count(0, size):
            time.sleep(max(0, began + (first + size) / tuning.rate - time.monotonic()))
            yield Block(buffer.take(range(first, first + size), axis=0, mode="wrap"), first, tuning)

    source = Source("frozen", "live", 4, buffer.dtype, tuning, blocks, endless=True)
    with streamsense.Sensor(source, guards=guards, hold=hold, duration=1.5 * hold) as sensor:
        return {state.verdict for step in sensor for state in step.states}


def verdicts_of_a_label_partly_sensed(guards: str) -> set[str]:
    """Give the verdicts, once the band is idle, of the states that carry a label with 1% of its range in the band."""
    plan = f"{FREQUENCY + 490e3}:{FREQUENCY + 1490e3}:wide"
    with streamsense.Sensor(recording(noise_of(4)[:LEAD], 1e6), guards=guards, hold=0, channel_plan=plan) as sensor:
        for step in sensor:
            if any(state.verdict == "idle" for state in step.states):
                return {state.verdict for state in sensor.states() if "wide" in state.labels}
    raise AssertionError("The band was never idle.")
