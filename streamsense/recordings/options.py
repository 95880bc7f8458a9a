"""Reconciles the user's options with what a source says about itself."""

import logging

import numpy as np

from streamsense.blocks import Tuning
from streamsense.errors import InputError
from streamsense.recordings import datatypes
from streamsense.settings import Settings

log = logging.getLogger(__name__)


class AntennaCountError(InputError):
    """Raised when --antennas contradicts what the source says."""


def tuning(
    settings: Settings, rate: float | None = None, frequency: float | None = None, gain: float | None = None
) -> Tuning:
    """The tuning of a source that states this rate, frequency and gain. The options of those names win over them."""
    return Tuning(
        rate=rate if settings.rate is None else settings.rate,
        frequency=frequency if settings.frequency is None else settings.frequency,
        recorded_gain=gain if settings.gain is None else settings.gain,
    )


def sample_type(settings: Settings, name: str, stated: np.dtype) -> np.dtype:
    """The type of I or Q in which to read a file whose metadata states one. --datatype wins, with a warning.

    A format calls this once for a file, before it works out from the type how many snapshots its bytes hold. It then
    calls `check_antennas`, in place of `check_agreement`.
    """
    if settings.datatype is None:
        return stated
    given = datatypes.parse(settings.datatype, "--datatype")
    if given != stated:
        warn_of_override(settings, name, datatypes.sigmf_name(stated))
    return given


def warn_of_override(settings: Settings, name: str, stated: str) -> None:
    """Warn that --datatype is used in place of what a file's metadata states.

    A format calls this itself where the stated type is none that `sample_type` takes, such as a real-valued one.
    stated: words that follow "holds", such as "real-valued int16".
    """
    log.warning("%s says that it holds %s, but is read as %s, as --datatype says.", name, stated, settings.datatype)


def check_antennas(settings: Settings, name: str, antennas: int) -> None:
    """Refuse an --antennas that contradicts the count that the source states."""
    if settings.antennas not in (None, antennas):
        raise AntennaCountError(
            f"--antennas is {settings.antennas}, but {name} says that it holds {antennas}. "
            "Leave --antennas out, or pick some of them with --use-antennas."
        )


def check_agreement(settings: Settings, name: str, antennas: int, dtype: np.dtype) -> None:
    """Refuse an --antennas or --datatype that contradicts a source whose type cannot be another, such as a receiver."""
    check_antennas(settings, name, antennas)
    if settings.datatype is not None and datatypes.parse(settings.datatype, "--datatype") != dtype:
        raise InputError(
            f"--datatype is {settings.datatype}, but {name} says that it holds {datatypes.sigmf_name(dtype)}. "
            "Leave --datatype out."
        )
