"""The laws here are for arrays. This reads a number of antennas for them, and says what one antenna has instead."""

from typing import Any

from streamsense import units
from streamsense.errors import InputError
from streamsense.settings import MAX_ANTENNAS, MIN_ANTENNAS

# The figures are measured by benchmarks/one_antenna.py.
_ONE_ANTENNA = (
    "One antenna has no threshold for a Pfa and no plan, since it is compared with its own calibration, for which no "
    "false-alarm rate can be promised. With a window of 1024, expect Pd 0.9 at an SNR of about -9 dB for a tone, "
    "-4 dB for a tenth of the band, and +1 dB for a wide signal. `streamsense doctor SOURCE --calibration FILE` counts "
    f"your receiver's alarms. For an array, give --antennas from {MIN_ANTENNAS} to {MAX_ANTENNAS}."
)


def parse_antennas(value: Any) -> int:
    """Read how many antennas an array has. One raises InputError, and other wrong values a ValueError."""
    try:
        return units.integer(value, MIN_ANTENNAS, MAX_ANTENNAS)
    except ValueError:
        if _is_one(value):
            raise InputError(_ONE_ANTENNA) from None
        raise


def _is_one(value: Any) -> bool:
    try:
        units.integer(value, 1, 1)
    except ValueError:
        return False
    return True
