"""Splitting the band: speed on one core beside GNU Radio's channeliser alone, leakage, and the loss near an edge."""

import os
import subprocess
import tempfile
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import streamsense
from measuring import SYSTEM_PYTHON, best_times, machine, pipeline_job, print_row, random_samples
from streamsense.blocks import Tuning
from streamsense.pipeline.channels import split
from streamsense.pipeline.front.filters import window_for

ANTENNAS = 4


def prototype(channels: int) -> np.ndarray:
    return window_for([split(Tuning(), channels, ())]).taps(1 / channels)


def gnuradio_seconds(samples: np.ndarray, channels: int) -> float | None:
    """Every antenna through a bank with the same taps, from floats, with the outputs thrown away."""
    with tempfile.TemporaryDirectory() as folder:
        samples[:, 0].astype(np.float32).tofile(path := Path(folder, "samples"))
        taps = ",".join(map(str, prototype(channels)))
        command = [SYSTEM_PYTHON, Path(__file__).with_name("gnuradio_bank.py"), path, str(channels), taps]
        try:
            return ANTENNAS * float(subprocess.check_output(command, stderr=subprocess.DEVNULL).split()[-1])
        except (OSError, subprocess.CalledProcessError):
            return None


def main() -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    samples = random_samples("cs16", ANTENNAS, 2**28)
    print(machine() + "\n")
    print_row("channels", "samples to decisions, MS/s per antenna", "GNU Radio's channeliser alone", heading=True)
    for channels in 4, 16, 64, 256, 1024:
        (ours,) = best_times(pipeline_job(samples, channels=channels), rounds=3)
        theirs = gnuradio_seconds(samples, channels) if channels in (16, 64) else None
        print_row(channels, f"{len(samples) / ours / 1e6:.0f}", f"{len(samples) / theirs / 1e6:.1f}" if theirs else "")

    print()
    print_row("40 dB in channel 10 of 16", "its neighbours, achieved / asked Pfa", "the rest", heading=True)
    for name, keys in (
        ("tone", "tone,signal_at=171k"),
        ("half its width", "narrowband,signal_at=156250,signal_width=0.03125"),
    ):
        found = streamsense.detect(f"sim:duty=1,snr=40,signal={keys}", channels=16, pfa=0.01, duration=60)
        ratios = found.occupied.reshape(-1, 16).mean(axis=0) / 0.01
        print_row(name, f"{ratios[[9, 11]].mean():.2f}", f"{np.delete(ratios, [9, 10, 11]).mean():.2f}")

    places, taps = (0.25, 0.35, 0.4, 0.45, 0.5), prototype(16)
    gains = np.abs(np.exp(2j * np.pi * np.outer(places, np.arange(len(taps))) / 16) @ taps)
    print()
    print_row("from the centre, in channel widths", *places, heading=True)
    print_row("loss, dB", *(f"{abs(20 * np.log10(gain)):.1f}" for gain in gains))


if __name__ == "__main__":
    main()
