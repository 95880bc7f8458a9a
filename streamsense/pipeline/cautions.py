"""Warnings about settings that lie outside what was verified."""

import logging
import math

import numpy as np

from streamsense.blocks import Signs, is_one_bit
from streamsense.pipeline.setup import Setup
from streamsense.theory.corrected import excess

log = logging.getLogger(__name__)

# docs/false-alarms.md has the evidence for these.
_MIN_PFA = 1e-6
_MIN_WINDOW = 256
_WINDOW_PER_ANTENNA = 32
_MAX_ANTENNAS = 16
_TOLERATED_EXCESS = 1.25  # times the false alarms that were asked for


def warn_if_unverified(setup: Setup) -> None:
    """Warn if the false-alarm rate of this setup may not be the one that was asked for."""
    if setup.noise == "white":
        _warn_of_the_papers_threshold(setup)
        return
    outside = []
    if setup.pfa < _MIN_PFA:
        outside.append(f"a Pfa below {_MIN_PFA:g}")
    if setup.window < _MIN_WINDOW:
        outside.append(f"a window below {_MIN_WINDOW}")
    elif setup.window < _WINDOW_PER_ANTENNA * setup.antennas:
        outside.append(f"a window below {_WINDOW_PER_ANTENNA} times the antennas")
    if setup.antennas > _MAX_ANTENNAS:
        outside.append(f"over {_MAX_ANTENNAS} antennas")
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


def warn_if_one_bit(samples: np.ndarray | Signs) -> None:
    """Warn if samples that are about to be split into channels have no amplitudes."""
    if len(samples) >= 64 and is_one_bit(samples):
        log.warning(
            "These samples are one-bit already, and --channels needs more. Each channel loses about 2 dB more, and a "
            "signal above the noise spreads into the other channels as false alarms. Record more bits, or do not split."
        )
