"""Achieved over asked false-alarm rate on simulated noise, as Markdown. docs/false-alarms.md gives the method."""

import argparse
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numba
import numpy as np
from scipy import stats

from measuring import print_row
from streamsense.blocks import Block, Tuning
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

ROWS, STRETCH = 64, 16384  # a pool's antennas, and the snapshots that are taken from one place in it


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


@functools.cache
def _interleaver(antennas: int) -> Callable[[np.ndarray, np.ndarray, np.ndarray], None]:
    """Compiled for one number of antennas, which lets the copy be vectorised."""

    @numba.njit
    def interleave(pool: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
        for stretch in range(len(starts)):
            at, to = starts[stretch].astype(np.uint64), out[stretch]
            for t in range(STRETCH):
                for a in range(antennas):
                    to[t * antennas + a] = pool[at[a] + np.uint64(t)]

    return interleave


class Pool:
    """Long noise from independent antennas. Arrays cut from it at random cost far less than fresh Gaussians."""

    def __init__(self, keys: str, length: int = 2**18, seed: int = 0) -> None:
        spec = f"sim:snr=off,spread=0,antennas={ROWS},seed={seed},{keys}"
        samples = simulate(spec, Settings())[0].samples(0, length).transpose(1, 0, 2).reshape(-1, 2)
        self._signs = (1 - 2 * (samples < 0).view(np.int8)).view(np.int16)[:, 0]  # I and Q move together
        self._energy = np.einsum("ij,ij->i", samples, samples, dtype=float).cumsum()
        self._length, self._rng = length, np.random.default_rng(seed)

    def _starts(self, count: int, antennas: int) -> np.ndarray:
        """Where each antenna of `count` arrays starts. No two antennas of an array share a row."""
        rows = self._rng.random((count, ROWS)).argsort(axis=1)[:, :antennas]
        return rows * self._length + self._rng.integers(self._length - STRETCH, size=rows.shape)

    def _arrays(self, antennas: int, snapshots: int) -> Iterator[np.ndarray]:
        """At least that many snapshots of signs, in int8 blocks that share one buffer."""
        out = np.empty((max(1, 64 // antennas), STRETCH * antennas), np.int16)
        for _ in range(0, snapshots, len(out) * STRETCH):
            _interleaver(antennas)(self._signs, self._starts(len(out), antennas), out)
            yield out.view(np.int8).reshape(-1, antennas, 2)

    def rates(self, noise: str, antennas: int, window: int, pfas: tuple[float, ...], trials: int) -> list[Rate]:
        """At each Pfa, through the Rao test alone, over the windows that it decides. `window` must divide STRETCH."""
        settings = Settings.parse({"window": window, "pfa": max(pfas), "noise": noise, "guards": "none"})
        tuning = Tuning()
        pipeline, first, decided, alarms = Pipeline(settings, antennas, tuning), 0, 0, np.zeros(len(pfas), int)
        for samples in self._arrays(antennas, trials * window):
            p = Decisions(pipeline.feed(Block(samples, first, tuning))).p_value
            first += len(samples)
            decided += int(np.isfinite(p).sum())
            alarms += (p[:, None] < pfas).sum(axis=0)
        return [Rate(count, decided, pfa) for count, pfa in zip(alarms.tolist(), pfas, strict=True)]

    def energy_rates(self, antennas: int, window: int, pfas: tuple[float, ...], trials: int) -> list[Rate]:
        """For the total energy of the unquantised samples, against white noise 1 dB below the true level."""
        starts, terms = self._starts(trials, antennas), antennas * window
        energy = (self._energy[starts + window] - self._energy[starts]).sum(axis=1)
        believed = self._energy[-1] / len(self._energy) / 10**0.1
        return [Rate(int((energy > believed * stats.gamma.isf(pfa, terms)).sum()), trials, pfa) for pfa in pfas]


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
