"""What the guards see that the Rao test cannot, and what they cost, as the tables of docs/blind-spots.md."""

import argparse
import functools
import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np

import guard_costs
import scenes
import streamsense
from measuring import print_row
from scenes import SCENES, Scene, Timeline, Trial

ANTENNAS = (2, 4)
STRONGEST = 40  # dB
WEAKEST = -20
COARSE_STEP = 10
TRIALS = 5
RADAR_TRIALS = 100  # at the target alone, which is a share of 99%

SPLITS = (4, 8, 16, 32, 64, 128)
PACKETS = ((20, 20), (100, 15), (400, 15))  # snapshots, and dB
PACKET_TRIALS = 30
FILTERS_WAIT = 30_000  # snapshots, which is more than the filter bank holds back

Detector = Callable[[Scene, np.ndarray], Timeline]
DETECTORS: dict[str, Detector] = {
    "guards": scenes.sensed,
    "`--guards none`": functools.partial(scenes.sensed, guards="none"),
    "energy detector": scenes.by_energy,
}


def is_safe(scene: Scene, trial: Trial, detector: Detector, decibels: int) -> bool:
    return scene.is_safe(detector(scene, scene.mix(trial, decibels)), trial)


def least_safe(scene: Scene, trial: Trial, detector: Detector, lowest: int) -> int:
    """Give the least whole dB, from `lowest` up, from which a trial is safe. It is above STRONGEST if there is none.

    A signal can be missed for being strong, so the search comes down in coarse steps before it halves the last.
    """
    safe = STRONGEST + 1
    for unsafe in [*range(STRONGEST, lowest, -COARSE_STEP), lowest]:
        if not is_safe(scene, trial, detector, unsafe):
            break
        safe = unsafe
    while safe - unsafe > 1:
        middle = (safe + unsafe) // 2
        if is_safe(scene, trial, detector, middle):
            safe = middle
        else:
            unsafe = middle
    return safe


def scene_row(scene: Scene, effort: int) -> list[str]:
    """Give the trials that are safe at the target, and each detector's least strength for every number of antennas."""
    trials = effort * (RADAR_TRIALS if scene.is_radar else TRIALS)
    safe_at_target = 0
    least = {name: dict.fromkeys(ANTENNAS, WEAKEST if scene.mix is scenes.add_signal else 0) for name in DETECTORS}
    for antennas in ANTENNAS:
        for seed in range(trials):
            trial = scenes.draw(scene, antennas, seed)
            if is_safe(scene, trial, scenes.sensed, scene.target):
                safe_at_target += 1
            for name, detector in DETECTORS.items():
                if seed < effort * TRIALS and least[name][antennas] <= STRONGEST:
                    least[name][antennas] = least_safe(scene, trial, detector, least[name][antennas])
    cells = (" / ".join(map(strength, found.values())) for found in least.values())
    return [scene.name, strength(scene.target), f"{safe_at_target} of {trials * len(ANTENNAS)}", *cells]


def strength(decibels: int) -> str:
    if decibels > STRONGEST:
        return "never"
    return f"{decibels:+d}" if decibels else "0"


def print_scenes(effort: int) -> None:
    print_row("scene", "target, dB", "trials safe there", *DETECTORS, heading=True)
    for scene in SCENES:
        print_row(*scene_row(scene, effort))


def share_not_idle(channels: int, length: int, decibels: int, trials: int) -> float:
    """Give the share of a split band's channels in which one packet that fills the band ends a window's `idle`."""
    rng = np.random.default_rng(channels)
    span = channels * scenes.WINDOW
    not_idle = 0
    for _ in range(trials):
        i, q = rng.standard_normal((2, 3, 3 * span + FILTERS_WAIT), np.float32)
        samples = i[:2] + 1j * q[:2]
        start = span + rng.integers(span)
        samples[:, start : start + length] += 10 ** (decibels / 20) * (i[2, :length] + 1j * q[2, :length])
        decisions = streamsense.Detector(2, channels=channels, pfa=1e-9).feed(samples)
        not_idle += len(set(decisions.channel[~decisions.idle].tolist()))
    return not_idle / (trials * channels)


def print_split_band(effort: int) -> None:
    print_row("packet", *(f"{channels} channels" for channels in SPLITS), heading=True)
    for length, decibels in PACKETS:
        shares = (share_not_idle(channels, length, decibels, PACKET_TRIALS * effort) for channels in SPLITS)
        print_row(f"{length} snapshots at +{decibels} dB", *(f"{share:.0%}" for share in shares))


def print_faults() -> None:
    """Print the scenes that have no strength."""
    print_row("scene", "guards", "`--guards none`", heading=True)
    for name, repeated in ("one frame of 65,536 snapshots", 65_536), ("a buffer of 0.49 s", 490_001):
        seen = (scenes.verdicts_of_a_frozen_receiver(repeated, guards) for guards in ("all", "none"))
        print_row(f"a live source repeats {name}", *("`idle`" if "idle" in each else "never `idle`" for each in seen))
    seen = (scenes.verdicts_of_a_label_partly_sensed(guards) for guards in ("all", "none"))
    print_row(
        "a label with 1% of its range in the band", *("`unknown`" if "unknown" in each else "`idle`" for each in seen)
    )


def main() -> None:
    parts = {
        "scenes": lambda: print_scenes(arguments.effort),
        "faults": print_faults,
        "channels": lambda: print_split_band(arguments.effort),
        "recordings": lambda: guard_costs.print_recordings(arguments.recordings),
        "noise": lambda: guard_costs.print_noise(arguments.effort),
        "signals": lambda: guard_costs.print_ordinary_signals(arguments.effort),
        "recovery": guard_costs.print_recovery,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="?", type=Path, help="a folder with empty channels, as idle*.sigmf-meta")
    parser.add_argument("--effort", type=int, default=1, help="run this many times as many trials")
    parser.add_argument("--only", choices=parts, help="print this table alone")
    arguments = parser.parse_args()
    if arguments.recordings is None and arguments.only != "recordings":
        del parts["recordings"]
    elif arguments.recordings is None or not any(arguments.recordings.glob("idle*.sigmf-meta")):
        parser.error("Give a folder that holds SigMF recordings whose names start with idle.")

    logging.disable(logging.WARNING)  # the sensors rightly complain of every scene
    for name, print_table in parts.items():
        if arguments.only in (None, name):
            print_table()
            print()


if __name__ == "__main__":
    main()
