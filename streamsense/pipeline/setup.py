"""Settings, resolved against what a source delivers."""

import functools
from dataclasses import dataclass, field, replace

import numpy as np

from streamsense.blocks import Applied, Tuning
from streamsense.errors import InputError
from streamsense.onebit.polyphase import TAPS
from streamsense.pipeline import calibration
from streamsense.pipeline.calibration import Correction, Entry
from streamsense.pipeline.channels import Channel, split
from streamsense.settings import MAX_ANTENNAS, MAX_STREAMS, MAX_WINDOW, MIN_ANTENNAS, MIN_WINDOW, Settings


@dataclass(frozen=True, eq=False)
class Setup:
    """All that a run of windows depends on.

    use:         the source's antennas.
    window, hop: in a channel's snapshots, each of which stands for `split` of the source's.
    channels:    those of the band's `split` that are sensed. A channel's number is `base` plus its index.
    """

    use: tuple[int, ...]
    window: int
    hop: int
    pfa: float
    noise: str
    tuning: Tuning
    split: int
    channels: tuple[Channel, ...]
    correction: Correction = field(default_factory=Correction)
    base: int = 0

    @property
    def antennas(self) -> int:
        return len(self.use)

    @property
    def streams(self) -> int:
        """In the ring: every antenna of each channel in turn and, if the band is split, of the whole band."""
        return self.antennas * (len(self.channels) + (self.split > 1))

    @property
    def span(self) -> int:
        """The source's snapshots in a window."""
        return self.window * self.split

    @property
    def stride(self) -> int:
        """The source's snapshots in a hop."""
        return self.hop * self.split

    @property
    def bank_span(self) -> int:
        """The source's snapshots that the filter bank reads for one output; 0 if the band is not split."""
        return TAPS * self.split if self.split > 1 else 0

    @property
    def overlap(self) -> int:
        """How far behind its start a window looks, for the snapshots that leave it."""
        return self.hop if self.hop < self.window else 0

    @functools.cached_property
    def recorded(self) -> Tuning:
        """The tuning, with all that has been done to the samples by the time that they are in the ring."""
        filtered = self.tuning.applied.spur_filter or self.correction.gains is not None
        channels = tuple(channel.index for channel in self.channels)
        return replace(self.tuning, applied=Applied(self.use, filtered, self.split, channels))

    @functools.cached_property
    def numbers(self) -> np.ndarray:
        return np.array([self.base + channel.index for channel in self.channels])

    @functools.cached_property
    def frequencies(self) -> np.ndarray:
        return np.array([channel.frequency for channel in self.channels], float)


def _choose_antennas(settings: Settings, held: tuple[int, ...]) -> tuple[int, ...]:
    use, antennas = settings.use_antennas or held, len(held)
    if antennas < MIN_ANTENNAS:
        raise InputError(
            f"The source has {antennas} antenna, and the test works by comparing antennas. "
            f"Use a source with at least {MIN_ANTENNAS} coherent ones, or a file for each as stack:a.cu8,b.cu8."
        )
    if absent := set(use) - set(held):
        known = f"0 to {antennas - 1}" if max(held) < antennas else ",".join(map(str, held))
        raise InputError(f"--use-antennas names antenna {max(absent)}. Choose from the source's, {known}.")
    if not MIN_ANTENNAS <= len(use) <= MAX_ANTENNAS:
        raise InputError(
            f"The test takes {MIN_ANTENNAS} to {MAX_ANTENNAS} antennas, not {len(use)}. "
            "Choose that many with --use-antennas, such as --use-antennas 0,1."
        )
    if len(use) * settings.channels > MAX_STREAMS:
        raise InputError(f"--channels times the antennas can be {MAX_STREAMS} at most. Use fewer of either.")
    return use


def resolve(settings: Settings, antennas: int, tuning: Tuning, entries: list[Entry] | None = None) -> Setup:
    """For a source of that many antennas, and a calibration's entries. Raises InputError if they do not fit."""
    applied = tuning.applied
    if applied.split > 1 and settings.channels not in (1, applied.split):
        raise InputError(f"This recording was split into {applied.split} channels. Leave --channels out.")
    use, k = (
        _choose_antennas(settings, applied.antennas or tuple(range(antennas))),
        max(settings.channels, applied.split),
    )
    rate = tuning.rate and tuning.rate / k
    window = settings.window.snapshots(rate, "--window")
    if not MIN_WINDOW <= window <= MAX_WINDOW:
        raise InputError(f"--window cannot be {window} snapshots. Give {MIN_WINDOW} to {MAX_WINDOW}.")
    hop = settings.hop.snapshots(rate, "--hop") if settings.hop else window
    if not 1 <= hop <= 2**40:
        raise InputError(f"--hop cannot be {hop} snapshots. Give 1 to 2^40.")
    entry = calibration.find(entries or [], tuning, use, k)
    correction = calibration.correction(entry, use) if entry else Correction(missing=entries is not None)
    if settings.noise == "white" and correction.standing is not None:
        raise InputError(
            f"{settings.calibration} subtracts a standing correlation, which the paper's test cannot do. "
            "Use --noise measured."
        )
    if applied.spur_filter or applied.split > 1:
        correction = replace(correction, gains=None)
    channels = split(tuning, k, settings.channel_plan)
    if applied.split > 1 and not (channels := tuple(each for each in channels if each.index in applied.channels)):
        raise InputError("The channel plan ignores every channel that this recording holds. Ignore less.")
    return Setup(use, window, hop, settings.pfa, settings.noise, tuning, k, channels, correction)


def guess(settings: Settings, antennas: int, tuning: Tuning, entries: list[Entry] | None = None) -> Setup:
    """A setup to report, and to compile for, until a live source shows what it is. It decides no window."""
    if tuning.rate is None:
        hop = None if settings.hop and settings.hop.in_seconds else settings.hop
        settings = replace(settings, window=Settings.window if settings.window.in_seconds else settings.window, hop=hop)
    antennas = settings.antennas or max(antennas, *(1 + antenna for antenna in settings.use_antennas or (0,)))
    setup = resolve(replace(settings, channel_plan=()), antennas, tuning, entries)
    correction = Correction() if setup.correction.missing else setup.correction
    return replace(setup, correction=correction, channels=split(Tuning(), setup.split, ()))
