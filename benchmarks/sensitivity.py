"""What `measured` loses against `white`, and a search for a strong signal that it calls idle. Prints Markdown."""

import argparse
import itertools
import math
from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy import stats

from measuring import print_row
from streamsense.blocks import Block, Tuning
from streamsense.errors import InputError
from streamsense.pipeline.decisions import Decisions
from streamsense.pipeline.pipeline import Pipeline
from streamsense.settings import Settings
from streamsense_sim.source import simulate

DEFAULTS = Settings()
WINDOW = int(DEFAULTS.window.amount)
SNRS_NEAR_PD = {2: -7.5, 4: -10.5, 8: -13.0}  # dB, by antennas: where the search for Pd 0.9 starts
ANTENNAS, WINDOWS, SNRS = (2, 3, 4, 8), (16, 32, 64, 100, 256, 1024, 4096), (10, 20, 40)
PFAS = (0.1, 1e-3, 1e-6, 1e-9)
BINS = (0, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3)  # from the centre, in cycles a window
CYCLES = (0.01, -0.1234, 1 / 8, 1 / 4, 1 / 3, 0.499, 1 / 2)  # from the centre, as shares of the rate
STRONG = 9.99  # 10 dB, less rounding
CLIPPED = ",clip=2,sigma=20"
NEAR_CENTRE = "tone within a bin of the centre"


def heard(keys: str, snapshots: int) -> np.ndarray:
    """Samples in which every antenna has the same SNR. At this rate, a frequency is in millionths of the band."""
    return simulate(f"sim:fading=equal,spread=0,rate=1M,{keys}", DEFAULTS)[0].samples(0, snapshots)


def decide(samples: np.ndarray, **options: object) -> Decisions:
    """Run the Rao test alone."""
    settings = Settings.parse({"guards": "none"} | options)
    return Decisions(Pipeline(settings, samples.shape[1], Tuning()).feed(Block(samples, 0)))


def loss(antennas: int, trials: int, channels: int = 10) -> tuple[float, float, float]:
    """The SNR at which `white` has Pd 0.9, the dB more that `measured` needs, and that loss's standard error.

    Both tests see the same samples, and every SNR the same noise, so that most of the sampling error cancels.
    """
    snrs = SNRS_NEAR_PD[antennas] + np.arange(-1, 2.1, 0.5)
    pd = np.empty((2, channels, len(snrs)))
    for seed in range(channels):
        noise, both = (
            heard(f"antennas={antennas},seed={seed},duty=1,snr={snr}", trials // channels * WINDOW)
            for snr in ("off", 0)
        )
        for k, snr in enumerate(snrs.tolist()):
            samples = noise + (both - noise) * 10 ** (snr / 20)
            pd[:, seed, k] = [decide(samples, noise=test).occupied.mean() for test in ("white", "measured")]

    def needed(curves: np.ndarray) -> np.ndarray:
        probits = stats.norm.ppf(curves.mean(axis=1).clip(1e-6, 1 - 1e-6))
        return np.array([np.interp(stats.norm.ppf(0.9), probit, snrs, np.nan, np.nan) for probit in probits])

    white, measured = needed(pd)
    jackknife = [np.diff(needed(np.delete(pd, seed, axis=1))) for seed in range(channels)]
    return white, measured - white, float(np.std(jackknife)) * math.sqrt(channels - 1)


def strong_signals(window: int) -> Iterator[tuple[str, str]]:
    """The kind and the simulator's keys of each."""
    for bins in BINS:
        yield NEAR_CENTRE if bins < 1 else "tone", f"signal=tone,signal_at={bins / window * 1e6}"
    for cycles in CYCLES:
        yield NEAR_CENTRE if abs(cycles) * window < 1 else "tone", f"signal=tone,signal_at={cycles * 1e6}"
    for width, hertz in itertools.product((0.004, 0.02, 0.1), (0, 2e5)):
        kind = "narrowband" if hertz else "narrowband on the centre"
        yield kind, f"signal=narrowband,signal_width={width},signal_at={hertz}"
    yield "wideband", "signal=wideband"
    for shape in ("wideband", "tone"):
        yield "clipped", f"signal={shape}{CLIPPED}"


def search(antennas: int, window: int, trials: int) -> Iterator[tuple[str, str, float, Counter[str]]]:
    """The kind, keys, Pfa and count of each verdict, for each strong signal under each setting that is accepted.

    A Gaussian signal fades. Windows in which it is not STRONG are left out, as they promise nothing.
    """
    for seed, (snr, (kind, shape)) in enumerate(itertools.product(SNRS, strong_signals(window))):
        scene = f"antennas={antennas},duty=1,seed={seed}"
        keys = f"{scene},snr={snr},{shape}"
        samples = heard(keys, trials * window)
        unclipped = heard(keys.removesuffix(CLIPPED), len(samples)) if kind == "clipped" else samples
        signal = unclipped[:, 0] - heard(f"{scene},snr=off", len(samples))[:, 0]
        strong = (signal**2).reshape(trials, -1).sum(axis=1) >= STRONG * window
        for pfa in PFAS:
            try:
                decisions = decide(samples, window=window, pfa=pfa)
            except InputError:
                continue
            idle, occupied = int(decisions.idle[strong].sum()), int(decisions.occupied[strong].sum())
            yield kind, keys, pfa, Counter(idle=idle, occupied=occupied, unknown=int(strong.sum()) - idle - occupied)


def bursts(antennas: int, snr: float, trials: int) -> Decisions:
    """At the defaults, on a wideband burst in the first quarter of each window."""
    return decide(heard(f"antennas={antennas},snr={snr},duty=0.25,period={WINDOW}samples", trials * WINDOW))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--effort", type=float, default=1, help="multiplies the number of trials")
    effort = parser.parse_args().effort

    print_row("antennas", "SNR for Pd 0.9 under white, dB", "measured needs more, dB", "standard error", heading=True)
    for m in SNRS_NEAR_PD:
        print_row(m, *map("{:.3f}".format, loss(m, round(10_000 * effort))))

    anywhere: dict[str, Counter[str]] = {}
    at_defaults: dict[str, Counter[str]] = {}
    idles = []
    for m, n in itertools.product(ANTENNAS, WINDOWS):
        for kind, keys, pfa, verdicts in search(m, n, math.ceil(effort * min(2000, 2**17 / n))):
            anywhere.setdefault(kind, Counter()).update(verdicts)
            if (n, pfa) == (WINDOW, DEFAULTS.pfa):
                at_defaults.setdefault(kind, Counter()).update(verdicts)
            if verdicts["idle"]:
                idles.append((keys, n, f"{pfa:g}", verdicts["idle"], verdicts.total()))
    burst = Counter(v for m in ANTENNAS for snr in SNRS for v in bursts(m, snr, math.ceil(500 * effort)).verdict)
    anywhere["wideband, a quarter of the window"] = at_defaults["wideband, a quarter of the window"] = burst

    print()
    print_row("signal", "windows", "idle", "unknown", "at the defaults: windows", "idle", "unknown", heading=True)
    for kind in anywhere:
        counts = anywhere[kind], at_defaults[kind]
        print_row(kind, *(cell for c in counts for cell in (c.total(), c["idle"], c["unknown"])))
    if idles:
        print()
        print_row("sim:fading=equal,spread=0, and", "window", "Pfa", "idle", "of", heading=True)
        for row in idles:
            print_row(*row)


if __name__ == "__main__":
    main()
