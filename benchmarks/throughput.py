"""Samples to decisions on one core, beside a plain read of the same memory, NumPy and GNU Radio.

python benchmarks/throughput.py [--antennas 4,8] [--megabytes 512]
"""

import argparse
import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from measuring import SYSTEM_PYTHON, best_times, machine, pipeline_job, plain_read, print_row, random_samples
from streamsense.pipeline import calibration

WINDOW = 1024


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


def compare(datatype: str, antennas: int, megabytes: int, alone: bool) -> dict[str, float | None]:
    """Prints a row, and returns each contender's antenna-samples a second."""
    samples = random_samples(datatype, antennas, megabytes * 2**20)
    job = partial(pipeline_job, samples, window=WINDOW)
    expected = numpy_statistics(samples[: 64 * WINDOW])
    np.testing.assert_allclose(job(noise="white")().statistic[:64], expected, rtol=1e-4)
    jobs = job(noise="white"), job(noise="white", hop=WINDOW // 8), job(), job(hop=WINDOW // 8)
    read, white, white_sliding, measured, measured_sliding = best_times(partial(plain_read, samples), *jobs)
    numpy = None if alone else best_times(partial(numpy_statistics, samples), rounds=2)[0]
    gnuradio = gnuradio_seconds(samples, expected) if datatype == "cs16" and not alone else None
    print_row(
        datatype,
        antennas,
        f"{samples.nbytes / read / 1e9:.1f}",
        f"{samples.size / 2e9 / white:.2f}",
        f"{read / white:.0%}",
        f"{read / measured:.0%}",
        f"{white_sliding / white:.1f} / {measured_sliding / measured:.1f}",
        f"{numpy / white:.0f}" if numpy else "",
        f"{gnuradio / white:.0f}" if gnuradio else "",
    )
    times = {"plain read": read, "white": white, "measured": measured, "NumPy": numpy, "GNU Radio": gnuradio}
    return {name: seconds and samples.size / 2 / seconds for name, seconds in times.items()}


def plot(speeds: dict[int, dict[str, float | None]], path: str) -> None:
    from matplotlib.figure import Figure

    axes = (figure := Figure((6.4, 3.8), layout="constrained")).subplots()
    for name, marker in zip(next(iter(speeds.values())), " osv^", strict=True):
        axes.loglog(list(speeds), [each[name] or np.nan for each in speeds.values()], marker=marker, label=name)
    axes.set_xticks(list(speeds), map(str, speeds))
    axes.set(xlabel="antennas", ylabel="antenna-samples a second", title=f"cs16, n = {WINDOW}, one core")
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left")
    figure.savefig(path, dpi=110)


def spur_filter(antennas: int) -> float:
    """Antenna-samples a second with a calibration's filter, whose cost does not depend on its notches."""
    samples = random_samples("cs16", antennas, 2**26)
    entry = calibration.Entry(None, 1e6, None, 1, list(range(antennas)), "", [[(100, 20.0)]] * antennas, None)
    with tempfile.TemporaryDirectory() as folder:
        calibration.save(path := Path(folder, "calibration.json"), [entry])
        return samples.size / 2 / best_times(pipeline_job(samples, calibration=path), rounds=3)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--antennas", default="2,4,5,8,16,32")
    parser.add_argument("--datatypes", default="cs16,cu8,cf32")
    parser.add_argument("--megabytes", type=int, default=512)
    parser.add_argument("--plot", metavar="FILE")
    parser.add_argument("--alone", action="store_true", help="without NumPy and GNU Radio")
    options = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print(f"{machine()}; one core, n = {WINDOW}, {options.megabytes} MB\n")
    print_row(
        "type",
        "m",
        "plain read, GB/s",
        "`white`, G antenna-samples/s",
        "`white`, share of the read",
        "`measured`",
        "cost of hop n/8, each",
        "times NumPy",
        "times GNU Radio",
        heading=True,
    )
    for datatype in options.datatypes.split(","):
        found = {
            m: compare(datatype, m, options.megabytes, options.alone) for m in map(int, options.antennas.split(","))
        }
        if options.plot and datatype == "cs16":
            plot(found, options.plot)
    speeds = ", ".join(f"{spur_filter(antennas) / 1e6:.0f} at m = {antennas}" for antennas in (4, 5, 8))
    print(f"\nWith the spur filter, in M antenna-samples a second: {speeds}.")


if __name__ == "__main__":
    main()
