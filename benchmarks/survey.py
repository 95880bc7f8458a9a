"""`streamsense survey` with two workers against one, start-up and report included.

python benchmarks/survey.py [SECONDS], where SECONDS is the work for one worker in each case. Default: 60.
"""

import math
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from measuring import machine, plain_read, print_row, random_samples
from streamsense.settings import Settings
from streamsense.survey.task import Job, survey_recording

SIZE = 2**29  # bytes in a recording: beyond the processor's cache, within the page cache
SOURCE = {"antennas": 4, "rate": "10M", "frequency": "433M"}
CASES = {"one channel": {}, "16 channels": {"channels": 16}}


def task_seconds(path: Path, options: dict[str, object]) -> float:
    job, best = Job.of(Settings.parse(options), None), math.inf
    for _ in range(3):
        start = time.perf_counter()
        if reason := survey_recording(path, path.stat().st_size, job).reason:
            raise SystemExit(reason)
        best = min(best, time.perf_counter() - start)
    return best


def survey_seconds(paths: Path, options: dict[str, object], workers: int) -> float:
    flags = [f"--{name}={value}" for name, value in (options | {"workers": workers}).items()]
    with tempfile.TemporaryDirectory() as output:
        start = time.perf_counter()
        command = [sys.executable, "-m", "streamsense", "survey", str(paths), "--output", output, *flags]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start


def read_rate(seconds: float) -> float:
    """Bytes a second that this process gets from memory."""
    samples, rounds = random_samples("cs16", 4, SIZE), 0
    plain_read(samples)
    start = time.perf_counter()
    while (elapsed := time.perf_counter() - start) < seconds:
        plain_read(samples)
        rounds += 1
    return rounds * samples.nbytes / elapsed


def main(seconds: float) -> None:
    print(machine(), end="\n\n")
    print_row("case", "recordings", "1 worker, s", "2 workers, s", "ratio", "2 workers, GB/s", heading=True)
    with tempfile.TemporaryDirectory() as scratch:
        random_samples("cs16", 4, SIZE).tofile(original := Path(scratch, "noise.cs16"))
        for name, options in CASES.items():
            count = 2 * math.ceil(seconds / task_seconds(original, SOURCE | options) / 2)
            (folder := Path(scratch, name)).mkdir()
            for k in range(count):
                os.link(original, folder / f"{k}.cs16")  # so that the disk is not what is measured
            one, two = (survey_seconds(folder, SOURCE | options, workers) for workers in (1, 2))
            print_row(name, count, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}", f"{count * SIZE / two / 1e9:.2f}")
    with ProcessPoolExecutor(2) as pool:
        one, two = (sum(pool.map(read_rate, [min(seconds, 8)] * count)) / 1e9 for count in (1, 2))
    print(f"\nA plain read of memory: {one:.1f} GB/s in one process, {two:.1f} in two, {two / one:.2f} times.")


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 60)
