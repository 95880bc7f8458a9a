"""The Rao test: its statistic over windows in the ring, and the rules that turn the statistic into a verdict."""

import math
from typing import NamedTuple

import numpy as np

from streamsense.errors import InputError
from streamsense.onebit.codes import BAD_ANTENNA, BAD_SAMPLES, IDLE, INCONCLUSIVE, OCCUPIED
from streamsense.onebit.compiling import inline, kernel
from streamsense.onebit.gate import Gate, Limits, make_gate, make_limits
from streamsense.onebit.measured import (
    BLIND,
    KAPPA_SUM,
    UNUSABLE,
    WINDOWS,
    Health,
    Model,
    Statistics,
    Windows,
    make_health,
    make_model,
    measured_statistics,
)
from streamsense.onebit.ring import Ring
from streamsense.onebit.scm import Counts, make_counts
from streamsense.onebit.white import white_statistics
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import Setup
from streamsense.theory.corrected import STRONG, lags, threshold_table
from streamsense.theory.null import threshold

# Windows for which an antenna must be bad before it is left out; more if they overlap. A carrier near the centre looks
# the same for a while, and leaving out the antennas that hear it best would give `idle`.
PATIENCE = 1000

# Over few independent snapshots a strong signal's |rho|^2 can come out far below STRONG, and lower still if the mean
# takes much of it. So these are never `idle` either: a third of STRONG, and a large mean in a short window.
_SUSPECT_SHARE = 1 / 3
_SHORT_WINDOW = 128
_STEADY_VARIANCE = 1.6

_MOST_GATED_OVERLAP = 8  # windows that hold one snapshot. With more, sliding the lags is cheaper than counting afresh.
_ROUNDING = 1e-9  # the share by which the gate's limits keep clear of the rules'


class _Rules(NamedTuple):
    """What turns a measured statistic into a verdict.

    window: the snapshots in a window.
    trust:  what T is multiplied by, to pay for the error of a calibration.
    strong: the |rho|^2 that a window must be able to detect before it may be `idle`.
    table:  thresholds by antennas and by kappa, which runs from 1 in steps of `step`. A row is NaN until it is needed.
    """

    window: int
    trust: float
    strong: float
    step: float
    table: np.ndarray


class _Verdicts(NamedTuple):
    """The columns of a `Batch` that the rules fill in, each (windows * channels,)."""

    code: np.ndarray
    statistic: np.ndarray
    threshold: np.ndarray
    effective: np.ndarray
    antennas: np.ndarray


class _Band(NamedTuple):
    """What is carried from window to window for one channel, or for the whole band."""

    counts: Counts
    model: Model
    gate: Gate


class RaoTest:
    """The Rao test of one setup, under `--noise white` or `measured`. One thread at a time may call `decide`.

    Making one raises InputError if the window is too short ever to say `idle`.

    threshold:         on white noise with every antenna in use. Under `measured`, each window has its own.
    antennas_in_use:   int64, (windows,). For each window of the last `decide`, bit k is set if the signs of antenna
                       `setup.use[k]` were good. Under `white` every antenna's bit is set. Under `measured` none is set
                       for a window with unusable samples, since its antennas are not checked.
    antennas_left_out: int64, (windows,). Bit k is set if that antenna had been bad for the whole patience, counting
                       that window, so that `health` would have called it excluded. Under `white` none is set.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._limits = make_limits(setup.antennas, lags(setup.window))
        if setup.noise == "white":
            self.threshold = threshold(setup.antennas, setup.window, setup.pfa)
        else:
            self._rules = _rules_for(setup)
            self._tabulate(setup.antennas)
            self.threshold = float(self._rules.table[setup.antennas, 0])
        self._has_checked_antennas = False
        self.antennas_in_use = np.empty(0, np.int64)
        self.antennas_left_out = np.empty(0, np.int64)
        # The mask is made unsigned, because the 64th antenna has the sign bit.
        self._every_antenna = np.array([(1 << setup.antennas) - 1], np.uint64).view(np.int64)

        # The ring holds each channel's antennas in turn, and then the whole band's, if that is not the only channel.
        self._bands = []
        if setup.is_split:
            self._bands = [self._make_band(place, is_channel=True) for place in range(len(setup.channels))]
        self._whole = self._make_band(len(self._bands), is_channel=False)
        self._bands.append(self._whole)
        self._channels = self._bands[: len(setup.channels)]

        standing = setup.correction.standing
        if standing is not None:
            for band, rho in zip(self._channels, standing, strict=True):
                band.model.standing.view(complex)[:, : setup.antennas] = rho

    def restart(self) -> None:
        """Count the next window afresh, because no count may be carried over a gap."""
        for band in self._bands:
            band.counts.forget()
            band.gate.forget()
            band.model.forget()

    def decide(self, ring: Ring, position: int, batch: Batch) -> None:
        """Fill in the batch's columns for its windows, which start a hop apart from `position` in the ring."""
        if self._setup.noise == "white":
            self._decide_white(ring, position, batch)
        else:
            self._decide_measured(ring, position, batch)

    def health(self) -> dict[int, str]:
        """Each antenna, by the source's number, is healthy, suspect or excluded.

        It is unchecked until a window has had usable samples, and always under `white`.
        """
        if not self._has_checked_antennas:
            return dict.fromkeys(self._setup.use, "unchecked")
        model = self._whole.model
        words = [_health_word(bad_for, model.patience) for bad_for in model.bad]
        return dict(zip(self._setup.use, words, strict=True))

    def mean_correlation(self, channel: int = 0) -> tuple[np.ndarray, int]:
        """A channel's mean rho so far, complex (antennas, antennas) below the diagonal, and the windows in the mean."""
        model = self._bands[channel].model
        windows = int(model.totals[WINDOWS])
        rho_sum = model.rho_sum.view(complex)[:, : self._setup.antennas]
        return rho_sum / max(windows, 1), windows

    def mean_kappa(self) -> float:
        """By how much colour has inflated the variance of rho, over every channel's windows so far.

        With `Setup.study_colour` each window's kappa is its own, and otherwise most are an earlier window's.
        """
        windows = sum(band.model.totals[WINDOWS] for band in self._channels)
        kappa_sum = sum(band.model.totals[KAPPA_SUM] for band in self._channels)
        return float(kappa_sum / windows) if windows else 1.0

    def _decide_white(self, ring: Ring, position: int, batch: Batch) -> None:
        setup = self._setup
        windows = batch.windows
        statistic = np.empty((len(self._channels), windows))
        for place, band in enumerate(self._channels):
            white_statistics(ring, band.counts, position, setup.window, setup.hop, statistic[place])
        batch.statistic = statistic.T.reshape(-1)
        batch.threshold = self.threshold
        batch.code.fill(IDLE)
        batch.code[batch.statistic > self.threshold] = OCCUPIED
        batch.code[np.isnan(batch.statistic)] = BAD_SAMPLES
        self.antennas_in_use = self._every_antenna.repeat(windows)
        self.antennas_left_out = np.zeros(windows, np.int64)

    def _decide_measured(self, ring: Ring, position: int, batch: Batch) -> None:
        setup = self._setup
        windows = batch.windows
        statistic = np.empty((len(self._bands), windows))
        kappa = np.empty((len(self._bands), windows))
        health = make_health(windows)
        number = int(batch.sample[0]) // setup.stride if windows else 0
        where = Windows(position, setup.window, setup.hop, number)
        for place in reversed(range(len(self._bands))):  # the whole band first, for the antennas' health
            self._measure(ring, self._bands[place], where, health, Statistics(statistic[place], kappa[place]))
        if not self._has_checked_antennas:
            self._has_checked_antennas = bool((health.used != UNUSABLE).any())
        self.antennas_in_use = health.in_use
        self.antennas_left_out = health.left_out
        channels = len(self._channels)
        self._apply(Statistics(statistic[:channels], kappa[:channels]), health, batch)

    def _measure(self, ring: Ring, band: _Band, where: Windows, health: Health, out: Statistics) -> None:
        """Fill in one band's statistics, and work out the tables for fewer antennas when they are first needed."""
        done = 0
        while True:
            done = measured_statistics(ring, band.counts, band.model, band.gate, where, done, health, out)
            if done and health.used[done - 1] not in (UNUSABLE, BLIND):
                self._tabulate(int(health.used[done - 1]))
            if done == len(out.statistic):
                return

    def _tabulate(self, antennas: int) -> None:
        """Fill in the thresholds and the gate's limits for that many antennas, unless that has been done."""
        if not math.isnan(self._limits.idle_below[antennas, 1]):
            return
        setup = self._setup
        _, self._rules.table[antennas] = threshold_table(antennas, setup.window, setup.pfa)
        if setup.study_colour or setup.window > _MOST_GATED_OVERLAP * setup.hop:
            self._limits.idle_below[antennas] = -np.inf
            self._limits.occupied_above[antennas] = np.inf
        else:
            _fill_limits(self._rules, antennas, self._limits)

    def _apply(self, measured: Statistics, health: Health, batch: Batch) -> None:
        """Fill in the batch by the rules."""
        decisions = len(batch)
        batch.threshold = np.empty(decisions)
        batch.effective = np.empty(decisions)
        batch.antennas = np.empty(decisions, np.int64)
        out = _Verdicts(batch.code, batch.statistic, batch.threshold, batch.effective, batch.antennas)
        _apply_rules(self._rules, measured, health, out)

    def _make_band(self, place: int, is_channel: bool) -> _Band:
        """Make the band whose antennas come at `place`, counted in bands, in a row of the ring."""
        setup = self._setup
        patience = math.ceil(PATIENCE * max(1, setup.window / setup.hop))
        counted_lags = lags(setup.window) if setup.noise == "measured" else 0
        return _Band(
            counts=make_counts(setup.antennas, counted_lags, plane=2 * setup.antennas * place),
            model=make_model(setup.antennas, lags(setup.window), patience, is_channel),
            gate=make_gate(self._limits, setup.antennas, setup.window),
        )


def _health_word(bad_for: int, patience: int) -> str:
    if bad_for >= patience:
        return "excluded"
    return "suspect" if bad_for else "healthy"


def _rules_for(setup: Setup) -> _Rules:
    """The rules of `--noise measured`. Raises InputError if they could never say `idle`."""
    antennas = setup.antennas
    window = setup.window
    trust = 1.0
    strong = STRONG
    standing = setup.correction.standing
    if standing is not None:
        trust = 1 / (1 + window / setup.correction.snapshots)  # the estimate's own error adds to the variance
        strong = trust * max(0.0, math.sqrt(STRONG) - float(np.abs(standing).max())) ** 2

    step, thresholds = threshold_table(antennas, window, setup.pfa)
    if thresholds[0] > antennas * (antennas - 1) * (window - 1) * strong:
        raise InputError(
            f"With {antennas} antennas and Pfa {setup.pfa:g}, a window of {window} could miss even a strong signal, "
            "so it could never say idle. Use a longer --window or a higher --pfa."
        )
    table = np.full((antennas + 1, len(thresholds)), np.nan)
    return _Rules(window, trust, strong, step, table)


def _fill_limits(rules: _Rules, antennas: int, limits: Limits) -> None:
    """Work out between which plain T the verdict of `_apply_rules` can depend on kappa, for that many antennas.

    If no pair's kappa is above a bound, T lies between the plain T and the T that has that kappa in every pair.
    """
    window = rules.window
    pairs = antennas * (antennas - 1) // 2
    bound = np.arange(1, limits.idle_below.shape[1])
    thresholds = rules.table[antennas]
    kappa = 1 + rules.step * np.arange(len(thresholds))
    point = np.minimum(np.searchsorted(kappa, bound), len(kappa) - 1)  # the first of the table from each bound on
    lowest = np.minimum.accumulate(thresholds)[point]
    highest = np.maximum.accumulate(thresholds)[point]

    can_fire = highest * (1 + _ROUNDING) < 2 * pairs * (window / bound - 1) * rules.strong
    # T comes nearest to a strong signal's when it is all in one pair with a kappa of 1, and the rest are at the bound.
    worst_mean = (1 + (pairs - 1) * bound) / pairs
    suspect = _SUSPECT_SHARE * 2 * pairs * (window / worst_mean - 1) * rules.strong
    idle_below = np.minimum(lowest, suspect) / rules.trust * (1 - _ROUNDING)
    limits.idle_below[antennas, 1:] = np.where(can_fire, idle_below, -np.inf)
    limits.occupied_above[antennas, 1:] = highest / rules.trust * (window - 1) / (window / bound - 1) * (1 + _ROUNDING)


@kernel
def _apply_rules(rules: _Rules, measured: Statistics, health: Health, out: _Verdicts) -> None:
    """Fill in every verdict. The columns of `measured` are (channels, windows).

    `_fill_limits` follows from these rules, and must change with them.
    """
    channels, windows = measured.statistic.shape
    all_antennas = len(rules.table) - 1
    for window in range(windows):
        used = health.used[window]
        antennas = all_antennas if used in (UNUSABLE, BLIND) else used  # even an unknown verdict shows a threshold
        unsteady = rules.window < _SHORT_WINDOW and health.variance[window] < _STEADY_VARIANCE
        for channel in range(channels):
            statistic = rules.trust * measured.statistic[channel, window]
            kappa = measured.kappa[channel, window]
            effective = rules.window / kappa
            strong_statistic = antennas * (antennas - 1) * (effective - 1) * rules.strong
            limit = _threshold_at(rules, antennas, kappa)

            if used == UNUSABLE:
                code = BAD_SAMPLES
            elif used == BLIND:
                code = BAD_ANTENNA
            elif statistic > limit:
                code = OCCUPIED
            elif limit > strong_statistic or statistic > _SUSPECT_SHARE * strong_statistic or unsteady:
                code = INCONCLUSIVE
            else:
                code = IDLE

            at = window * channels + channel
            out.code[at] = code
            out.statistic[at] = statistic if code in (IDLE, OCCUPIED) else np.nan
            out.threshold[at] = limit
            out.effective[at] = effective
            out.antennas[at] = antennas


@inline
def _threshold_at(rules: _Rules, antennas: int, kappa: float) -> float:
    """Interpolate in the table of thresholds. Beyond its end, its last step is carried on."""
    _, points = rules.table.shape
    place = (kappa - 1) / rules.step
    below = min(int(place), points - 2)
    lower = rules.table[antennas, below]
    upper = rules.table[antennas, below + 1]
    return lower + (place - below) * (upper - lower)
