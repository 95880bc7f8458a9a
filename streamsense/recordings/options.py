"""Reconciles the user's options with what a source says about itself."""

import numpy as np

from streamsense.blocks import Tuning
from streamsense.errors import InputError
from streamsense.recordings import datatypes
from streamsense.settings import Settings


class AntennaCountError(InputError):
    """Raised when --antennas contradicts what the source says."""


def tuning(settings: Settings, rate: float | None = None, frequency: float | None = None) -> Tuning:
    """The tuning of a source that states this rate and frequency. --rate and --frequency win over them."""
    return Tuning(
        rate=rate if settings.rate is None else settings.rate,
        frequency=frequency if settings.frequency is None else settings.frequency,
    )


def check_agreement(settings: Settings, name: str, antennas: int, dtype: np.dtype) -> None:
    """Refuse an --antennas or --datatype that contradicts the source: one of the two would be a misread."""
    if settings.antennas not in (None, antennas):
        raise AntennaCountError(
            f"--antennas is {settings.antennas}, but {name} says that it holds {antennas}. "
            "Leave --antennas out, or pick some of them with --use-antennas."
        )
    if settings.datatype is not None and datatypes.parse(settings.datatype, "--datatype") != dtype:
        raise InputError(
            f"--datatype is {settings.datatype}, but {name} says that it holds {datatypes.sigmf_name(dtype)}. "
            "Leave --datatype out."
        )
