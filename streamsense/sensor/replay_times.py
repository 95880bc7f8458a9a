"""Whether a replay's times are those of the wall clock, which controllers and `fuse` go by, and what to do if not."""

import logging
import math
from collections.abc import Callable

from streamsense.blocks import Source
from streamsense.errors import InputError
from streamsense.pipeline.decisions import Batch
from streamsense.settings import Settings
from streamsense.stream.expiry import MAX_LEAD, Now

log = logging.getLogger(__name__)


def check_retime(source: Source, settings: Settings) -> None:
    """Raise InputError if the settings ask for --retime and the source cannot have it."""
    if not settings.retime:
        return
    if source.origin == "live":
        raise InputError(f"--retime is for recordings, and {source.name} is live, so it is timed now. Leave it out.")
    if source.tuning.rate is None:
        raise InputError(
            f"{source.name} does not say its sample rate, so --retime cannot time it. Give --rate, such as --rate 2.4M."
        )


def warn_if_retimed_in_vain(settings: Settings) -> None:
    """Warn if the settings ask for --retime at a speed whose times cannot follow the wall clock."""
    if settings.retime and settings.speed != 1:
        log.warning(
            "With this --speed, --retime times only the start from now. Later times part from the wall clock, so a "
            "controller's max_age gives `stale`, and `transmit` misses. Leave --speed out."
        )


class ReplayTimes:
    """Follows a source that is played by the wall clock, and says once if its own times are not that clock's.

    cure: a sentence to add to an error about times, with a space before it, once that was found. Until then, nothing.
    """

    def __init__(self, source: Source, settings: Settings) -> None:
        self.cure = ""
        self._name = source.name
        self._is_watched = source.origin != "live" and settings.speed == 1 and not settings.retime
        if source.origin != "live" and settings.speed != 1:
            self.cure = " To give times of the wall clock, run the sensor with --retime and without --speed."

    def add(self, batch: Batch, due: Callable[[int], float]) -> None:
        """Take in the next batch. `due` gives the monotonic time at which the replay was due to reach a sample."""
        rate = batch.setup.tuning.rate
        if not self._is_watched or batch.gap or not rate:
            return
        sample = int(batch.sample[0])
        now = Now.read()
        played_at = now.wall + due(sample) - now.monotonic
        ahead = batch.epoch + sample / rate - played_at
        if math.isfinite(ahead) and abs(ahead) > MAX_LEAD:
            self._is_watched = False
            self.cure = " To give times of the wall clock, run the sensor with --retime."
            log.info(
                f"The times of {self._name} are its own, and not the present. For a controller's max_age and "
                "`transmit`, or for `fuse`, give --retime."
            )
