"""The start of a source, held in memory, for the commands that study a receiver.

An excerpt is a list of blocks of one tuning. Each block is a whole stretch without a gap, and owns its array.
What a recorder filled in is cut out, and leaves a gap.
"""

import contextlib
import itertools
import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from streamsense.blocks import Block, Signs, Source, Tuning
from streamsense.errors import InputError
from streamsense.onebit.comparator import to_complex
from streamsense.pipeline.decisions import Batch, Decisions
from streamsense.pipeline.fills import FillFinder
from streamsense.pipeline.judging.panel import Panel
from streamsense.pipeline.pipeline import Pipeline
from streamsense.pipeline.setup import Setup
from streamsense.sensor.notices import explain
from streamsense.sensor.preflight import pipeline_for
from streamsense.settings import Settings
from streamsense.sources.playing import play, tuning_patience
from streamsense.sources.sigterm import closing_on_sigterm

log = logging.getLogger(__name__)

MAX_BYTES = 2**28  # of samples in one excerpt
# Unless --duration says otherwise, an excerpt is the longer of these two.
_DEFAULT_WINDOWS = 2000
_DEFAULT_SNAPSHOTS = 2**21
_BLOCK_SNAPSHOTS = 2**16

Result = TypeVar("Result")


def study_each_tuning(source: Source, settings: Settings, study: Callable[[list[Block]], Result]) -> list[Result]:
    """Call `study` on the excerpt of each tuning that the source starts with or is scanned to, and list the results.

    A scan's frequencies are read and studied one after another, so memory does not grow with their number. A receiver
    is closed during each study, and so takes no time from the doctor's measurement of speed.
    """
    if not settings.scan:
        return [study(blocks) for blocks in excerpt(source, settings).values()]
    if source.tune and len(settings.scan) > 1 and not source.repeatable:
        raise InputError(
            f"{source.name} cannot be opened again for each frequency of --scan. "
            "Run the command once for each, with --frequency."
        )
    results: list[Result] = []
    for frequency in settings.scan:
        results += _study_frequency(source, settings, frequency, study)
    return results


def excerpt(source: Source, settings: Settings, frequency: float | None = None) -> dict[Tuning, list[Block]]:
    """Read the start of a source, up to MAX_BYTES in all, and give the excerpt of each tuning in it.

    frequency: the one of the scan's frequencies to tune to, in Hz. Signal from any other is left out, and does not
               count towards --duration. With None, the source is read as it is tuned.
    """
    _check_plain(source)
    tuned = replace(source, tuning=replace(source.tuning, frequency=frequency or source.tuning.frequency))
    setup = pipeline_for(tuned, replace(settings, calibration=None, scan=())).setup
    scan = () if frequency is None else (frequency,)
    played = play(source, replace(settings, scan=scan, loop=False, duration=None))
    with closing_on_sigterm(source), contextlib.closing(played.blocks(_BLOCK_SNAPSHOTS)) as everything:
        blocks: Iterator[Block] = (block for block in everything if len(block.samples))
        if frequency is not None:
            blocks = _tuned_to(frequency, blocks, source, settings)
        copies = list(_copied_start(blocks, settings, setup.span))
    if not copies:
        raise InputError(f"{source.name} gave no samples. Check that it is receiving.")

    excerpts: dict[Tuning, list[Block]] = {}
    for stretch in _without_fills(list(_joined(copies)), setup):
        excerpts.setdefault(stretch.tuning, []).append(stretch)
    return excerpts


def snapshots_in(blocks: Iterable[Block]) -> int:
    """Count the snapshots that the blocks hold."""
    return sum(len(block.samples) for block in blocks)


def longest(blocks: Iterable[Block]) -> Block:
    """Give the block that holds the most snapshots."""
    return max(blocks, key=lambda block: len(block.samples))


def split_at(blocks: list[Block], snapshots: int) -> tuple[list[Block], list[Block]]:
    """Cut an excerpt in two: its first `snapshots` snapshots, and the rest."""
    early = []
    late = []
    left = snapshots
    for block in blocks:
        cut = min(left, len(block.samples))
        if cut > 0:
            early.append(replace(block, samples=block.samples[:cut]))
        if cut < len(block.samples):
            late.append(replace(block, samples=block.samples[cut:], first=block.first + cut))
        left -= cut
    return early, late


def as_complex(samples: np.ndarray | Signs, use: tuple[int, ...]) -> np.ndarray:
    """Give the antennas `use` of a block's samples as complex64, (antennas, snapshots).

    The values are in the source's own steps. Unsigned types are centred on mid-scale.
    """
    converted = np.empty((len(use), len(samples)), np.complex64)
    to_complex(np.asarray(samples), np.array(use), converted, 0)
    return converted


def decide(blocks: list[Block], setup: Setup) -> tuple[Decisions, Panel]:
    """Run an excerpt through the Rao test alone, whatever guards the setup has. Give its decisions and its judges."""
    batches, panel = run_through(blocks, replace(setup, guards=()))
    return Decisions(batches), panel


def run_through(blocks: list[Block], setup: Setup) -> tuple[list[Batch], Panel]:
    """Run an excerpt through a new pipeline. Give its batches, without those that only mark a gap, and its judges.

    Every window's kappa is its own.
    """
    pipeline = Pipeline(Settings(), blocks[0].samples.shape[1], setup.tuning, replace(setup, study_colour=True))
    batches = [batch for block in blocks for batch in pipeline.feed(block)]
    batches += pipeline.feed(None)
    return [batch for batch in batches if not batch.gap], pipeline.panel


def of_group(batches: list[Batch], group: Setup) -> list[Batch]:
    """Give the batches of one group of channels, out of an excerpt's."""
    return [batch for batch in batches if batch.setup.decimation == group.decimation]


def _study_frequency(
    source: Source, settings: Settings, frequency: float, study: Callable[[list[Block]], Result]
) -> list[Result]:
    """Read and study one frequency of a scan. If the study refuses the samples, the error names the frequency."""
    excerpts = excerpt(source, settings, frequency)
    try:
        return [study(blocks) for blocks in excerpts.values()]
    except InputError as error:
        raise InputError(f"At {_megahertz(frequency)}: {error}") from None


def _check_plain(source: Source) -> None:
    """Raise InputError if the source no longer holds what the receiver gave."""
    applied = source.tuning.applied
    has_every_antenna = applied.antennas in ((), tuple(range(source.antennas)))
    if applied.spur_filter or applied.is_split or not has_every_antenna:
        raise InputError(f"{source.name} was filtered, split or cut to some antennas. Use a plain recording.")


def _tuned_to(frequency: float, blocks: Iterable[Block], source: Source, settings: Settings) -> Iterator[Block]:
    """Yield the blocks that were received at one of the scan's frequencies. Raise InputError if they do not come."""
    arrived = False
    elsewhere = 0  # snapshots
    tuning = source.tuning
    for block in blocks:
        tuning = block.tuning
        arrived = _is_at(frequency, tuning, settings.scan)
        if arrived:
            yield block
            continue
        elsewhere += len(block.samples)
        patience = tuning_patience(source) * tuning.rate if tuning.rate else _DEFAULT_SNAPSHOTS
        if elsewhere >= patience:
            break
    if not arrived:
        stayed = f", and was last at {_megahertz(tuning.frequency)}" if elsewhere and tuning.frequency else ""
        raise InputError(
            f"{source.name} did not reach {_megahertz(frequency)}{stayed}. "
            "Check that the receiver can tune there, or leave that frequency out of --scan."
        )


def _is_at(frequency: float, tuning: Tuning, scan: tuple[float, ...]) -> bool:
    """Say whether a tuning is the receiver's rounding of this frequency, and not of another one of the scan."""
    actual = tuning.frequency
    if actual is None:
        return False
    nearest = min(scan, key=lambda each: abs(each - actual))
    return nearest == frequency and tuning.is_near(frequency)


def _copied_start(blocks: Iterator[Block], settings: Settings, span: int) -> Iterator[Block]:
    """Yield copies of blocks with samples until an excerpt is full. `span` is the source's snapshots in a window."""
    first = next(blocks, None)
    if first is None:
        return
    wanted = max(_DEFAULT_WINDOWS * span, _DEFAULT_SNAPSHOTS)
    if settings.duration:
        wanted = settings.duration.snapshots(first.tuning.rate, "--duration")
    snapshot_bytes = np.asarray(first.samples[:1]).nbytes
    left = min(wanted, MAX_BYTES // snapshot_bytes)
    if not left:
        return
    for block in itertools.chain([first], blocks):
        yield replace(block, samples=block.samples[:left].copy())
        left -= len(block.samples)
        if left <= 0:
            return


def _joined(blocks: list[Block]) -> Iterator[Block]:
    """Join each run of blocks without a gap or a retune into one block."""
    stretches = [blocks[:1]]
    for before, block in itertools.pairwise(blocks):
        continues = block.first == before.first + len(before.samples) and block.tuning == before.tuning
        if block.gap or not continues:
            stretches.append([])
        stretches[-1].append(block)
    for parts in stretches:
        yield replace(parts[0], samples=np.concatenate([np.asarray(part.samples) for part in parts]))


def _without_fills(stretches: list[Block], setup: Setup) -> list[Block]:
    """Cut the fills out of stretches, with a warning. If there is nothing else, they stay, for the study to explain."""
    pieces = [piece for stretch in stretches for piece in _between_fills(stretch, setup)]
    left_out = snapshots_in(stretches) - snapshots_in(pieces)
    if left_out:
        log.warning(f"{left_out} snapshots cannot be used. {explain('filled', None)}")
    return pieces or stretches


def _between_fills(stretch: Block, setup: Setup) -> Iterator[Block]:
    """Yield the parts of a stretch that hold no fill."""
    samples = np.asarray(stretch.samples)
    if samples.shape[1] <= max(setup.use):  # the source has changed, which the study will report
        yield stretch
        return
    fills = FillFinder(setup, np.array(setup.use)).add(samples)
    cuts = sorted((fill.since, fill.stop) for fill in fills)
    start = 0
    for since, stop in [*cuts, (len(samples), len(samples))]:
        if since > start:
            gap = "lost_samples" if start else stretch.gap
            yield replace(stretch, samples=samples[start:since], first=stretch.first + start, gap=gap)
        start = max(start, stop)


def _megahertz(frequency: float) -> str:
    return f"{frequency / 1e6:.9g} MHz"
