"""What `spectrum/` costs the daemon.

Each row runs the daemon's own path, from blocks to encoded messages, in one thread: without a subscriber, and with one.
The two take turns, and the least CPU time of each counts. With `--daemons` it also compares real daemons.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

import streamsense
from measuring import best_times, machine, print_row, random_samples
from streamsense.blocks import Block, Blocks, Source, Tuning
from streamsense.daemon.spectra import Spectra
from streamsense.pipeline.pipeline import Watch
from streamsense.sensor.sensor import Manner, Sensor
from streamsense.settings import Settings
from streamsense.stream.messages import encode

CASES = [
    ("cs16", 1, 2.4e6),
    ("cs16", 2, 50e3),
    ("cs16", 4, 2.4e6),
    ("cs16", 4, 61.44e6),
    ("cu8", 5, 2.4e6),
    ("cf32", 8, 10e6),
    ("cs16", 16, 2.4e6),
    ("cs16", 32, 1e6),
    ("cf32", 64, 1e6),
]
# The rates are low, so that the detector's own load does not hide the difference, and yet allow the most bins.
DAEMON_SOURCES = ["sim:rate=100k", "sim:rate=20k,antennas=16", "sim:rate=10k,antennas=64"]
SECONDS = 2  # of signal in a round
BLOCK_SECONDS = 0.002  # the shortest that the daemon asks for


def source_of(datatype: str, antennas: int, rate: float) -> Source:
    """Give SECONDS of noise from memory."""
    pool = random_samples(datatype, antennas, 2**25)
    tuning = Tuning(rate, 433.92e6)
    length = round(rate * BLOCK_SECONDS)

    def blocks(size: int) -> Blocks:
        for first in range(0, round(rate * SECONDS), length):
            start = first % (len(pool) - length)
            yield Block(pool[start : start + length], first, tuning)

    return Source("noise", "sim", antennas, pool.dtype, tuning, blocks)


class Bench:
    """Stands in for a sensor's pipeline, so that the spectrum's work can be timed without the detector's."""

    def __init__(self, sensor: Sensor) -> None:
        self.messages = sensor.messages
        self.view = sensor.view
        self.look: Watch | None = None

    def watch(self, look: Watch | None) -> None:
        self.look = look


def spectrum_job(source: Source, settings: Settings, wanted: bool) -> Callable[[], None]:
    bench = Bench(Sensor.from_settings(source, settings))
    setup = bench.view().setup
    blocks = list(source.blocks(0))

    def job() -> None:
        spectra = Spectra(bench, settings)  # type: ignore[arg-type]
        for block in blocks:
            message = spectra.take(wanted)
            if message:
                encode(message)
            if bench.look:
                bench.look(block, setup, None)

    return job


def sensing_job(source: Source, settings: Settings) -> Callable[[], None]:
    def job() -> None:
        with Sensor.from_settings(source, settings, Manner(threaded=False)) as sensor:
            for _ in sensor:
                pass

    return job


def compare_in_memory() -> None:
    headings = "type", "m", "MS/s", "not subscribed, of a core", "subscribed, of a core", "subscribed over sensing"
    print_row(*headings, heading=True)
    for datatype, antennas, rate in CASES:
        source = source_of(datatype, antennas, rate)
        settings = replace(Settings.parse({"noise": "white"} if antennas > 1 else {}), speed=1.0)
        jobs = (
            spectrum_job(source, settings, False),
            spectrum_job(source, settings, True),
            sensing_job(source, settings),
        )
        unwanted, wanted, sensing = best_times(*jobs, rounds=4, clock=time.process_time)
        shares = f"{unwanted / SECONDS:.2%}", f"{wanted / SECONDS:.2%}", f"{wanted / sensing:.3f}"
        print_row(datatype, antennas, f"{rate / 1e6:g}", *shares)


def compare_daemons(source: str, seconds: int) -> None:
    """Run two daemons at once, of which one is asked for spectra, and print the load that each reports."""
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        subscriptions = []
        for name, topics in ("without", ["status"]), ("with", ["status", "spectrum"]):
            endpoint = f"ipc://{folder}/{name}"
            command = [sys.executable, "-m", "streamsense", "run", source, "--publish", endpoint]
            daemon = stack.enter_context(
                subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            )
            stack.callback(daemon.terminate)
            subscriptions.append(stack.enter_context(streamsense.subscribe(endpoint, topics)))
        loads = []
        for subscription in subscriptions:
            statuses = (message for message in subscription if message.kind == "status")
            loads.append(np.median([next(statuses).load for _ in range(seconds)]))
    without, with_them = loads
    print_row(source, f"{without:.1%}", f"{with_them:.1%}", f"{with_them - without:.1%}", f"{with_them / without:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--daemons", type=int, default=0, metavar="SECONDS")
    arguments = parser.parse_args()
    print(machine())
    compare_in_memory()
    if arguments.daemons:
        print_row("source", "without, of a core", "with", "difference", "ratio", heading=True)
        for name in DAEMON_SOURCES:
            compare_daemons(name, arguments.daemons)
