"""The commands as users run them: a large file, memory, start-up, and delivery to a subscriber.

python benchmarks/commands.py
"""

import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import streamsense
from measuring import best_times, machine, pipeline_job, print_row, random_samples

COMMAND = [sys.executable, "-m", "streamsense"]
ENDPOINT = "tcp://127.0.0.1:5759"
_PEAK = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:]); print(r.getrusage(-1).ru_maxrss)"


def run(*arguments: object) -> None:
    subprocess.run([*COMMAND, *map(str, arguments)], check=True, capture_output=True)


def peak_megabytes(*arguments: object) -> float:
    """Measured by a small parent: a child starts with the peak of the process that forked it."""
    return int(subprocess.check_output([sys.executable, "-c", _PEAK, *COMMAND, *map(str, arguments)]).split()[-1]) / 1e3


def heard(*arguments: object) -> list[tuple[float, object]]:
    """Each decision of a run, with the time at which it arrived."""
    command = [*COMMAND, "run", *map(str, arguments), "--publish", ENDPOINT, "--wait-for-subscriber"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        return [(time.time(), message) for message in streamsense.subscribe(ENDPOINT, ["decision"], timeout=3)]


def files(folder: Path) -> None:
    samples = random_samples("cs16", 4, 200 * 10**6)
    small, medium, large = (folder / f"{name}.cs16" for name in ("small", "medium", "large"))
    samples[:4096].tofile(small)
    samples.tofile(medium)
    with large.open("wb") as file:
        for _ in range(10):
            samples.tofile(file)

    detect = partial(run, "detect", "-m", 4)
    numpy, usage, listen, start, whole, memory = best_times(
        partial(subprocess.run, [sys.executable, "-c", "import numpy"]),
        partial(run, "--help"),
        partial(run, "listen", ENDPOINT, "--timeout", "1ms"),
        partial(detect, small),
        partial(detect, large),
        pipeline_job(samples),
    )
    speed = large.stat().st_size / (whole - start)
    print_row(
        "`detect` on a cached 2 GB file", f"{speed / 1e9:.1f} GB/s, {speed * memory / samples.nbytes:.0%} of memory"
    )
    peaks = (f"{peak_megabytes('detect', path, '-m', 4):.0f} MB" for path in (medium, large))
    print_row("peak memory, 200 MB / 2 GB file", " / ".join(peaks))
    ratios = (f"{seconds / numpy:.1f}" for seconds in (usage, listen, start))
    print_row("start of `--help` / `listen` / `detect`", " / ".join(ratios) + " times `import numpy`")

    packed = folder / "large.onebit"
    run("record", large, packed, "-m", 4)
    for noise in "measured", "white":
        times = best_times(*(partial(streamsense.detect, path, antennas=4, noise=noise) for path in (large, packed)))
        print_row(f"one-bit replay against cs16, `{noise}`", f"{times[0] / times[1]:.1f} times as fast")

    arrivals = heard(medium, "-m", 4, "-n", 256, "--hop", 32, "--speed", "max")
    lost = (len(samples) - 256) // 32 + 1 - len(arrivals)
    print_row("decisions to a subscriber", f"{len(arrivals) / (arrivals[-1][0] - arrivals[0][0]):,.0f}/s, {lost} lost")


def latency() -> None:
    """From the moment at which a window's last snapshot is due, and handed over, to its decision's arrival."""
    delays = [at - m.time - m.window / m.bandwidth for at, m in heard("sim", "--duration", 5)]
    median, worst = statistics.median(delays), statistics.quantiles(delays, n=100)[-1]
    print_row("last sample to decision received", f"median {median * 1e3:.2f} ms, 99% within {worst * 1e3:.2f} ms")


if __name__ == "__main__":
    print(machine() + "; cs16, m = 4, default settings\n")
    print_row("what", "measured", heading=True)
    with tempfile.TemporaryDirectory() as temporary:
        files(Path(temporary))
    latency()
