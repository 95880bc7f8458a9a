"""Achieved over asked false-alarm rate on simulated noise, as Markdown. docs/accuracy.md gives the method."""

import argparse
import logging
from collections.abc import Iterator
from dataclasses import dataclass

import numba
import numpy as np
from scipy import stats

from measuring import print_row
from streamsense.blocks import Block, Signs, Tuning
from streamsense.pipeline.decisions import Decisions
from streamsense.pipeline.pipeline import Pipeline
from streamsense.settings import Settings
from streamsense_sim.source import simulate

NOISES = {
    "white": "",
    "band 0.8": "bandwidth=0.8",
    "band 0.5": "bandwidth=0.5",
    "band 0.25": "bandwidth=0.25",
    "offset": "offset=0.3",
    "zeros": "sigma=1.5",
    "all": "bandwidth=0.5,offset=0.3,sigma=1.5",
}
ANTENNAS = (2, 4, 8)
PFAS = {256: (1e-2, 1e-3), 1024: (1e-2, 1e-3, 1e-5), 16384: (1e-2, 1e-3, 1e-5)}  # by window
TARGETS = {1e-2: (0.6, 1.5), 1e-3: (0.6, 1.5), 1e-5: (0.5, 2)}
TRIALS = {256: 200_000, 1024: 1_000_000, 16384: 30_000}
# Beyond the targets: antennas, window, Pfa and trials, on a few of the noises.
EDGE_NOISES = ("white", "band 0.8", "band 0.25", "all")
EDGES = [
    *((m, 64, (1e-2, 1e-3), 200_000) for m in ANTENNAS),
    *((m, n, (1e-2, 1e-3), 1_200_000 // m) for m in (16, 32, 64) for n in (256, 1024)),
    (4, 1024, (1e-6,), 6_000_000),
]
USUAL_PFAS = (1e-2, 1e-3)
# Noise with features narrower than 32 lags resolve, and the trials of two antennas by window. The rate is 1 MS/s.
SLOW_NOISES = {"1/f": "flicker=5k", "hump at the centre": "hump=10", "hump off the centre": "hump=10,hump_at=200k"}
SLOW_TRIALS = {1024: 400_000, 2048: 400_000, 4096: 400_000, 16384: 120_000, 65536: 40_000, 262144: 20_000}
FEWEST_EXPECTED = 5  # alarms; with fewer, an interval says nothing

ROWS = 64  # a pool's antennas
STRETCH = 16384  # the snapshots that are taken from one place in it, unless a window is longer
WORD = 64  # snapshots
_PIECE = 2**15  # snapshots that are simulated at a time
_BLOCK = 2**23  # antenna-samples that are fed at a time


@dataclass(frozen=True)
class Rate:
    """Alarms, and how many the Pfa allows."""

    alarms: int
    trials: int
    pfa: float

    @property
    def ratio(self) -> float:
        return self.alarms / self.trials / self.pfa

    def interval(self) -> tuple[float, float]:
        """Of the ratio: 95%, Clopper-Pearson."""
        low, high = stats.binomtest(self.alarms, self.trials).proportion_ci()
        return low / self.pfa, high / self.pfa

    def __str__(self) -> str:
        if self.trials * self.pfa < FEWEST_EXPECTED:
            return "-"
        low, high = self.interval()
        digits = 0 if low >= 10 else 1 if high - low > 0.5 else 2
        return f"{self.ratio:.{digits}f} ({low:.{digits}f}-{high:.{digits}f})"


class Pool:
    """Long noise from independent antennas. Arrays cut from it at random cost far less than fresh Gaussians."""

    def __init__(self, keys: str, length: int = 2**18, seed: int = 0) -> None:
        spec = f"sim:snr=off,spread=0,antennas={ROWS},seed={seed},{keys}"
        array = simulate(spec, Settings())[0]
        self._words = np.empty((ROWS, length // WORD, 2), np.int64)  # the signs of I and of Q
        self._energy = np.empty((ROWS, length // WORD))
        for first in range(0, length, _PIECE):
            samples = array.samples(first, _PIECE).reshape(-1, WORD, ROWS, 2).transpose(2, 0, 3, 1)
            words = slice(first // WORD, (first + _PIECE) // WORD)
            packed = np.packbits(np.ascontiguousarray(samples < 0), axis=-1, bitorder="little")
            self._words[:, words] = packed.view("<i8")[..., 0]
            self._energy[:, words] = np.square(samples, dtype=float).sum(axis=(2, 3))
        self._rng = np.random.default_rng(seed)

    def _starts(self, count: int, antennas: int, snapshots: int) -> np.ndarray:
        """Give the word at which each antenna of `count` arrays starts. No two antennas of an array share a row."""
        _, words = self._energy.shape
        rows = self._rng.random((count, ROWS)).argsort(axis=1)[:, :antennas]
        return rows * words + self._rng.integers(words - snapshots // WORD, size=rows.shape)

    def _arrays(self, antennas: int, window: int, trials: int) -> Iterator[Signs]:
        """Give at least that many windows of signs, in blocks that share one buffer."""
        stretch = max(STRETCH, window)
        stretches = max(1, _BLOCK // antennas // stretch)
        out = np.empty((stretches, stretch // WORD, antennas, 2), np.int64)
        bits = out.reshape(-1, 2 * antennas)
        signs = Signs(bits, np.zeros(len(bits), np.int64), len(bits) * WORD)
        for _ in range(0, trials * window, len(signs)):
            _interleave(self._words.reshape(-1, 2), self._starts(stretches, antennas, stretch), out)
            yield signs

    def rates(self, noise: str, antennas: int, window: int, pfas: tuple[float, ...], trials: int) -> list[Rate]:
        """Measure at each Pfa, through the Rao test alone, over the windows that it decides.

        The window must be a power of two.
        """
        settings = Settings.parse({"window": window, "pfa": max(pfas), "noise": noise, "guards": "none"})
        tuning = Tuning()
        pipeline = Pipeline(settings, antennas, tuning)
        first = 0
        decided = 0
        alarms = np.zeros(len(pfas), int)
        for signs in self._arrays(antennas, window, trials):
            decisions = Decisions(pipeline.feed(Block(signs, first, tuning)))
            first += len(signs)
            decided += int((decisions.idle | decisions.occupied).sum())
            if decisions.occupied.any():
                alarms += (decisions.p_value[decisions.occupied, None] < pfas).sum(axis=0)
        return [Rate(count, decided, pfa) for count, pfa in zip(alarms.tolist(), pfas, strict=True)]

    def energy_rates(self, antennas: int, window: int, pfas: tuple[float, ...], trials: int) -> list[Rate]:
        """Measure for the total energy of the unquantised samples, against white noise 1 dB below the true level."""
        starts = self._starts(trials, antennas, window)
        so_far = self._energy.cumsum()
        energy = (so_far[starts + window // WORD] - so_far[starts]).sum(axis=1)
        believed = self._energy.mean() / WORD / 10**0.1
        limits = [believed * stats.gamma.isf(pfa, antennas * window) for pfa in pfas]
        return [Rate(int((energy > limit).sum()), trials, pfa) for limit, pfa in zip(limits, pfas, strict=True)]


@numba.njit
def _interleave(words: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    """Fill `out`, (stretches, words, antennas, 2), from the pool's words at `starts`, (stretches, antennas)."""
    stretches, length, antennas, _ = out.shape
    for stretch in range(stretches):
        for antenna in range(antennas):
            start = starts[stretch, antenna]
            for word in range(length):
                out[stretch, word, antenna, 0] = words[start + word, 0]
                out[stretch, word, antenna, 1] = words[start + word, 1]


def _name(pfa: float) -> str:
    return f"{pfa:.0e}".replace("e-0", "e-")


def _rounded(ratio: float) -> str:
    return f"{ratio:.{0 if ratio >= 10 else 1}f}"


def _measure(name: str, effort: float) -> dict[tuple[str, int, int, float], Rate]:
    """Measure one kind of noise, by test, antennas, window and Pfa."""
    pool = Pool(NOISES[name], seed=list(NOISES).index(name))
    found = {}
    for n in PFAS:
        for m in ANTENNAS:
            rates = pool.rates("measured", m, n, PFAS[n], round(TRIALS[n] * effort))
            found |= {("measured", m, n, rate.pfa): rate for rate in rates}
    few = round(2**16 * effort)  # the other tests miss by far, so need fewer trials
    found |= {("white", 4, 1024, rate.pfa): rate for rate in pool.rates("white", 4, 1024, USUAL_PFAS, few)}
    found |= {("energy", 4, 1024, rate.pfa): rate for rate in pool.energy_rates(4, 1024, USUAL_PFAS, 10_000)}
    if name in EDGE_NOISES:
        for m, n, pfas, trials in EDGES:
            rates = pool.rates("measured", m, n, pfas, round(trials * effort))
            found |= {("measured", m, n, rate.pfa): rate for rate in rates}
    return found


def _print_ordinary(found: dict[tuple[str, str, int, int, float], Rate]) -> None:
    """Print the tables of the noises in NOISES."""
    tests = ("measured", "white", "energy")
    print("The three tests at 4 antennas and a window of 1024, at Pfa 1e-3\n")
    print_row("noise", *tests, heading=True)
    for name in NOISES:
        print_row(name, *(found[name, test, 4, 1024, 1e-3] for test in tests))

    print("\nmeasured, by window and Pfa\n")
    columns = [(n, pfa) for n, pfas in PFAS.items() for pfa in pfas]
    print_row("noise", "m", *(f"{n}, {_name(pfa)}" for n, pfa in columns), heading=True)
    missed = []
    for name in NOISES:
        for m in ANTENNAS:
            print_row(name, m, *(found[name, "measured", m, n, pfa] for n, pfa in columns))
            for n, pfa in columns:
                rate = found[name, "measured", m, n, pfa]
                low, high = TARGETS[pfa]
                if str(rate) != "-" and not low <= rate.ratio <= high:
                    missed.append(f"- {name}, m = {m}, n = {n}, {_name(pfa)}: {rate}")
    print("\nEstimates outside their target:", *missed or ["none"], sep="\n")
    for n in (1024, 16384):
        parts = [found[name, "measured", m, n, 1e-5] for name in NOISES for m in ANTENNAS]
        total = Rate(sum(part.alarms for part in parts), sum(part.trials for part in parts), 1e-5)
        print(f"\nEvery row together at n = {n}, 1e-5: {total}")

    print("\nmeasured, with short windows or many antennas\n")
    print_row("m", "n", "Pfa", *EDGE_NOISES, heading=True)
    for m, n, pfas, _ in EDGES:
        for pfa in pfas:
            print_row(m, n, _name(pfa), *(found[name, "measured", m, n, pfa] for name in EDGE_NOISES))


def _print_slow(effort: float) -> dict[str, list[Rate]]:
    """Print the table of SLOW_NOISES at Pfa 1e-3, and give the rates of two antennas by window."""
    print_row("noise", "m", *SLOW_TRIALS, heading=True)
    of_two = {}
    for seed, (name, keys) in enumerate(SLOW_NOISES.items()):
        pool = Pool(keys, length=2**20, seed=seed)
        for m in ANTENNAS:
            rates = []
            for n, trials in SLOW_TRIALS.items():
                rates += pool.rates("measured", m, n, (1e-3,), round(trials * effort * 2 / m))
            print_row(name, m, *rates)
            of_two.setdefault(name, rates)
    return of_two


def _plot(by_window: dict[str, list[Rate]], path: str) -> None:
    """Draw each noise's rates against the windows of SLOW_TRIALS, with their intervals."""
    from matplotlib import pyplot  # here, because only the plot needs it

    figure, axes = pyplot.subplots(figsize=(7, 3.4), layout="constrained")
    axes.axhspan(0.5, 1.5, color="0.92")
    axes.axhline(1, color="0.4", linewidth=0.8)
    for place, (name, rates) in enumerate(by_window.items()):
        ratios = np.array([rate.ratio for rate in rates])
        errors = np.abs(np.array([rate.interval() for rate in rates]).T - ratios)
        windows = np.array(list(SLOW_TRIALS)) * 1.06 ** (place - 1)  # apart, so that the bars do not hide each other
        axes.errorbar(windows, ratios, errors, marker="o", markersize=4, capsize=2, linewidth=1, label=name)
    axes.set_xscale("log", base=2)
    axes.set_xticks(list(SLOW_TRIALS), [str(n) for n in SLOW_TRIALS])
    axes.set(xlabel="window, snapshots", ylabel="false alarms, achieved over asked", ylim=(0, 2.5))
    axes.set_title("Two antennas at Pfa 0.001, with 95% intervals")
    axes.legend(ncols=len(by_window), loc="upper left", frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--effort", type=float, default=1, help="multiplies the number of trials")
    parser.add_argument("--only", choices=("ordinary", "slow"), help="measure only these kinds of noise")
    parser.add_argument("--plot", metavar="FILE", help="draw the rate on slow noise against the window")
    options = parser.parse_args()
    logging.disable(logging.WARNING)  # of settings that are not verified
    if options.only != "ordinary":
        by_window = _print_slow(options.effort)
        if options.plot:
            _plot(by_window, options.plot)
    if options.only != "slow":
        _print_ordinary({(name, *key): rate for name in NOISES for key, rate in _measure(name, options.effort).items()})


if __name__ == "__main__":
    main()
