"""Achieved over asked false-alarm rate on simulated noise, as Markdown. docs/false-alarms.md gives the method."""

import argparse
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
    """By test, antennas, window and Pfa."""
    pool, found = Pool(NOISES[name], seed=list(NOISES).index(name)), {}
    plan = [(m, n, pfas, TRIALS[n]) for m in ANTENNAS for n, pfas in PFAS.items()]
    for m, n, pfas, _ in plan:
        few = round(effort * 2**28 / m / n)  # the others miss by far, so need fewer trials
        found |= {("white", m, n, r.pfa): r for r in pool.rates("white", m, n, pfas, few)}
        found |= {("energy", m, n, r.pfa): r for r in pool.energy_rates(m, n, pfas, 10_000)}
    for m, n, pfas, trials in plan + EDGES * (name in EDGE_NOISES):
        found |= {("measured", m, n, r.pfa): r for r in pool.rates("measured", m, n, pfas, round(trials * effort))}
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--effort", type=float, default=1, help="multiplies the number of trials")
    effort = parser.parse_args().effort
    found = {(name, *key): rate for name in NOISES for key, rate in _measure(name, effort).items()}

    tests = ("measured", "white", "energy")
    print("The three tests at 4 antennas and a window of 1024, and their range over all nine shapes\n")
    print_row("noise", "Pfa", *(label for test in tests for label in (test, "range")), heading=True)
    for name in NOISES:
        for pfa in (1e-2, 1e-3):
            cells = []
            for test in tests:
                ratios = [found[name, test, m, n, pfa].ratio for m in ANTENNAS for n in PFAS]
                cells += [found[name, test, 4, 1024, pfa], f"{_rounded(min(ratios))}-{_rounded(max(ratios))}"]
            print_row(name, _name(pfa), *cells)

    print("\nmeasured, by window and Pfa\n")
    columns = [(n, pfa) for n, pfas in PFAS.items() for pfa in pfas]
    print_row("noise", "m", *(f"{n}, {_name(pfa)}" for n, pfa in columns), heading=True)
    missed = []
    for name in NOISES:
        for m in ANTENNAS:
            print_row(name, m, *(found[name, "measured", m, n, pfa] for n, pfa in columns))
            for n, pfa in columns:
                rate, (low, high) = found[name, "measured", m, n, pfa], TARGETS[pfa]
                if str(rate) != "-" and not low <= rate.ratio <= high:
                    missed.append(f"- {name}, m = {m}, n = {n}, {_name(pfa)}: {rate}")
    print("\nEstimates outside their target:", *missed or ["none"], sep="\n")
    for n in (1024, 16384):
        parts = [found[name, "measured", m, n, 1e-5] for name in NOISES for m in ANTENNAS]
        total = Rate(sum(part.alarms for part in parts), sum(part.trials for part in parts), 1e-5)
        print(f"\nEvery row together at n = {n}, 1e-5: {total}")

    print("\nmeasured, beyond the targets\n")
    print_row("m", "n", "Pfa", *EDGE_NOISES, heading=True)
    for m, n, pfas, _ in EDGES:
        for pfa in pfas:
            print_row(m, n, _name(pfa), *(found[name, "measured", m, n, pfa] for name in EDGE_NOISES))


if __name__ == "__main__":
    main()
