"""The front end: its speed on one core and beside other channelisers, its filters' shapes, and a live receiver."""

import argparse
import contextlib
import math
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import streamsense
from live import steady
from measuring import SYSTEM_PYTHON, machine, print_row, random_samples
from streamsense.blocks import Block, Tuning
from streamsense.pipeline import calibration
from streamsense.pipeline.channels import split
from streamsense.pipeline.front.filters import Window, window_for
from streamsense.pipeline.pipeline import Pipeline
from streamsense.settings import Settings

TUNING = Tuning(rate=30.72e6, frequency=600e6, gain=30)
BLOCK = 2**18  # snapshots, about as many as a recording is read in
TELEVISION = "588M:596M:a,596M:604M:b,604M:612M:c"
PLANS = {"three ranges of 8 MHz": TELEVISION, "those and one of 200 kHz": f"{TELEVISION},603.9M:604.1M:microphone"}
HERE = Path(__file__).parent

Timer = Callable[[], float]  # gives the CPU seconds that one antenna-sample took


def window_of(channels: int) -> Window:
    return window_for([split(Tuning(), channels, ())])


def calibration_in(folder: Path, antennas: int, channels: int, rate: float) -> Path:
    """Write a calibration with a spur filter, whose cost does not depend on its notches."""
    notches = [[(100, 3.0)]] * antennas
    entry = calibration.Entry(TUNING.frequency, rate, TUNING.gain, channels, list(range(antennas)), "", notches, None)
    path = folder / f"{antennas}-{channels}-{rate}.json"
    calibration.save(path, [entry])
    return path


@contextlib.contextmanager
def on_one_core() -> Iterator[None]:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    yield
    os.sched_setaffinity(0, cores)


def ours(samples: np.ndarray, **options: Any) -> Timer:
    """Time the samples' way to decisions. Each call carries the same stretch on."""
    pipeline = Pipeline(Settings.parse(options), samples.shape[1], TUNING)

    def timer() -> float:
        first = pipeline.view().counters.received
        start = time.process_time()
        for at in range(0, len(samples), BLOCK):
            pipeline.feed(Block(samples[at : at + BLOCK], first + at, TUNING))
        return (time.process_time() - start) / (samples.size / 2)

    return timer


def others(folder: Path, channels: int) -> list[Timer]:
    """Time liquid-dsp's channeliser and GNU Radio's, with our taps, from floats, with the outputs thrown away."""
    floats = random_samples("cf32", 1, 2**25)
    floats.tofile(folder / "samples")
    taps = window_of(channels).taps(1 / channels).astype(np.float32)
    taps.tofile(folder / "taps")
    with contextlib.suppress(OSError):
        build = ["cc", "-O2", HERE / "liquid_bank.c", "-o", folder / "liquid", "-lliquid", "-lm"]
        subprocess.run(build, stderr=subprocess.DEVNULL, check=False)

    def timer_of(*command: Any) -> Timer:
        def timer() -> float:
            try:
                return float(subprocess.check_output(command, stderr=subprocess.DEVNULL).split()[-1]) / len(floats)
            except (OSError, subprocess.CalledProcessError):
                return math.inf

        return timer

    inputs = folder / "samples", str(channels)
    liquid = timer_of(folder / "liquid", *inputs, folder / "taps")
    return [liquid, timer_of(SYSTEM_PYTHON, HERE / "gnuradio_bank.py", *inputs, ",".join(map(str, taps)))]


def best_speeds(timers: list[Timer], rounds: int) -> list[str]:
    """Give each one's best millions of antenna-samples a second. They take turns, so a busy moment hurts them alike."""
    with on_one_core():
        seconds = np.array([[timer() for timer in timers] for _ in range(rounds)]).min(axis=0)
    return [f"{1e-6 / each:.0f}" if math.isfinite(each) else "not installed" for each in seconds]


def speed(folder: Path, _: argparse.Namespace) -> None:
    arrays = [random_samples("cs16", 4, 16 * 2**21), random_samples("cu8", 5, 10 * 2**21)]
    print_row("filters", "cs16 x 4", "cu8 x 5", heading=True)
    cases = [(1, True), (16, True), *((channels, False) for channels in (4, 16, 64, 256, 1024, 12))]
    timers = []
    for channels, calibrated in cases:
        for samples in arrays:
            path = calibration_in(folder, samples.shape[1], channels, TUNING.rate) if calibrated else None
            timers.append(ours(samples, channels=channels, calibration=path))
    speeds = best_speeds(timers, rounds=15)
    for row, (channels, calibrated) in enumerate(cases):
        filters = ["spur filter"] if calibrated else []
        if channels > 1:
            filters.append(f"{channels} channels")
        print_row(" and ".join(filters), *speeds[2 * row : 2 * row + 2])

    for name, plan in PLANS.items():
        timers = [ours(samples, channels="plan", channel_plan=plan, window="1ms") for samples in arrays]
        print_row(name, *best_speeds(timers, rounds=15))


def beside(folder: Path, _: argparse.Namespace) -> None:
    timer = ours(random_samples("cs16", 4, 16 * 2**21), channels=16)
    timers = [lambda: min(timer() for _ in range(5)), *others(folder, 16)]  # as many tries as liquid-dsp has
    print_row("streamsense, to decisions", "liquid-dsp", "GNU Radio", heading=True)
    print_row(*best_speeds(timers, rounds=7))


def shape(_: Path, __: argparse.Namespace) -> None:
    print_row("40 dB in channel 10 of 16", "its neighbours, achieved / asked Pfa", "the rest", heading=True)
    for name, keys in (
        ("tone", "tone,signal_at=171k"),
        ("half its width", "narrowband,signal_at=156250,signal_width=0.03125"),
    ):
        found = streamsense.detect(f"sim:duty=1,snr=40,signal={keys}", channels=16, pfa=0.01, duration=60)
        ratios = found.occupied.reshape(-1, 16).mean(axis=0) / 0.01
        print_row(name, f"{ratios[[9, 11]].mean():.2f}", f"{np.delete(ratios, [9, 10, 11]).mean():.2f}")

    places = 0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.65, 0.7
    gains = window_of(16).response(np.array(places) / 16, -1 / 32, 1 / 32)
    print()
    print_row("from the centre, in channel widths", *places, heading=True)
    print_row("loss, dB", *(f"{abs(20 * np.log10(gain)):.1f}" for gain in gains))


def live(folder: Path, args: argparse.Namespace) -> None:
    print_row("calibrated, 16 channels", "subscriber to", "result", heading=True)
    for receiver in args.receivers.split(","):
        antennas, rate = int(receiver.split("x")[0]), 1e6 * float(receiver.split("x")[1])
        path = calibration_in(folder, antennas, 16, rate)
        options = f"--frequency {TUNING.frequency} --gain {TUNING.gain} --channels 16 --calibration {path}"
        topics = None if args.decisions else ["state", "status"]
        result = steady(antennas, rate, f"{options} --window {args.window}", topics, args.seconds, mtu=16384)
        print_row(f"{antennas} x {rate / 1e6:g} MS/s", "everything" if args.decisions else "states", result)


def main() -> None:
    parts = {part.__name__: part for part in (speed, beside, shape, live)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; default: all")
    parser.add_argument("--receivers", default="2x30.72,4x61.44", help="for live: antennas x MS/s, with commas")
    parser.add_argument("--seconds", type=float, default=60, help="of each receiver")
    parser.add_argument("--window", type=int, default=1024, help="for live")
    parser.add_argument("--decisions", action="store_true", help="for live: subscribe to every decision too")
    args = parser.parse_args()
    unknown = set(args.parts) - set(parts)
    if unknown:
        parser.error(f"there is no part {unknown.pop()}")
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        for name in args.parts or parts:
            print()
            parts[name](Path(folder), args)


if __name__ == "__main__":
    main()
