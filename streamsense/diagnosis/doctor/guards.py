"""The doctor's measurement of what the guards would do, and of whether the state could be idle."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from streamsense.blocks import Block
from streamsense.diagnosis.excerpt import of_group, run_through
from streamsense.onebit.codes import BY_COHERENCE, FROZEN, GAP, OCCUPIED, PULSE, REASON_OF
from streamsense.pipeline.decisions import NO_ANTENNA, Batch, Doubts
from streamsense.pipeline.setup import Setup
from streamsense.settings import MAX_PULSE_MARGIN

COHERENCE = "coherence"

_SPARE_MARGIN = 3  # dB, since a long run meets stronger impulses than a short capture does
_A_HABIT = 3  # interruptions; fewer say nothing of how often they come
_MOST = 0.5  # of the windows


@dataclass(frozen=True)
class Firing:
    """How often a guard took `idle` away for one reason.

    reason:   a decision's reason, or COHERENCE for the windows that that guard made occupied.
    antennas: how many of those windows each of the source's antennas was blamed for, the most first.
    """

    reason: str
    windows: int
    antennas: dict[int, int]


@dataclass
class Guarding:
    """What the guards did to an excerpt. With channels, a window counts once in each.

    fired:        the most frequent first.
    idle_share:   the share of the time for which guards, gaps and unknown windows leave the best channel's state free
                  to be idle, if the capture went on as it began. It is None if there is too little to tell from.
    hindrance:    the commonest reason why that channel's windows could not be idle, or None.
    pulse_margin: if there were pulses, a setting in dB under which they pass. It is None if no setting is enough.
    """

    in_force: list[str] = field(default_factory=list)
    windows: int = 0
    fired: list[Firing] = field(default_factory=list)
    idle_share: float | None = None
    hindrance: str | None = None
    pulse_margin: int | None = None


class _Freedom(NamedTuple):
    """How free one channel is to be idle, and what hinders it, as in `Guarding`."""

    idle_share: float | None
    hindrance: str | None


def try_guards(blocks: list[Block], setup: Setup) -> Guarding:
    """Run an excerpt through the test and its guards, and count what keeps windows from being idle."""
    batches, panel = run_through(blocks, setup)
    result = Guarding(in_force=list(panel.guards), windows=sum(map(len, batches)))
    gaps = [block.first for block in blocks[1:] if block.gap != "retune"]
    if not result.windows:
        if len(gaps) >= _A_HABIT:
            result.idle_share = 0.0
            result.hindrance = REASON_OF[GAP]
        return result
    code, coherent = _codes(batches)
    blamed = np.concatenate([_doubts(batch).antenna for batch in batches])

    for doubt in np.unique(code[code >= FROZEN]).tolist():
        places = blamed[code == doubt].tolist()
        antennas = Counter(setup.use[place] for place in places if place != NO_ANTENNA)
        result.fired.append(Firing(str(REASON_OF[doubt]), len(places), dict(antennas.most_common())))
    if coherent.any():
        result.fired.append(Firing(COHERENCE, int(coherent.sum()), {}))
    result.fired.sort(key=lambda firing: -firing.windows)

    if (code == PULSE).any():
        result.pulse_margin = _sufficient_margin(blocks, setup)

    freedoms = [each for group in setup.groups for each in _freedoms(of_group(batches, group), gaps, group)]
    if all(each.idle_share is not None for each in freedoms):
        result.idle_share, result.hindrance = max(freedoms, key=lambda each: each.idle_share or 0)
    return result


def _doubts(batch: Batch) -> Doubts:
    return batch.doubts or Doubts.none(len(batch))


def _codes(batches: list[Batch]) -> tuple[np.ndarray, np.ndarray]:
    """Give each decision's code, and whether the coherence guard made it occupied."""
    code = np.concatenate([batch.code for batch in batches])
    found_by = np.concatenate([batch.column("found_by", np.uint8) for batch in batches])
    return code, found_by == BY_COHERENCE


def _freedoms(batches: list[Batch], gaps: list[int], group: Setup) -> Iterator[_Freedom]:
    """Yield how free each of a group's channels is to be idle. `gaps` are the samples at which stretches start."""
    if not batches:
        return
    channels = len(group.channels)
    code, coherent = _codes(batches)

    # A gap restarts the hold as an unknown window does, so one is put in for each.
    starts = np.concatenate([batch.sample for batch in batches])[::channels]
    gap_places = np.searchsorted(starts, gaps)
    code = np.insert(code.reshape(-1, channels), gap_places, GAP, axis=0)
    coherent = np.insert(coherent.reshape(-1, channels), gap_places, False, axis=0)
    for codes, hindered in zip(code.T, ((code > OCCUPIED) | coherent).T, strict=True):
        reasons = Counter(REASON_OF[each] or COHERENCE for each in codes[hindered].tolist())
        yield _Freedom(_idle_share(hindered, group.hold_windows), max(reasons, key=reasons.__getitem__, default=None))


def _idle_share(hindered: np.ndarray, hold: int) -> float | None:
    """Give the share of windows that come a whole hold after the last hindered one, were the capture to repeat."""
    at = np.flatnonzero(hindered)
    if not at.size:
        return 1.0
    clear_runs = np.diff(at, append=at[0] + len(hindered)) - 1
    if np.count_nonzero(clear_runs) < _A_HABIT and hindered.mean() <= _MOST:
        return None
    return float((clear_runs - hold).clip(0).sum() / len(hindered))


def _sufficient_margin(blocks: list[Block], setup: Setup) -> int | None:
    """Find by bisection the least --pulse-margin that vetoes no window, and give it with some to spare, or None."""

    def passes(margin: int) -> bool:
        batches, _ = run_through(blocks, replace(setup, guards=("pulse",), pulse_margin=float(margin)))
        return not any((batch.code == PULSE).any() for batch in batches)

    too_little = int(setup.pulse_margin)
    enough = MAX_PULSE_MARGIN
    if not passes(enough):
        return None
    while enough - too_little > 1:
        middle = (too_little + enough) // 2
        if passes(middle):
            enough = middle
        else:
            too_little = middle
    return min(enough + _SPARE_MARGIN, MAX_PULSE_MARGIN)
