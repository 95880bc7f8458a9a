"""Every measurement of one tuning's capture."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from streamsense.blocks import Block, is_one_bit
from streamsense.diagnosis.calibrating import Check
from streamsense.diagnosis.doctor.antennas import MIN_SNAPSHOTS, Antenna, measure
from streamsense.diagnosis.doctor.pairs import Pair, SharedSpur, copies, correlations, delays, shared_spurs
from streamsense.diagnosis.doctor.speed import snapshots_a_second
from streamsense.diagnosis.excerpt import as_complex, decide
from streamsense.errors import InputError
from streamsense.pipeline import calibration
from streamsense.pipeline.decisions import Decisions
from streamsense.pipeline.setup import resolve
from streamsense.settings import MIN_ANTENNAS, Settings


@dataclass
class Exam:
    """Measurements between antennas, and alarms, are of those `tested`: not blind, and not copies."""

    frequency: float | None
    rate: float | None
    gain: float | None
    window: int
    pfa: float
    noise: str
    calibrated: bool
    one_bit: bool
    snapshots: int
    gaps: int
    speed: float  # snapshots a second
    antennas: list[Antenna]
    tested: list[int]
    shared_spurs: list[SharedSpur]
    burst: int | None  # the sample number of something that comes and goes
    pairs: list[Pair] = field(default_factory=list)
    achieved: Check = field(default_factory=lambda: Check.of(Decisions([])))
    unknown: dict[str, int] = field(default_factory=dict)  # windows, by reason


def _burst(decisions: Decisions) -> int | None:
    """Where the antennas are far more alike than elsewhere, which shows what is too weak to change their level."""
    known = np.isfinite(decisions.statistic)
    root, sample, p_value = np.sqrt(decisions.statistic[known]), decisions.sample[known], decisions.p_value[known]
    for span in 1, 8:
        if len(root) >= 4 * span:
            # While nothing changes, the root of T is near normal; neighbours give its sigma, which is 0.7 on noise.
            sigma = max(0.7, float(np.median(np.abs(np.diff(root)))) / 0.954) / np.sqrt(span)
            means = np.convolve(root, np.ones(span) / span, "valid")
            high = np.flatnonzero(means > means.min() + 12 * sigma)
            if high.size and p_value.min() < 1e-10:
                return int(sample[high[0] + span // 2])
    return None


def examine(blocks: list[Block], settings: Settings) -> Exam:
    """From the stretches of one tuning. Raises InputError if the settings do not fit them."""
    tuning, held = blocks[0].tuning, blocks[0].samples.shape[1]
    entries = calibration.load(settings.calibration) if settings.calibration else None
    setup = resolve(settings, held, tuning, entries)
    if setup.correction.missing:
        raise InputError(calibration.no_entry(settings.calibration, entries or [], tuning, setup.use, 1))
    speed = snapshots_a_second(max((block.samples for block in blocks), key=len), setup)

    snapshots = sum(len(block.samples) for block in blocks)
    # A converter with too little gain has only two values too, but not one of each sign.
    start = as_complex(blocks[0].samples[:MIN_SNAPSHOTS], setup.use).real
    one_bit = (
        snapshots >= MIN_SNAPSHOTS and is_one_bit(blocks[0].samples) and bool((start < 0).any() and (start > 0).any())
    )
    antennas, spectra = [], {}
    for number in setup.use:
        antenna, spectra[number] = measure(blocks, number, setup, one_bit)
        antennas.append(antenna)
    copied = copies(blocks, [each.antenna for each in antennas if each.width is not None])
    sound = [each for each in antennas if not each.blind and each.antenna not in copied]
    tested = [each.antenna for each in sound]
    exam = Exam(
        *(tuning.frequency, tuning.rate, tuning.gain, setup.window, setup.pfa, setup.noise),
        calibrated=entries is not None,
        one_bit=one_bit,
        snapshots=snapshots,
        gaps=sum(block.gap != "retune" for block in blocks[1:]),
        speed=speed,
        antennas=antennas,
        tested=tested,
        shared_spurs=shared_spurs(sound),
        burst=min((each.burst for each in sound if each.burst is not None), default=None),
    )
    if len(tested) >= MIN_ANTENNAS:
        # Windows that overlap are not independent trials.
        setup = resolve(replace(settings, use_antennas=tuple(tested), hop=None), held, tuning, entries)
        decisions, judge = decide(blocks, setup)
        exam.achieved, exam.unknown = Check.of(decisions), dict(Counter(filter(None, decisions.reason)))
        if setup.noise == "white":  # which keeps no correlations; a mild Pfa suits any window that it can
            decisions, judge = decide(blocks, replace(setup, noise="measured", pfa=max(setup.pfa, 0.1)))
        exam.pairs = correlations(judge, spectra)
        exam.burst = _burst(decisions) if exam.burst is None else exam.burst
    late = delays(blocks, tested, exam.burst)
    for each in antennas:
        each.copy_of, each.delay = copied.get(each.antenna), late.get(each.antenna)
    return exam
