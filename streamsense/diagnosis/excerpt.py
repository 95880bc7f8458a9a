"""The start of a source, in memory, for the commands that study a receiver."""

import contextlib
from dataclasses import replace

import numpy as np

from streamsense.blocks import Block, Source, Tuning
from streamsense.errors import InputError
from streamsense.onebit.comparator import to_complex
from streamsense.pipeline.decisions import Decisions
from streamsense.pipeline.judging.judge import Judge
from streamsense.pipeline.pipeline import Pipeline
from streamsense.pipeline.setup import Setup
from streamsense.sensor.preflight import pipeline_for
from streamsense.settings import Settings
from streamsense.sources.playing import play

MAX_BYTES = 2**28
_WINDOWS = 2000  # taken unless --duration says otherwise


def excerpt(source: Source, settings: Settings) -> dict[Tuning, list[Block]]:
    """The start of a source, up to MAX_BYTES: for each tuning, its stretches without a gap, as one block each."""
    applied = source.tuning.applied
    if applied.spur_filter or applied.split > 1 or applied.antennas not in ((), tuple(range(source.antennas))):
        raise InputError(f"{source.name} was filtered, split or cut to some antennas. Use a plain recording.")
    window = pipeline_for(source, replace(settings, calibration=None)).setup.span
    left = None
    stretches: list[list[Block]] = []
    expected = None
    with contextlib.closing(play(source, replace(settings, scan=(), loop=False)).blocks(2**16)) as blocks:
        for block in blocks:
            if not len(block.samples):
                continue
            if left is None:
                wanted = max(_WINDOWS * window, 2**21)
                if settings.duration:
                    wanted = settings.duration.snapshots(block.tuning.rate, "--duration")
                left = min(wanted, MAX_BYTES // block.samples[:1].copy().nbytes)
            if block.gap or (block.first, block.tuning) != expected:
                stretches.append([])
            expected = block.first + len(block.samples), block.tuning
            stretches[-1].append(replace(block, samples=block.samples[:left].copy()))
            if (left := left - len(block.samples)) <= 0:
                break
    found: dict[Tuning, list[Block]] = {}
    for parts in stretches:
        if len(samples := np.concatenate([part.samples for part in parts])):
            found.setdefault(parts[0].tuning, []).append(replace(parts[0], samples=samples))
    if not found:
        raise InputError(f"{source.name} gave no samples. Check that it is receiving.")
    return found


def as_complex(samples: np.ndarray, use: tuple[int, ...]) -> np.ndarray:
    """complex64, (antennas, snapshots), in the source's own steps. Unsigned types are centred on mid-scale."""
    x = np.empty((len(use), len(samples)), np.complex64)
    to_complex(samples, np.array(use), x, 0)
    return x


def decide(blocks: list[Block], setup: Setup) -> tuple[Decisions, Judge]:
    """The pipeline's decisions on some stretches, less the marks of the gaps between them, and its judge."""
    pipeline = Pipeline(Settings(), blocks[0].samples.shape[1], setup.tuning, setup)
    batches = [batch for block in blocks for batch in pipeline.feed(block)] + pipeline.feed(None)
    return Decisions([batch for batch in batches if not batch.gap]), pipeline.judge
