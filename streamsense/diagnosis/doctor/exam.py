"""Every measurement that the doctor makes of one tuning's excerpt."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from streamsense.blocks import Block, Source, is_one_bit
from streamsense.diagnosis.alarms import alarm_rate
from streamsense.diagnosis.doctor.antennas import MIN_SNAPSHOTS, Antenna, measure
from streamsense.diagnosis.doctor.clocks import frequency_offsets
from streamsense.diagnosis.doctor.guards import Guarding, try_guards
from streamsense.diagnosis.doctor.lone import Lone, try_lone
from streamsense.diagnosis.doctor.pairs import Pair, SharedSpur, copies, correlations, delays, shared_spurs
from streamsense.diagnosis.doctor.speed import snapshots_a_second
from streamsense.diagnosis.excerpt import as_complex, decide, longest, snapshots_in
from streamsense.errors import InputError
from streamsense.pipeline import calibration
from streamsense.pipeline.cautions import warn_of_unused_calibration
from streamsense.pipeline.decisions import Decisions
from streamsense.pipeline.setup import Setup, resolve
from streamsense.settings import MIN_ANTENNAS, Settings
from streamsense.theory.binomial import Rate, measured_rate
from streamsense.theory.solving import sensitivity

_NOT_MEASURED = measured_rate(hits=0, trials=0)
_MILD_PFA = 0.1  # `measured` noise can give this with any window that it can use at all

_BURST_LENGTHS = (1, 8)  # windows
_MIN_LENGTHS = 4  # a burst is looked for in a capture at least this many times as long
_BURST_SIGMAS = 12
_BURST_P_VALUE = 1e-10
_NOISE_SIGMA = 0.7  # of the root of T, on noise alone
_MEDIAN_STEP = 0.954  # sigmas between two independent normal values: 0.6745 times the root of 2


@dataclass
class Exam:
    """The measurements of one tuning. The fields are those of an entry of `doctor --json`.

    Measurements between antennas, and alarms, are of the antennas in `tested`: those that are neither blind nor copies.
    """

    frequency: float | None
    rate: float | None
    gain: float | None
    window: int
    pfa: float  # which means nothing with one antenna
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
    achieved: Rate = _NOT_MEASURED  # alarms among the windows that had a verdict
    unknown: dict[str, int] = field(default_factory=dict)  # windows, by reason
    can_detect: bool = True  # some SNR makes nine windows in ten occupied, or there was no verdict to tell by
    pulse_margin: float = 0.0  # dB, as it was set
    guards: Guarding = field(default_factory=Guarding)
    stacked: bool = False  # the antennas are separate recordings, put side by side
    coherent: bool = False  # in some window the Rao test found the antennas alike far beyond chance
    whole_numbers: bool = False  # the samples count the converter's steps
    lone: Lone | None = None  # if one antenna is in use, and it is not blind


def examine(
    blocks: list[Block], settings: Settings, sensing: Settings | None = None, source: Source | None = None
) -> Exam:
    """Measure the excerpt of one tuning. Raise InputError if the settings do not fit it.

    settings: are for the whole band.
    sensing:  those that the guards are tried with, if they differ, as by having channels.
    source:   that the excerpt is of. It is needed only with one antenna, to word the command that calibrates it.
    """
    tuning = blocks[0].tuning
    antennas_held = blocks[0].samples.shape[1]
    entries = calibration.load(settings.calibration) if settings.calibration else None
    setup = resolve(settings, antennas_held, tuning, entries)
    if setup.correction.missing:
        raise InputError(calibration.no_entry(settings.calibration, entries or [], tuning, setup.use, parts=1))
    speed = snapshots_a_second(np.asarray(longest(blocks).samples), setup)

    one_bit = _from_comparators(blocks, setup)
    antennas = []
    spectra = {}
    for number in setup.use:
        antenna, spectrum = measure(blocks, number, setup, one_bit)
        antennas.append(antenna)
        spectra[number] = spectrum
    originals = copies(blocks, [each.antenna for each in antennas if each.width is not None])
    sound = [each for each in antennas if not each.blind and each.antenna not in originals]

    exam = Exam(
        frequency=tuning.frequency,
        rate=tuning.rate,
        gain=tuning.gain,
        window=setup.window,
        pfa=setup.pfa,
        noise=setup.noise,
        calibrated=entries is not None,
        one_bit=one_bit,
        snapshots=snapshots_in(blocks),
        gaps=len([block for block in blocks[1:] if block.gap != "retune"]),
        speed=speed,
        antennas=antennas,
        tested=[each.antenna for each in sound],
        shared_spurs=shared_spurs(sound),
        burst=min((each.burst for each in sound if each.burst is not None), default=None),
        pulse_margin=setup.pulse_margin,
        whole_numbers=np.asarray(blocks[0].samples[:1]).dtype.kind != "f",
        stacked=(settings.source or "").lower().startswith("stack:"),
    )
    if len(exam.tested) >= MIN_ANTENNAS:
        # Windows that overlap are not independent trials.
        testing = replace(settings, use_antennas=tuple(exam.tested), hop=None)
        _add_test_results(exam, blocks, resolve(testing, antennas_held, tuning, entries), spectra)
        exam.guards = try_guards(blocks, _guarded_setup(blocks[0], sensing or settings, exam.tested))
    elif setup.antennas == 1 and exam.tested:
        assert source is not None
        _add_lone_results(exam, blocks, source, sensing or settings)
    lateness = delays(blocks, exam.tested, exam.burst)
    offsets = {}
    if exam.tested:
        first, *others = exam.tested
        offsets = frequency_offsets(blocks, first, others, exam.burst, thorough=exam.stacked)
    for each in antennas:
        each.copy_of = originals.get(each.antenna)
        each.frequency_offset = offsets.get(each.antenna)
        if not offsets:  # else a delay is beside the point, and changes as the clocks slip
            each.delay = lateness.get(each.antenna)
    return exam


def _guarded_setup(block: Block, settings: Settings, antennas: list[int]) -> Setup:
    """Make the setup that a sensor would have on these antennas. A calibration with no entry for it is left out."""
    settings = replace(settings, use_antennas=tuple(antennas), hop=None, scan=())
    if not settings.plan_channels:
        settings = replace(settings, channel_plan=())
    entries = calibration.load(settings.calibration) if settings.calibration else None
    setup = resolve(settings, block.antennas, block.tuning, entries)
    if setup.correction.missing:
        return resolve(settings, block.antennas, block.tuning)
    warn_of_unused_calibration(setup, settings)
    return setup


def _from_comparators(blocks: list[Block], setup: Setup) -> bool:
    """Say whether an excerpt's samples are one-bit already."""
    samples = np.asarray(blocks[0].samples)
    if snapshots_in(blocks) < MIN_SNAPSHOTS or not is_one_bit(samples):
        return False
    # A converter with too little gain has only two values too, but not one of each sign.
    start = as_complex(samples[:MIN_SNAPSHOTS], setup.use).real
    return bool((start < 0).any() and (start > 0).any())


def _add_test_results(exam: Exam, blocks: list[Block], setup: Setup, spectra: dict[int, np.ndarray]) -> None:
    """Run the test on the excerpt, and fill in the exam's alarms, unknown windows, pairs and burst."""
    decisions, panel = decide(blocks, setup)
    exam.achieved = alarm_rate(decisions)
    exam.unknown = dict(Counter(reason for reason in decisions.reason if reason))
    if exam.achieved.trials:
        kappa = None if setup.noise == "white" else panel.judges[0].mean_kappa()
        exam.can_detect = sensitivity(setup.antennas, setup.window, setup.pfa, kappa) is not None
    if setup.noise == "white":  # the paper's test keeps no correlations
        decisions, panel = decide(blocks, replace(setup, noise="measured", pfa=max(setup.pfa, _MILD_PFA)))
    exam.coherent = bool((decisions.p_value < _BURST_P_VALUE).any())
    exam.pairs = correlations(panel.judges[0], spectra)
    if exam.burst is None:
        exam.burst = _burst_in_statistic(decisions)


def _add_lone_results(exam: Exam, blocks: list[Block], source: Source, settings: Settings) -> None:
    """Run one antenna's test on the excerpt as a sensor would, and fill in what it and its guards found."""
    setup = _guarded_setup(blocks[0], settings, exam.tested)
    exam.lone, decisions = try_lone(blocks, setup, source, settings)
    exam.calibrated = exam.lone.calibrated
    exam.guards = try_guards(blocks, setup)
    exam.unknown = dict(Counter(reason for reason in decisions.reason if reason))
    if exam.calibrated:
        exam.achieved = alarm_rate(decisions)


def _burst_in_statistic(decisions: Decisions) -> int | None:
    """Give the first sample number at which the antennas are far more alike than elsewhere, or None.

    This shows a burst that is too weak to change their level.
    """
    known = np.isfinite(decisions.statistic)
    roots = np.sqrt(decisions.statistic[known])
    for length in _BURST_LENGTHS:
        if len(roots) < _MIN_LENGTHS * length:
            continue
        # While nothing changes, the root of T is near normal, and the steps between neighbours give its sigma.
        sigma = max(_NOISE_SIGMA, float(np.median(np.abs(np.diff(roots)))) / _MEDIAN_STEP)
        sigma_of_means = sigma / np.sqrt(length)
        means = np.convolve(roots, np.ones(length) / length, "valid")
        high = np.flatnonzero(means > means.min() + _BURST_SIGMAS * sigma_of_means)
        if high.size and decisions.p_value[known].min() < _BURST_P_VALUE:
            middle = high[0] + length // 2
            return int(decisions.sample[known][middle])
    return None
