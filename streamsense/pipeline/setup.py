"""The settings, resolved against what a source delivers."""

import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from streamsense.blocks import Applied, Tuning
from streamsense.errors import InputError
from streamsense.pipeline import calibration
from streamsense.pipeline.calibration import Correction, Entry
from streamsense.pipeline.channels import Channel, split
from streamsense.pipeline.front.filters import reach_of
from streamsense.settings import GUARDS, MAX_ANTENNAS, MAX_STREAMS, MAX_WINDOW, MIN_ANTENNAS, MIN_WINDOW, Settings

MIN_HOLD = 200  # windows that do not overlap
GUARD_LOOKBACK = 8192 + 64  # snapshots before a window that a guard may read: an excerpt for coherence, and a word
_MIN_COHERENCE_HOLD = 12288  # snapshots, an excerpt and a half; it lengthens only a hold of windows below 62
_MAX_HOP = 2**40
_UNTIMED_RATE = 1e6  # snapshots a second, for turning times into windows when the source has no rate


@dataclass(frozen=True, eq=False)
class Setup:
    """All that a run of windows depends on.

    use:         the source's antennas that are compared.
    window, hop: in a channel's snapshots, each of which stands for `decimation` of the source's.
    split:       into how many equal parts the band is cut, and so how many channel numbers it takes.
    channels:    those of the parts that are sensed. A channel's number is `base` plus its index.
    guards:      those that are asked for, less any that this source rules out.
    hold:        the seconds for which a channel must be quiet before its state is idle.
    dwell:       the seconds for which a scan stays at this tuning, or None if it does not move on.
    study_coherence: score every excerpt for `Judge.mean_coherence`, in place of the coherence guard.
    study_colour: measure kappa in every window, and not only where it could change the verdict.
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
    guards: tuple[str, ...] = ()
    pulse_margin: float = 0.0  # dB
    hold: float = Settings.hold
    dwell: float | None = None
    study_coherence: bool = False
    study_colour: bool = False

    @property
    def antennas(self) -> int:
        return len(self.use)

    @property
    def decimation(self) -> int:
        """How many of the source's snapshots one in the ring stands for. A setup's channels all go in step."""
        return self.channels[0].decimation

    @property
    def streams(self) -> int:
        """How many streams the ring holds: each channel's antennas in turn and, if split, the whole band's."""
        return self.recorded.applied.streams

    @property
    def span(self) -> int:
        """How many of the source's snapshots a window covers."""
        return self.window * self.decimation

    @property
    def stride(self) -> int:
        """How many of the source's snapshots lie between the starts of two windows."""
        return self.hop * self.decimation

    @property
    def share(self) -> float:
        """The part of a window that the one before did not hold, above 0 and up to 1."""
        return min(1.0, self.hop / self.window)

    @functools.cached_property
    def reach(self) -> int:
        """How many of the source's snapshots the filters read for one output, half on each side. 0 with no filter."""
        return reach_of([self.channels] if self.split > 1 else [], self.correction.gains is not None)

    @property
    def lookback(self) -> int:
        """How far behind its start a window looks in the ring: for the snapshots that leave it, and for the guards."""
        leaving = self.hop if self.hop < self.window else 0
        return max(leaving, GUARD_LOOKBACK) if self.guards or self.study_coherence else leaving

    @property
    def needs_levels(self) -> bool:
        """Whether the comparator must keep each word's level."""
        return "pulse" in self.guards or "level" in self.guards

    @property
    def nominal_rate(self) -> float:
        """The source's snapshots a second, or what times are reckoned with if the source does not say."""
        return self.tuning.rate or _UNTIMED_RATE

    @property
    def least_hold_windows(self) -> int:
        windows = math.ceil(MIN_HOLD / self.share)
        if "coherence" in self.guards:
            return max(windows, math.ceil(_MIN_COHERENCE_HOLD / self.hop))
        return windows

    @property
    def hold_windows(self) -> int:
        """For how many windows a channel must be quiet before its state is idle."""
        windows_a_second = self.nominal_rate / self.stride
        return max(math.ceil(self.hold * windows_a_second), self.least_hold_windows)

    @functools.cached_property
    def recorded(self) -> Tuning:
        """The tuning, with all that has been done to the samples by the time that they are in the ring."""
        filtered = self.tuning.applied.spur_filter or self.correction.gains is not None
        channels = tuple(channel.index for channel in self.channels)
        return replace(self.tuning, applied=Applied(self.use, filtered, self.split, channels))

    @functools.cached_property
    def numbers(self) -> np.ndarray:
        """Each channel's number in messages."""
        return np.array([self.base + channel.index for channel in self.channels])

    @functools.cached_property
    def frequencies(self) -> np.ndarray:
        """Each channel's centre in Hz, or NaN where it is not known."""
        return np.array([channel.frequency for channel in self.channels], float)


def resolve(
    settings: Settings, antennas: int, tuning: Tuning, entries: list[Entry] | None = None, live: bool = False
) -> Setup:
    """Make the setup for a source of that many antennas. It raises InputError if the settings do not fit the source.

    entries: those of the calibration, or None if there is none.
    live:    the source is a receiver, and not a recording or a simulation.
    """
    applied = tuning.applied
    if applied.split > 1 and settings.channels not in (1, applied.split):
        raise InputError(f"This recording was split into {applied.split} channels. Leave --channels out.")
    use = _choose_antennas(settings, applied.antennas or tuple(range(antennas)))
    parts = max(settings.channels, applied.split)
    window, hop = _window_and_hop(settings, tuning.rate / parts if tuning.rate else None)
    correction = _correction(settings, entries, tuning, use, parts)
    channels = _channels(settings, tuning, parts)
    return Setup(
        use=use,
        window=window,
        hop=hop,
        pfa=settings.pfa,
        noise=settings.noise,
        tuning=tuning,
        split=parts,
        channels=channels,
        correction=correction,
        guards=_guards(settings, tuning, correction, live),
        pulse_margin=settings.pulse_margin,
        hold=settings.hold,
        dwell=settings.dwell if len(settings.scan) > 1 else None,
    )


def asked_guards(settings: Settings) -> tuple[str, ...]:
    """Give the guards that the settings ask for. The paper's test has none unless they are named."""
    if settings.guards is not None:
        return settings.guards
    return () if settings.noise == "white" else GUARDS


def guess(settings: Settings, antennas: int, tuning: Tuning, entries: list[Entry] | None = None) -> Setup:
    """Make a setup to report, and to compile for, until a live source shows what it is. It decides no window."""
    if tuning.rate is None and settings.window.in_seconds:
        settings = replace(settings, window=Settings.window)
    if tuning.rate is None and settings.hop and settings.hop.in_seconds:
        settings = replace(settings, hop=None)
    highest_used = max(settings.use_antennas or (0,))
    antennas = settings.antennas or max(antennas, highest_used + 1)
    setup = resolve(replace(settings, channel_plan=()), antennas, tuning, entries, live=True)
    correction = Correction() if setup.correction.missing else setup.correction
    return replace(setup, correction=correction, channels=split(Tuning(), setup.split, ()))


def _guards(settings: Settings, tuning: Tuning, correction: Correction, live: bool) -> tuple[str, ...]:
    """Give the guards that are asked for, less those that this source, its tuning or its calibration rules out."""
    ruled_out = set()
    if not live:
        ruled_out.add("frozen")  # a recording may be played twice
    if tuning.automatic_gain:
        ruled_out.add("level")
    if correction.lacks_coherence:
        ruled_out.add("coherence")
    return tuple(guard for guard in asked_guards(settings) if guard not in ruled_out)


def _choose_antennas(settings: Settings, held: tuple[int, ...]) -> tuple[int, ...]:
    """Give the antennas to compare, out of those whose numbers the source holds."""
    if len(held) < MIN_ANTENNAS:
        raise InputError(
            f"The source has {len(held)} antenna, and the test works by comparing antennas. "
            f"Use a source with at least {MIN_ANTENNAS} coherent ones, or a file for each as stack:a.cu8,b.cu8."
        )
    use = settings.use_antennas or held
    absent = set(use) - set(held)
    if absent:
        known = f"0 to {len(held) - 1}" if max(held) < len(held) else ",".join(map(str, held))
        raise InputError(f"--use-antennas names antenna {max(absent)}. Choose from the source's, {known}.")
    if not MIN_ANTENNAS <= len(use) <= MAX_ANTENNAS:
        raise InputError(
            f"The test takes {MIN_ANTENNAS} to {MAX_ANTENNAS} antennas, not {len(use)}. "
            "Choose that many with --use-antennas, such as --use-antennas 0,1."
        )
    if len(use) * settings.channels > MAX_STREAMS:
        raise InputError(f"--channels times the antennas can be {MAX_STREAMS} at most. Use fewer of either.")
    return use


def _window_and_hop(settings: Settings, rate: float | None) -> tuple[int, int]:
    """Give the window and the hop in the snapshots of a channel, which has `rate` of them a second."""
    window = settings.window.snapshots(rate, "--window")
    if not MIN_WINDOW <= window <= MAX_WINDOW:
        raise InputError(f"--window cannot be {window} snapshots. Give {MIN_WINDOW} to {MAX_WINDOW}.")
    hop = settings.hop.snapshots(rate, "--hop") if settings.hop else window
    if not 1 <= hop <= _MAX_HOP:
        raise InputError(f"--hop cannot be {hop} snapshots. Give 1 to 2^40.")
    return window, hop


def _correction(
    settings: Settings, entries: list[Entry] | None, tuning: Tuning, use: tuple[int, ...], parts: int
) -> Correction:
    """Give what the calibration still has to do to these samples."""
    if entries is None:
        return Correction()
    correction = calibration.correction_for(entries, tuning, use, parts)
    if settings.noise == "white" and correction.standing is not None:
        raise InputError(
            f"{settings.calibration} subtracts a standing correlation, which the paper's test cannot do. "
            "Use --noise measured."
        )
    if tuning.applied.spur_filter or tuning.applied.split > 1:
        return replace(correction, gains=None)
    return correction


def _channels(settings: Settings, tuning: Tuning, parts: int) -> tuple[Channel, ...]:
    """Give the channels that the plan wants and, of a recording that was split already, that it holds."""
    channels = split(tuning, parts, settings.channel_plan)
    if tuning.applied.split == 1:
        return channels
    held = tuple(channel for channel in channels if channel.index in tuning.applied.channels)
    if not held:
        raise InputError("The channel plan ignores every channel that this recording holds. Ignore less.")
    return held
