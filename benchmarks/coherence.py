"""The coherence guard: how often it fires under a signal and on noise, and the time that it adds.

python benchmarks/coherence.py
"""

import math

import numpy as np

import streamsense
from measuring import best_times, machine, pipeline_job, print_row, random_samples
from streamsense.blocks import Block, Tuning
from streamsense.onebit.codes import IDLE
from streamsense.pipeline.decisions import Decisions
from streamsense.pipeline.pipeline import Pipeline
from streamsense.settings import Settings
from streamsense_sim.source import simulate

EXCERPT = 8192  # snapshots, and here the window, so that each decision is one excerpt's
SCENES = [
    *(f"multipath={rms}" for rms in (5, 20, 50)),
    *(f"delay={delay}" for delay in (50, 99.5, 150)),
    *(f"delay=100,signal=narrowband,signal_width={width}" for width in (0.05, 0.01)),
]
SNRS = [-4, -2, 0, 20, 60]  # dB
SEEDS = 40
NOISES = [
    "bandwidth=1",
    "bandwidth=0.1",
    "bandwidth=0.01",
    "bandwidth=0.004",
    "offset=0.8",
    "sigma=0.7",
    "flicker=200k",
    "spur=-10",
    "own_spurs=10",
    "own_spurs=20",
    "own_spurs=30",
]
NOISE_ANTENNAS = 48
NOISE_SEEDS = 10


def first_excerpt(keys: str) -> Decisions:
    """Decide one excerpt of a scene. The Pfa is so low that the Rao test leaves nearly everything to the guard."""
    return streamsense.detect(f"sim:{keys}", window=EXCERPT, duration=f"{EXCERPT}us", pfa=1e-6, guards="coherence")


def fires_alone(keys: str) -> bool:
    """Say whether the guard fires on one excerpt, with the Rao test's verdict set aside so that it hides nothing."""
    settings = Settings.parse({"window": EXCERPT, "noise": "white", "guards": "coherence"})
    samples = simulate(f"sim:{keys}", settings)[0].samples(0, EXCERPT)
    pipeline = Pipeline(settings, samples.shape[1], Tuning())
    pipeline.mute = lambda batch: batch.code.fill(IDLE)
    return "coherence" in Decisions(pipeline.feed(Block(samples, 0, Tuning()))).test


def print_signals() -> None:
    print_row("two antennas, share of first excerpts that are occupied", *(f"{snr} dB" for snr in SNRS), heading=True)
    for scene in SCENES:
        shares = []
        for snr in SNRS:
            keys = f"antennas=2,duty=1,fading=equal,snr={snr},{scene}"
            shares.append(np.mean([first_excerpt(f"{keys},seed={seed}").occupied[0] for seed in range(SEEDS)]))
        print_row(f"`{scene}`", *(f"{share:.2f}" for share in shares))


def print_noises() -> None:
    pairs = math.comb(NOISE_ANTENNAS, 2)
    print_row("noise", f"excerpts that fire, of {NOISE_SEEDS} with {pairs} pairs each", heading=True)
    for noise in NOISES:
        keys = f"antennas={NOISE_ANTENNAS},snr=off,{noise}"
        print_row(f"`{noise}`", sum(fires_alone(f"{keys},seed={seed}") for seed in range(NOISE_SEEDS)))


def added_time(samples: np.ndarray) -> str:
    jobs = (pipeline_job(samples, noise="white", guards=guards) for guards in ("none", "coherence"))
    without, with_guard = best_times(*jobs, rounds=9)
    return f"{with_guard / without - 1:.0%}"


def print_times() -> None:
    print_row("antennas, cs16", "time added to `white`, on noise", "while it fires", heading=True)
    for antennas in 2, 4, 16, 64:
        samples = random_samples("cs16", antennas, 2**29)
        on_noise = added_time(samples)
        samples[100:, 1] = samples[:-100, 0]
        print_row(antennas, on_noise, added_time(samples))


if __name__ == "__main__":
    print(machine())
    print_signals()
    print_noises()
    print_times()
