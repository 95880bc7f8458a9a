"""Warnings about settings that lie outside what was verified, or that do not do what they seem to."""

import logging
import math

import numpy as np

from streamsense.blocks import Signs, is_one_bit
from streamsense.pipeline.judging.coherence import fits_the_dwell, least_stretch
from streamsense.pipeline.setup import Setup, asked_guards
from streamsense.settings import Settings
from streamsense.theory.corrected import excess

log = logging.getLogger(__name__)

# docs/accuracy.md has the evidence for these.
_MIN_PFA = 1e-6  # lower rates have been measured on white noise only
_MIN_WINDOW = 256
_WINDOW_PER_ANTENNA = 32
_WINDOW_FOR_ANY_ANTENNAS = 1024
_TOLERATED_EXCESS = 1.25  # times the false alarms that were asked for

_ONE_BIT_EVIDENCE = 64  # snapshots; fewer may have two values by chance


def warn_if_unverified(setup: Setup) -> None:
    """Warn if the false-alarm rate of this setup may not be the one that was asked for."""
    if setup.antennas == 1:
        return  # it promises no rate
    if setup.noise == "white":
        _warn_of_the_papers_threshold(setup)
        return
    least_window = min(_WINDOW_PER_ANTENNA * setup.antennas, _WINDOW_FOR_ANY_ANTENNAS)
    outside = []
    if setup.pfa < _MIN_PFA:
        outside.append(f"a Pfa below {_MIN_PFA:g}")
    if setup.window < _MIN_WINDOW:
        outside.append(f"a window below {_MIN_WINDOW}")
    elif setup.window < least_window:
        outside.append(f"a window below {least_window} with {setup.antennas} antennas")
    if outside:
        log.warning(
            f"The false-alarm rate is not verified for {' or '.join(outside)}, and may differ from the one asked for. "
            "A longer --window brings it closer."
        )


def _warn_of_the_papers_threshold(setup: Setup) -> None:
    logarithm = float(excess(setup.pfa, setup.window))
    if logarithm > math.log(_TOLERATED_EXCESS):
        factor = math.exp(min(logarithm, 50))  # more would overflow, and say nothing new
        log.warning(
            f"At Pfa {setup.pfa:g} and a window of {setup.window}, the paper's threshold gives more false alarms "
            f"than asked, roughly {factor:.2g} times. Use a longer --window or --noise measured."
        )


def warn_of_settings_for_arrays(setup: Setup, settings: Settings) -> None:
    """Warn of settings that do nothing with one antenna."""
    if setup.antennas > 1:
        return
    if settings.pfa_is_given:
        log.warning("With one antenna no false-alarm rate can be promised, so --pfa does nothing. Leave it out.")
    if "level" not in asked_guards(settings):
        log.warning(
            "With one antenna the level guard is half of the test, so it stays on. "
            "To be rid of this warning, add level to --guards."
        )


def warn_if_unguarded(setup: Setup) -> None:
    """Warn if a live source, on whose verdicts a radio may act, is sensed with the paper's test."""
    if setup.noise != "white":
        return
    missing = "no health checks" if setup.guards else "no health checks and no guards"
    log.warning(
        f"With --noise white there are {missing}, so a broken receiver can read as idle. "
        "On a live source, leave it out or give --noise measured."
    )


def warn_if_one_bit(samples: np.ndarray | Signs) -> None:
    """Warn if samples that are about to be split into channels have no amplitudes."""
    if len(samples) >= _ONE_BIT_EVIDENCE and is_one_bit(samples):
        log.warning(
            "These samples are one-bit already, and --channels needs more. Each channel loses about 2 dB more, and a "
            "signal above the noise spreads into the other channels as false alarms. Record more bits, or do not split."
        )


def warn_of_unused_calibration(setup: Setup, settings: Settings) -> None:
    """Warn if the calibration has floors that do not apply to this setup, or if it costs the coherence guard."""
    correction = setup.correction
    if correction.floors_withheld:
        log.warning(f"The stored floors are not applied: {correction.floors_withheld}")
    elif correction.floors is not None and "level" not in setup.guards:
        log.warning("The stored floors are not applied: the level guard is off. Name it in --guards.")
    elif correction.floors is not None and np.isnan(correction.floors).all(axis=0).any():
        lacking = np.array(setup.use)[np.isnan(correction.floors).all(axis=0)].tolist()
        log.warning(f"No floors are stored for antennas {lacking}. Run `streamsense calibrate --floors` on them too.")
    if correction.lacks_coherence and "coherence" in asked_guards(settings):
        log.warning(
            f"The coherence guard is off: {settings.calibration} has a standing correlation, but not the coherence "
            "that goes with it. Run `streamsense calibrate` again."
        )


def warn_of_short_dwell(setup: Setup) -> None:
    """Warn if a scan moves on before the coherence guard has an excerpt."""
    if "coherence" in setup.guards and not all(map(fits_the_dwell, setup.groups)):
        milliseconds = math.ceil(1000 * max(map(least_stretch, setup.groups)) / setup.nominal_rate)
        log.warning(
            "The coherence guard is off, because --dwell is too short for it. A signal with strong multipath, or on "
            f"antennas that are out of step, may read as idle. Use --dwell {milliseconds}ms or more."
        )


def warn_if_floors_do_not_suit(samples: np.ndarray | Signs, setup: Setup) -> None:
    """Warn if these samples may be on another scale than the stored floors.

    The floors apply all the same. Types often share a scale, and a wrong floor gives `unknown`, not a wrong `idle`.
    """
    stored_type = setup.correction.floors_type
    if stored_type is None or "level" not in setup.guards or isinstance(samples, Signs):
        return
    if len(samples) >= _ONE_BIT_EVIDENCE and is_one_bit(samples):
        log.warning("The stored floors are not applied: these samples are one-bit, so they have no level.")
    elif samples.dtype.name != stored_type:
        log.warning(
            f"The stored floors were measured in {stored_type} samples, and these are {samples.dtype.name}. If the "
            "scale differs, windows will be unknown: then run `streamsense calibrate --floors` on this source."
        )
