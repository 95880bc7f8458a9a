"""Samples to decisions and states on one core, beside a plain read of the same memory, NumPy and GNU Radio.

python benchmarks/throughput.py [--antennas 4,8] [--megabytes 256]
"""

import argparse
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from measuring import SYSTEM_PYTHON, best_times, machine, pipeline_job, plain_read, print_row, random_samples
from streamsense.blocks import Block, Tuning
from streamsense.occupancy.state import StateTracker
from streamsense.pipeline.pipeline import Pipeline
from streamsense.pipeline.setup import resolve
from streamsense.settings import Settings
from streamsense.stream.expiry import Now

WINDOW = 1024
TUNING = Tuning(20e6)

Seconds = dict[str, float]  # what each contender takes for the same samples

best_cpu_times = partial(best_times, clock=time.thread_time)


def sensing_job(samples: np.ndarray, every_lag: bool = False, **options: Any) -> Callable[[], None]:
    """Samples to decisions and states. With `every_lag`, no window keeps an earlier kappa."""
    settings = Settings.parse({"window": WINDOW} | options)
    antennas = samples.shape[1]
    setup = replace(resolve(settings, antennas, TUNING), study_colour=every_lag)

    def job() -> None:
        tracker = StateTracker(settings, setup)
        for batch in Pipeline(settings, antennas, TUNING, setup).feed(Block(samples, 0, TUNING)):
            tracker.add(batch, Now.read())

    return job


def numpy_statistics(samples: np.ndarray) -> np.ndarray:
    """Signs, then a batched matrix product, in pieces that stay in the cache."""
    m, middle, found = samples.shape[1], 128 if samples.dtype.kind == "u" else 0, []
    windows = samples[: len(samples) // WINDOW * WINDOW].reshape(-1, WINDOW, 2 * m)
    for at in range(0, len(windows), 16):
        y = (1 - 2 * (windows[at : at + 16] < middle).view(np.int8)).astype(np.float32).view(np.complex64)
        products = np.triu(y.transpose(0, 2, 1) @ y.conj(), 1)
        found.append((np.abs(products) ** 2).sum(axis=(1, 2)) / (2 * WINDOW))
    return np.concatenate(found)


def run_gnuradio(samples: np.ndarray) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        samples.tofile(path := Path(folder, "samples"))
        script = Path(__file__).with_name("gnuradio_rao.py")
        command = [SYSTEM_PYTHON, script, path, str(samples.shape[1]), str(WINDOW)]
        return [float(word) for word in subprocess.check_output(command, stderr=subprocess.DEVNULL).split()[-2:]]


def gnuradio_seconds(samples: np.ndarray, expected: np.ndarray) -> float | None:
    """For all of `samples`, from a run on a part of them, less its start-up. None if GNU Radio is not installed."""
    part = samples[: max(256, 2**16 // samples.shape[1] ** 2) * WINDOW]
    try:
        (start, _), (seconds, first) = run_gnuradio(part[:WINDOW]), run_gnuradio(part)
    except (OSError, subprocess.CalledProcessError):
        return None
    np.testing.assert_allclose(first, expected[0], rtol=1e-4)
    return (seconds - start) * len(samples) / len(part)


def measure(samples: np.ndarray, rivals: bool) -> Seconds:
    """Time the product's paths and, if asked, NumPy and GNU Radio."""
    expected = numpy_statistics(samples[: 64 * WINDOW])
    found = pipeline_job(samples[: 64 * WINDOW], window=WINDOW, noise="white")()
    np.testing.assert_allclose(found.statistic, expected, rtol=1e-4)
    jobs = {
        "plain read": partial(plain_read, samples),
        "white": sensing_job(samples, noise="white"),
        "white with guards": sensing_job(samples, noise="white", guards="all"),
        "default": sensing_job(samples),
        "every lag": sensing_job(samples, every_lag=True),
        "sliding": sensing_job(samples, hop=WINDOW // 8),
    }
    seconds = dict(zip(jobs, best_cpu_times(*jobs.values(), rounds=9), strict=True))
    if rivals:
        [seconds["NumPy"]] = best_cpu_times(partial(numpy_statistics, samples), rounds=2)
        gnuradio = gnuradio_seconds(samples, expected)
        if gnuradio:
            seconds["GNU Radio"] = gnuradio
    return seconds


def cells_of(samples: np.ndarray, seconds: Seconds) -> dict[str, str]:
    """Give a row of the table, by its headings."""
    read = seconds["plain read"]
    white = seconds["white"]
    default = seconds["default"]
    cells = {
        "plain read, GB/s": f"{samples.nbytes / read / 1e9:.0f}",
        "default, G antenna-samples/s": f"{samples.size / 2e9 / default:.2f}",
        "default, share of the read": f"{read / default:.0%}",
        "`white`, share of the read": f"{read / white:.0%}",
        "default over `white`": f"{default / white:.2f}",
        "default over `white` with guards": f"{default / seconds['white with guards']:.2f}",
        "guards add to `white`": f"{seconds['white with guards'] / white - 1:.0%}",
        "every lag over default": f"{seconds['every lag'] / default:.1f}",
        "hop n/8 over default": f"{seconds['sliding'] / default:.1f}",
    }
    for rival in "NumPy", "GNU Radio":
        cells[f"{rival} over `white`"] = f"{seconds[rival] / white:.0f}" if rival in seconds else ""
    return cells


def plot(speeds: dict[int, dict[str, float]], path: str) -> None:
    """Draw antenna-samples a second, which are given by the number of antennas and by contender."""
    from matplotlib.figure import Figure

    figure = Figure((6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    markers = {"plain read": " ", "white": "o", "default": "s", "NumPy": "v"}
    for name, marker in markers.items():
        billions = [each.get(name, np.nan) / 1e9 for each in speeds.values()]
        axes.semilogx(list(speeds), billions, marker=marker, label=name)
    axes.set_xticks(list(speeds), map(str, speeds))
    axes.set(xlabel="antennas", ylabel="G antenna-samples a second", title=f"cs16, n = {WINDOW}, one core")
    axes.set_ylim(bottom=0)
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--antennas", default="2,4,5,8,16,32")
    parser.add_argument("--datatypes", default="cs16,cu8,cf32")
    parser.add_argument("--megabytes", type=int, default=256)
    parser.add_argument("--plot", metavar="FILE")
    parser.add_argument("--alone", action="store_true", help="without NumPy and GNU Radio")
    options = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print(f"{machine()}; one core, n = {WINDOW}, {options.megabytes} MB\n")
    plotted = {}
    has_heading = False
    for datatype in options.datatypes.split(","):
        for antennas in map(int, options.antennas.split(",")):
            samples = random_samples(datatype, antennas, options.megabytes * 2**20)
            seconds = measure(samples, rivals=datatype == "cs16" and not options.alone)
            cells = cells_of(samples, seconds)
            if not has_heading:
                print_row("type", "m", *cells, heading=True)
                has_heading = True
            print_row(datatype, antennas, *cells.values())
            if datatype == "cs16":
                plotted[antennas] = {name: samples.size / 2 / taken for name, taken in seconds.items()}
    if options.plot and plotted:
        plot(plotted, options.plot)


if __name__ == "__main__":
    main()
