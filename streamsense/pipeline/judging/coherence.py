"""The coherence guard: a signal that the antennas share at any delay makes windows occupied.

Multipath and skew move correlation away from zero delay, where the Rao test looks. In a narrow bin it is still there.
"""

import functools
import math

import numpy as np

from streamsense.onebit.codes import BY_RAO
from streamsense.onebit.coherence import BIN_CAP, make_excerpts, make_spectra
from streamsense.onebit.coherence_watch import WATCH, Memory, Rules, Windows, watch_coherence
from streamsense.onebit.delay_search import make_search
from streamsense.onebit.segment_fft import SEGMENTS
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.judging.guard import Sight
from streamsense.pipeline.setup import Setup

FALSE_ALARMS = 1e-9  # the chance that an excerpt of noise fires, at most, for each of the score and the search
LEAST_LIMIT = 1.5

_BINS = 256  # enough for delays of 100 snapshots
_FEWER_BINS = 64
_FEWER_FROM = 8  # the decimation from which delays are so short that fewer bins serve
_FLAT_PART = 0.8  # of a channel; beyond it the filter falls away, and lets the neighbours in

_LONGEST_PAUSE = 2**20  # snapshots; with four antennas, the guard then adds under a tenth to the paper's test
_SPARE_EXCERPTS = 4  # by which a pause is shorter than a hold, since gathering may take twice an excerpt's time
_STORED_ERROR = 1.15  # by which the error of a stored score widens the spread; it is the mean of 3 excerpts or more
_DELAYED_COUPLING = 0.1  # by which a stored score exceeds the standing correlation's, if the coupling has a delay

# Lines that two antennas share at -2 dB correlate their signs this much. Harmonics of their own spurs give less.
_STRONG_LINES = 0.25


class CoherenceGuard:
    """The coherence guard of one setup, for all of its channels."""

    def __init__(self, setup: Setup) -> None:
        channels = len(setup.channels)
        bins = bins_for(setup)
        scored = _scored_bins(bins, is_channel=setup.is_split)
        pairs = math.comb(setup.antennas, 2)
        limit = noise_limit(len(scored), pairs)
        self._spectra = make_spectra(setup.antennas, bins, scored)
        self._rules = Rules(
            window=setup.window,
            hop=setup.hop,
            bins=bins,
            longest_pause=_longest_pause(setup),
            studying=setup.study_coherence,
            noise_limit=limit,
            limits=_limits(setup, limit),
            search=make_search(self._spectra, peak_limit(bins, pairs), _strong_lines(setup), _searched_pairs(setup)),
        )
        self._memory = Memory(
            watches=np.zeros(channels, WATCH),
            excerpts=make_excerpts(channels, setup.antennas, bins),
            sums=np.zeros((channels, setup.antennas, setup.antennas)),
        )

    def review(self, sight: Sight, batch: Batch) -> None:
        """Make occupied the windows in which the guard fires. Those that have no verdict stay as they are."""
        if sight.position == sight.start:
            self._restart(sight.start)
        batch.found_by = np.full(len(batch), BY_RAO, np.uint8)
        windows = Windows(sight.position, sight.in_use, batch.statistic, batch.code, batch.found_by)
        watch_coherence(sight.ring, self._rules, self._memory, self._spectra, windows)

    def mean_scores(self) -> np.ndarray | None:
        """Give each pair's mean score, (channels, antennas, antennas) below the diagonal, or None if there is none."""
        scored = self._memory.watches["scored"]
        if not scored.all():
            return None
        return self._memory.sums / scored[:, None, None]

    def _restart(self, start: int) -> None:
        """Forget all but the scores, since no excerpt spans a gap."""
        watches = self._memory.watches
        scored = watches["scored"].copy()
        watches[:] = 0
        watches["scored"] = scored
        watches["next"] = start


def bins_for(setup: Setup) -> int:
    """Give the bins of a spectrum, which are also the snapshots of a segment."""
    return _FEWER_BINS if setup.decimation >= _FEWER_FROM else _BINS


def least_stretch(setup: Setup) -> int:
    """Give how many of the source's snapshots must come without a gap for their windows to hold an excerpt."""
    bins = bins_for(setup)
    if setup.hop <= setup.window:
        hops = max(0, math.ceil((SEGMENTS * bins - setup.window) / setup.hop))
    elif setup.window >= bins:
        hops = math.ceil(SEGMENTS / (setup.window // bins)) - 1
    else:
        hops = SEGMENTS * math.ceil(bins / setup.hop)
    return hops * setup.stride + setup.span + setup.reach


def fits_the_dwell(setup: Setup) -> bool:
    """Say whether a scan stays at one tuning for long enough to give an excerpt. Without a scan, it does."""
    return setup.dwell is None or setup.dwell * setup.nominal_rate >= least_stretch(setup)


@functools.cache
def noise_limit(bins: int, pairs: int) -> float:
    """Give the score that any of the pairs passes with a chance of FALSE_ALARMS at most, and at least LEAST_LIMIT.

    It is Chernoff's bound for the mean of `bins` independent scores: the chance of passing x is at most
    (M(t) exp(-t x))^bins for every t, where M is the moment generating function of a capped exponential.
    """
    t = np.linspace(0.01, 0.99, 99)
    moments = (1 - t * np.exp((t - 1) * BIN_CAP)) / (1 - t)
    limits = (np.log(moments) + math.log(pairs / FALSE_ALARMS) / bins) / t
    return max(LEAST_LIMIT, float(limits.min()))


def peak_limit(delays: int, pairs: int) -> float:
    """Give the height, in standard errors, that the peak of any of the pairs passes with a chance of FALSE_ALARMS.

    On noise, a delay's height passes h with a chance of (1 + h^2 / SEGMENTS)^(1 - SEGMENTS).
    """
    chances = delays * max(pairs, 1)
    return math.sqrt(SEGMENTS * ((chances / FALSE_ALARMS) ** (1 / (SEGMENTS - 1)) - 1))


def score_of(correlation: np.ndarray) -> np.ndarray:
    """Give the mean score of a pair that has this correlation in every bin."""
    return 1 - (SEGMENTS - 1) * np.log1p(-(np.abs(correlation) ** 2))


def _scored_bins(bins: int, is_channel: bool) -> np.ndarray:
    """Give the numbers of the bins that count. The centre never does, since the antennas' offsets are there."""
    numbers = np.arange(-bins // 2, bins // 2)
    if is_channel:
        numbers = numbers[np.abs(numbers) <= _FLAT_PART * bins / 2]
    return numbers[numbers != 0]


def _longest_pause(setup: Setup) -> int:
    """Give the snapshots that may pass between two excerpts, so that there is a whole one in every hold."""
    if setup.study_coherence:
        return 0
    within_a_hold = setup.hold_windows * setup.hop - _SPARE_EXCERPTS * least_stretch(setup) // setup.decimation
    return max(0, min(within_a_hold, _LONGEST_PAUSE))


def _limits(setup: Setup, limit: float) -> np.ndarray:
    """Give each pair's limit, (channels, antennas, antennas), where `limit` is that for antennas with no coupling.

    Coupling that raises a bin's mean score to s raises its variance to 2 s - 1, and the margin grows with the spread.
    """
    stored = setup.correction.coherence
    if stored is None:
        return np.full((len(setup.channels), setup.antennas, setup.antennas), limit)
    means = np.maximum(stored, 1.0)
    return np.ascontiguousarray(means + _STORED_ERROR * (limit - 1) * np.sqrt(2 * means - 1))


def _strong_lines(setup: Setup) -> float:
    """Give the correlation from which shared spectral lines are a signal.

    A calibration that could not filter the receiver's own lines out has a standing correlation, and then none is.
    """
    correction = setup.correction
    keeps_own_lines = correction.standing is not None and correction.gains is None
    return math.inf if keeps_own_lines else _STRONG_LINES


def _searched_pairs(setup: Setup) -> np.ndarray:
    """Say which pairs are searched for a delay, (channels, antennas, antennas): all but those coupled with one."""
    stored = setup.correction.coherence
    if stored is None:
        return np.full((len(setup.channels), setup.antennas, setup.antennas), True)
    standing = setup.correction.standing
    explained = 1.0 if standing is None else score_of(standing)
    return np.ascontiguousarray(stored < explained + _DELAYED_COUPLING)
