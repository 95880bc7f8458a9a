"""Warnings about settings outside what was verified."""

import logging
import math

import numpy as np

from streamsense.blocks import is_one_bit
from streamsense.pipeline.setup import Setup
from streamsense.theory.corrected import excess

log = logging.getLogger(__name__)

_MIN_PFA, _MIN_WINDOW, _PER_ANTENNA, _MAX_ANTENNAS = 1e-6, 256, 32, 16  # docs/false-alarms.md has the evidence


def warn_if_unverified(setup: Setup) -> None:
    if setup.noise == "white":
        if (factor := float(excess(setup.pfa, setup.window))) > math.log(1.25):
            log.warning(
                f"At Pfa {setup.pfa:g} and a window of {setup.window}, the paper's threshold gives more false alarms "
                f"than asked, roughly {math.exp(min(factor, 50)):.2g} times. Use a longer --window or --noise measured."
            )
        return
    limits = {
        f"a Pfa below {_MIN_PFA:g}": setup.pfa < _MIN_PFA,
        f"a window below {_MIN_WINDOW}": setup.window < _MIN_WINDOW,
        f"a window below {_PER_ANTENNA} times the antennas": _MIN_WINDOW
        <= setup.window
        < _PER_ANTENNA * setup.antennas,
        f"over {_MAX_ANTENNAS} antennas": setup.antennas > _MAX_ANTENNAS,
    }
    if outside := [limit for limit, crossed in limits.items() if crossed]:
        log.warning(
            f"The false-alarm rate is not verified for {' or '.join(outside)}, and may differ from the one asked for. "
            "A longer --window brings it closer."
        )


def warn_if_one_bit(samples: np.ndarray) -> None:
    if len(samples) >= 64 and is_one_bit(samples):
        log.warning(
            "These samples are one-bit already, and --channels needs more. Each channel loses about 2 dB more, and a "
            "signal above the noise spreads into the other channels as false alarms. Record more bits, or do not split."
        )
