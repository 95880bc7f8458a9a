"""`plan` for the state against real sensors on the simulator, as the tables of docs/accuracy.md."""

import argparse
import logging
import statistics
from typing import Any

import numpy as np

import streamsense
from measuring import print_row

RATE = 1e6
TOLERANCE = 0.5  # dB
TRIALS = 200  # at each SNR
LEAD_IN = 10  # windows of noise, after which the signal starts at a random place in the next
LONGEST_LEAD_IN = 2**18  # snapshots
EQUAL = {"channel": "equal"}

# Each case is the antennas, the window, the time, the false-alarm interval, the Pd and further options.
CASES: list[tuple[int, int, str, str, float, dict[str, Any]]] = [
    (2, 1024, "20ms", "1h", 0.9, EQUAL),
    (2, 1024, "50ms", "10s", 0.5, {}),
    (2, 64, "20ms", "1min", 0.9, EQUAL),
    (2, 256, "1s", "1h", 0.5, EQUAL),
    (3, 512, "30ms", "1d", 0.9, EQUAL | {"noise": "white"}),
    (4, 1024, "5ms", "1h", 0.9, EQUAL),
    (4, 1024, "50ms", "1h", 0.9, {}),
    (4, 1024, "50ms", "1s", 0.9, EQUAL | {"hold": 0}),
    (4, 1024, "50ms", "365d", 0.9, EQUAL),
    (4, 128, "250ms", "1min", 0.9, EQUAL),
    (4, 16384, "250ms", "1h", 0.9, EQUAL),
    (8, 256, "20ms", "1h", 0.9, {}),
    (8, 1024, "30ms", "10s", 0.5, {"users": 3}),
    (16, 256, "10ms", "1h", 0.9, {}),
    (32, 128, "5ms", "1h", 0.9, {}),
]

# The worked example of television white space.
TELEVISION = {"rate": 6e6, "noise_figure": 6, "level": -114, "within": 2}

# Each scene is the antennas, the window, the multipath in snapshots rms, and the trials.
TELEVISION_SCENES = [
    (4, 1024, 0, 20),
    (4, 1024, 5, 20),
    (4, 16384, 5, 100),
    (4, 32768, 5, 100),
    (4, 16384, 50, 20),
    (8, 1048576, 50, 20),
]


def delay(answer: Any, keys: str, seed: int, **options: Any) -> float | None:
    """Give the seconds that a sensor's state takes to turn occupied, or None if that is more than the plan's time."""
    start = min(LEAD_IN * answer.window, LONGEST_LEAD_IN) + int(np.random.default_rng(seed).integers(answer.window))
    end = start + round(answer.within * answer.rate)
    fading = "equal" if answer.channel == "equal" else "rayleigh"
    source = (
        f"sim:antennas={answer.antennas},users={answer.users},fading={fading},spread=0,rate={answer.rate},"
        f"duty=1,after={start}samples,seed={seed},{keys}"
    )
    with streamsense.Sensor(source, window=answer.window, duration=f"{end}samples", **options) as sensor:
        for step in sensor:
            for state in step.states:
                if state.verdict == "occupied":
                    return state.since - start / answer.rate
    return None


def print_accuracy(trials: int) -> None:
    offsets = (-TOLERANCE, 0, TOLERANCE)
    headings = (f"Pd at {offset:+g} dB" if offset else "Pd at that SNR" for offset in offsets)
    print_row("antennas", "window", "within", "interval", "options", "Pd", "SNR, dB", *headings, heading=True)
    for row, (antennas, window, within, interval, pd, options) in enumerate(CASES):
        settings = {name: options[name] for name in ("noise", "hold") if name in options}
        settings["false_alarm_interval"] = interval
        answer = streamsense.plan_state(
            antennas=antennas, window=window, within=within, pd=pd, rate=RATE, **(options | settings)
        )
        seeds = range(row * trials, (row + 1) * trials)
        found = []
        for offset in offsets:
            delays = [delay(answer, f"snr={answer.snr + offset}", seed, **settings) for seed in seeds]
            found.append(f"{1 - delays.count(None) / trials:.2f}")
        named = ", ".join(f"{name} {value}" for name, value in options.items())
        print_row(antennas, window, within, interval, named, pd, f"{answer.snr:.1f}", *found)


def print_television(effort: float) -> None:
    print_row("antennas", "window", "multipath", "occupied within 2 s", "median, ms", "longest, ms", heading=True)
    for antennas, window, multipath, usual_trials in TELEVISION_SCENES:
        trials = round(effort * usual_trials)
        answer = streamsense.plan_state(antennas=antennas, window=window, **TELEVISION)
        keys = f"snr={answer.snr},multipath={multipath}" if multipath else f"snr={answer.snr}"
        delays = [delay(answer, keys, seed, hold=answer.within) for seed in range(trials)]
        in_time = [1e3 * seconds for seconds in delays if seconds is not None]
        times = (f"{statistics.median(in_time):.0f}", f"{max(in_time):.0f}") if in_time else ("", "")
        print_row(antennas, window, multipath or "none", f"{len(in_time)} of {trials}", *times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--effort", type=float, default=1, help="run this many times as many trials")
    parser.add_argument("--only", choices=("accuracy", "television"), help="print this table alone")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)  # each run is shorter than its hold
    if arguments.only != "television":
        print_accuracy(round(arguments.effort * TRIALS))
        print()
    if arguments.only != "accuracy":
        print_television(arguments.effort)


if __name__ == "__main__":
    main()
