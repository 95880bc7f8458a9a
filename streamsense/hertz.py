"""A bare number is hertz, but 433.92 and 2.4 were most likely meant as megahertz.

Such a number is taken as it is, with a warning, wherever it could be meant: a recording may well have a rate of 1.
It is refused where a radio would act on the result.
"""

import logging
from collections.abc import Iterable
from typing import TYPE_CHECKING

from streamsense.errors import InputError
from streamsense.settings import Settings

if TYPE_CHECKING:
    from streamsense.blocks import Source

log = logging.getLogger(__name__)

_LEAST_OF_A_RECEIVER = 8000  # hertz: the slowest sound card, and above the megahertz of the 6 GHz band
_LEAST_RATE = 1000  # a round 1k is common for made-up samples
_RATES = ("rate", "bandwidth")


def check_settings(settings: Settings, source: "Source | None" = None) -> None:
    """Check each setting that is in hertz, as `check` does. Of a list, only the lowest value is named."""
    check("--rate", settings.rate, source)
    check("--bandwidth", settings.bandwidth, source)
    if settings.scan:
        check("--scan", _lowest(settings.scan), source)
    else:
        check("--frequency", settings.frequency, source)
    # A range may really start at a round few kilohertz, and reach up to where a receiver is.
    starts = [each.start for each in settings.channel_plan if each.start < _LEAST_RATE or each.start % _LEAST_RATE]
    stops = [each.stop for each in settings.channel_plan]
    check("--channel-plan", _lowest(starts + stops), source)
    if source and source.origin == "sim":  # whose name can give them too
        if settings.rate is None:
            check("rate", source.tuning.rate)
        if settings.frequency is None:
            check("frequency", source.tuning.frequency)


def check(option: str, hertz: float | None, source: "Source | None" = None) -> None:
    """Warn if a value is too small to be meant as hertz, or raise InputError if it cannot be right for `source`.

    It cannot be for a receiver that we tune. A live stream that another program feeds may be slow, but is not given in
    fractions of a hertz. Zero is never in doubt.
    """
    if not hertz or hertz >= _LEAST_OF_A_RECEIVER:
        return
    doubt = f"{option} {hertz:.12g} means {hertz:.12g} Hz"
    cure = f"For megahertz write {hertz:.12g}M, and for kilohertz {hertz:.12g}k."
    if source and source.origin == "live" and (source.tune or hertz % 1):
        raise InputError(f"{doubt}, which cannot be right for a receiver. {cure}")
    if hertz < _LEAST_RATE or not option.endswith(_RATES):
        log.warning(f"{doubt}, and is taken so. {cure}")


def _lowest(frequencies: Iterable[float]) -> float | None:
    return min(filter(None, frequencies), default=None)
