"""What the guards cost where the Rao test alone was right: the second half of guards.py."""

from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import streamsense
from false_alarms import NOISES
from measuring import print_row
from scenes import recording
from streamsense.onebit.codes import FROZEN, REASON_OF
from streamsense.settings import Settings
from streamsense_sim.source import simulate

GUARD_REASONS = [reason for code, reason in REASON_OF.items() if code >= FROZEN]
EVERY_NOISE = NOISES | {
    "band 0.1": "bandwidth=0.1",
    "own spurs": "own_spurs=0",
    "1/f": "flicker=5k",
    "clipped": "clip=1.5",
    "one bit": "onebit",
}
WINDOWS = (256, 1024, 4096, 16384)
CHANNELS = (1, 8)
SWING = 2**22  # snapshots in which the level drifts from one end of its range to the other

# Each upset is over at the time beside its keys, in seconds. One with a signal is declared as a transmission.
UPSETS = {
    "a dip of 6 dB for 1 s": ("snr=off,step=-6,step_at=2s,step_for=1s", 3),
    "a dip of 6 dB for 10 s": ("snr=off,step=-6,step_at=2s,step_for=10s", 12),
    "a dip of 30 dB for 10 s": ("snr=off,step=-30,step_at=2s,step_for=10s", 12),
    "a first window 20 dB high": ("snr=off,step=20,step_for=1024samples", 0.004),
    "a first window 20 dB low": ("snr=off,step=-20,step_for=1024samples", 0.004),
    "a declared transmission of 2 s at +40 dB": ("snr=40,after=2s,length=2s,count=1", 4),
    "the same from the start": ("snr=40,length=2s,count=1", 2),
}
_DECLARED_SECONDS = 2


class Run(NamedTuple):
    """A sensor's states and, for each decision, whether it was idle, occupied or the work of a guard."""

    idle: np.ndarray
    occupied: np.ndarray
    guarded: np.ndarray
    states: list[Any]

    @classmethod
    def of(cls, sensor: streamsense.Sensor) -> "Run":
        with sensor:
            steps = list(sensor)
        idle, occupied, reason, test = (
            np.concatenate([getattr(step.decisions, name) for step in steps])
            for name in ("idle", "occupied", "reason", "test")
        )
        guarded = np.isin(reason, GUARD_REASONS) | (test == "coherence")
        return cls(idle, occupied, guarded, [state for step in steps for state in step.states])

    def changes_to(self, verdict: str) -> list[float]:
        """Give the times at which a state turned to that verdict."""
        return [state.since for state in self.states if state.verdict == verdict]

    def idles_ended_by_a_guard(self) -> int:
        """Count the states that left `idle` with a guard's reason, or for `occupied`, which noise never earns."""
        before: dict[int, str] = {}
        ended = 0
        for state in self.states:
            if before.get(state.channel) == "idle" and (state.reason in GUARD_REASONS or state.verdict == "occupied"):
                ended += 1
            before[state.channel] = state.verdict
        return ended


def print_recordings(folder: Path) -> None:
    """Print what the guards make of the SigMF recordings in a folder whose names start with "idle"."""
    print_row("recording", "windows idle with no guards", "vetoed", "occupied: no guards", "guards", heading=True)
    total = np.zeros(4, int)
    for path in sorted(folder.glob("idle*.sigmf-meta")):
        bare = Run.of(streamsense.Sensor(path, guards="none"))
        guarded = Run.of(streamsense.Sensor(path))
        counts = [bare.idle.sum(), (bare.idle & ~guarded.idle).sum(), bare.occupied.sum(), guarded.occupied.sum()]
        print_row(path.stem, *counts)
        total += counts
    idle, vetoed, *occupied = total
    print_row("total", idle, f"{vetoed} ({vetoed / max(idle, 1):.2%})", *occupied)


def drifting_noise(keys: str, seed: int) -> np.ndarray:
    """Give noise whose level goes through all 3 dB of its drift: upwards for an even seed, and downwards for an odd."""
    start = SWING // 2 if seed % 2 else 3 * SWING // 2
    spec = f"sim:snr=off,seed={seed},drift=1.5,drift_period={2 * SWING}samples,start={start},{keys}"
    return simulate(spec, Settings())[0].samples(0, SWING)


def print_noise(effort: int) -> None:
    """Print how often a guard takes `idle` away from drifting noise, over every window length."""
    columns = ("windows", "taken by a guard", "states that left idle")
    headings = (f"{name}: {column}" for name in ("whole band", f"{CHANNELS[1]} channels") for column in columns)
    print_row("noise", *headings, heading=True)
    total: Counter[tuple[int, str]] = Counter()
    for name, keys in EVERY_NOISE.items():
        counts: Counter[tuple[int, str]] = Counter()
        for seed in range(2 * effort):
            source = recording(drifting_noise(keys, seed), 1e6)
            for channels in CHANNELS:
                for window in WINDOWS:
                    run = Run.of(streamsense.Sensor(source, window=window, channels=channels, hold=0))
                    found = (run.idle | run.guarded).sum(), run.guarded.sum(), run.idles_ended_by_a_guard()
                    counts.update({(channels, column): count for column, count in zip(columns, found, strict=True)})
        print_row(name, *(f"{count:,}" for count in counts.values()))
        total.update(counts)
    print_row("total", *(f"{count:,}" for count in total.values()))


def with_and_without_guards(snr: float, seed: int) -> tuple[Run, Run]:
    """Sense three bursts of an ordinary signal, which are 100 ms long and come once the state is idle."""
    spec = f"sim:snr={snr},seed={seed},after=0.25s,length=0.1s,period=0.4s"
    source = recording(simulate(spec, Settings())[0].samples(0, 1_450_000), 1e6)
    return Run.of(streamsense.Sensor(source, hold=0)), Run.of(streamsense.Sensor(source, hold=0, guards="none"))


def print_ordinary_signals(effort: int) -> None:
    """Print what the guards change where the Rao test sees the signal."""
    headings = "occupied windows", "that differ", "changes to occupied", "that differ", "changes to idle", "that differ"
    print_row("SNR, dB", *headings, heading=True)
    for snr in -13, -10, -5, 0, 10, 30:
        counts = np.zeros(len(headings), int)
        for seed in range(3 * effort):
            guarded, bare = with_and_without_guards(snr, seed)
            row = [bare.occupied.sum(), (guarded.occupied != bare.occupied).sum()]
            for verdict in "occupied", "idle":
                times = set(bare.changes_to(verdict))
                other_times = set(guarded.changes_to(verdict))
                row += [len(times), max(len(times - other_times), len(other_times - times))]
            counts += row
        print_row(snr, *counts)


def seconds_until_idle(upset: str, guards: str = "all", rate: float = 250e3) -> float | None:
    """Give the time from the end of an upset until the state is idle for good, or None if that takes over two holds."""
    keys, over = UPSETS[upset]
    hold = max(Settings.hold, 200 * 1024 / rate)
    sensor = streamsense.Sensor(f"sim:rate={rate},{keys}", guards=guards, duration=over + 2 * hold)
    if "snr=off" not in keys:
        sensor.transmit(over - _DECLARED_SECONDS, over)
    last = Run.of(sensor).states[-2]  # the one after it says that the sensor has stopped
    return max(0.0, last.since - over) if last.verdict == "idle" else None


def print_recovery() -> None:
    """Print how soon the state is idle again, with the default hold of a second."""
    print_row("upset", "seconds until idle: guards", "no guards", heading=True)
    for upset in UPSETS:
        waits = (seconds_until_idle(upset, guards) for guards in ("all", "none"))
        print_row(upset, *("never" if wait is None else f"{wait:.2f}" for wait in waits))
