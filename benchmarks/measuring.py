"""What the benchmarks share."""

import platform
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from streamsense.blocks import Block, Tuning
from streamsense.onebit.simd import LANES
from streamsense.pipeline.decisions import Batch, Decisions
from streamsense.pipeline.pipeline import Pipeline
from streamsense.settings import Settings
from streamsense_sim.source import simulate

SYSTEM_PYTHON = "/usr/bin/python3"  # where a distribution's GNU Radio is


def machine() -> str:
    name = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{name[1] if name else platform.machine()}, {64 * LANES}-bit vectors, Numba {numba.__version__}"


def print_row(*cells: object, heading: bool = False) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if heading:
        print("|---" * len(cells) + "|")


def best_times(
    *jobs: Callable[[], object], rounds: int = 7, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """The least seconds that each job takes. They take turns, so that a busy moment hurts them alike."""
    best = [np.inf] * len(jobs)
    for _ in range(rounds):
        for k, job in enumerate(jobs):
            start = clock()
            job()
            best[k] = min(best[k], clock() - start)
    return best


def random_samples(datatype: str, antennas: int, size: int) -> np.ndarray:
    """About `size` bytes of white noise, shaped (snapshots, antennas, 2)."""
    dtype = np.dtype({"cs16": np.int16, "cu8": np.uint8, "cf32": np.float32}[datatype])
    shape = (size // (2 * antennas * dtype.itemsize) // 64 * 64, antennas, 2)
    if dtype.kind == "f":
        return np.random.default_rng(0).random(shape, dtype) - 0.5
    return np.random.default_rng(0).integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)


@numba.njit
def _fold(words: np.ndarray) -> int:
    folded = 0
    for k in range(len(words)):
        folded ^= words[k]
    return folded


def plain_read(samples: np.ndarray) -> int:
    """Touch every byte once, in vector code."""
    return _fold(samples.reshape(-1).view(np.int64))


def pipeline_job(samples: np.ndarray, **options: Any) -> Callable[[], Decisions]:
    """Samples to decisions through the product's pipeline, in one thread."""
    settings, tuning = Settings.parse(options), Tuning(1e6)
    return lambda: Decisions(Pipeline(settings, samples.shape[1], tuning).feed(Block(samples, 0, tuning)))


def noise_batches(keys: str, antennas: int, rounds: int, tuning: Tuning, **options: Any) -> list[Batch]:
    """Decisions on `rounds` times 2^22 snapshots of the simulator's noise.

    Antennas are independent, so arrays are made from one long stream at random offsets.
    """
    stream = simulate(f"sim:antennas=1,snr=off,{keys}", Settings())[0].samples(0, 2**25)[:, 0]
    pool, rng = np.sign(stream).astype(np.int8).view(np.int16)[:, 0], np.random.default_rng(0)
    pipeline, batches = Pipeline(Settings.parse(options), antennas, tuning), []
    for k in range(rounds):
        starts = rng.choice(np.arange(0, 2**25 - 2**22, 4099), antennas, replace=False)
        rows = np.array([pool[at : at + 2**22] for at in starts])
        batches += pipeline.feed(Block(rows.T[:, :, None].view(np.int8), k * 2**22, tuning))
    return batches
