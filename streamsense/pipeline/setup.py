"""The settings, resolved against what a source delivers."""

import functools
import itertools
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from streamsense.blocks import Applied, SplitRange, Tuning
from streamsense.channel_plan import Reach
from streamsense.errors import InputError
from streamsense.pipeline import calibration, plan_channels
from streamsense.pipeline.calibration import Correction, Entry
from streamsense.pipeline.channels import Channel, split
from streamsense.pipeline.front.filters import reach_of
from streamsense.settings import GUARDS, MAX_ANTENNAS, MAX_STREAMS, MAX_WINDOW, MIN_WINDOW, Settings

MIN_HOLD = 200  # windows that do not overlap
GUARD_LOOKBACK = 8192 + 64  # snapshots before a window that a guard may read: an excerpt for coherence, and a word
_MIN_COHERENCE_HOLD = 12288  # snapshots, an excerpt and a half; it lengthens only a hold of windows below 62
ROUND_SECONDS = 0.01  # of signal, at the most, for which one group's windows are decided before the next group's
MIN_LONE_WINDOW = 256  # snapshots with one antenna. In fewer, noise and a signal of +3 dB can have the same level.
LEAST_LONE_CALIBRATION = 16 * MIN_LONE_WINDOW  # of each channel's snapshots
_MAX_HOP = 2**40
_UNTIMED_RATE = 1e6  # snapshots a second, for turning times into windows when the source has no rate


@dataclass(frozen=True, eq=False)
class Setup:
    """All that a run of windows depends on.

    Channels of one decimation go in step, and are a group. A plan's ranges may make several `groups`, each with a setup
    of its own, and a batch is always of one group. The setup of the whole tuning then has all the channels, and the
    window, the hop and the hold of its slowest group.

    use:         the source's antennas that are compared.
    window, hop: in a channel's snapshots, each of which stands for `decimation` of the source's.
    split:       into how many parts the band is cut, and so how many channel numbers it takes.
    channels:    those of the parts that are sensed. A channel's number is `base` plus its index.
    guards:      those that are asked for, less any that this source rules out.
    hold:        the seconds for which a channel must be quiet before its state is idle.
    dwell:       the seconds for which a scan stays at this tuning, or None if it does not move on.
    study_coherence: score every excerpt for `Judge.mean_coherence`, in place of the coherence guard.
    planned:     the parts are the ranges of a channel plan, and not equal.
    timed_window, timed_hop: it was given as a time, so a faster group has more snapshots in it.
    parent:      the setup of the whole tuning, if this is one of its several groups.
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
    planned: bool = False
    timed_window: bool = False
    timed_hop: bool = False
    parent: "Setup | None" = field(default=None, repr=False)
    study_colour: bool = False

    @property
    def antennas(self) -> int:
        return len(self.use)

    @property
    def knows_its_noise(self) -> bool:
        """Whether a calibration says what one antenna hears in an empty channel: the colour, and a level that holds."""
        return self.correction.colours is not None and self.correction.floors is not None

    @property
    def is_split(self) -> bool:
        """Whether the channels come out of a filter bank, so that the whole band is a stream of its own."""
        return self.planned or self.split > 1

    @functools.cached_property
    def decimation(self) -> int:
        """How many of the source's snapshots one in the ring stands for."""
        return max(channel.decimation for channel in self.channels)

    @property
    def streams(self) -> int:
        """How many streams a group's ring holds: each channel's antennas in turn and, if split, the whole band's."""
        bands = len(self.channels) + 1 if self.is_split else 1
        return self.antennas * bands

    @property
    def whole(self) -> "Setup":
        """The setup of all the channels at this tuning."""
        return self.parent or self

    @property
    def groups(self) -> tuple["Setup", ...]:
        """A setup for the channels of each decimation, the fastest first."""
        return self._several_groups or (self,)

    @functools.cached_property
    def places(self) -> np.ndarray:
        """Where each channel is among those of the whole tuning."""
        return np.searchsorted(self.whole.numbers, self.numbers)

    @property
    def first_number(self) -> int:
        """A channel number that tells this group from every other of the run."""
        return self.base + self.channels[0].index if self.planned else self.base

    @property
    def lag(self) -> int:
        """By how many of the source's snapshots another group's next window may start before this group's newest."""
        if self.parent is None:
            return 0
        return math.ceil(ROUND_SECONDS * self.nominal_rate) + self.parent.span + self.parent.stride

    @property
    def parts(self) -> calibration.Parts:
        """What a calibration must have been made for."""
        return _parts(self.split, self.channels, self.planned)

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
        if self.parent:
            return self.parent.reach
        groups = [group.channels for group in self.groups] if self.is_split else []
        return reach_of(groups, self.correction.gains is not None)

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
        ranges: tuple[SplitRange, ...] = ()
        if self.planned:
            ranges = tuple(SplitRange(each.low, each.high, each.decimation, each.label) for each in self.channels)
        return replace(self.tuning, applied=Applied(self.use, filtered, self.decimation, channels, ranges))

    @functools.cached_property
    def numbers(self) -> np.ndarray:
        """Each channel's number in messages."""
        return np.array([self.base + channel.index for channel in self.channels])

    @functools.cached_property
    def frequencies(self) -> np.ndarray:
        """Each channel's centre in Hz, or NaN where it is not known."""
        return np.array([channel.frequency for channel in self.channels], float)

    @functools.cached_property
    def bandwidths(self) -> np.ndarray:
        """Each channel's width in Hz, or NaN where it is not known."""
        return np.array([channel.bandwidth for channel in self.channels], float)

    def group_of(self, channel: Channel) -> "Setup":
        """Give the setup of the group that one of this tuning's channels is in."""
        return next((group for group in self.whole.groups if group.decimation == channel.decimation), self)

    def without_overlap(self) -> "Setup":
        """Give the setup whose windows follow one another, so that they are independent trials."""
        return replace(self, hop=self.window, timed_hop=self.timed_window)

    @functools.cached_property
    def _several_groups(self) -> tuple["Setup", ...]:
        decimations = sorted({channel.decimation for channel in self.channels})
        return tuple(map(self._group, decimations)) if len(decimations) > 1 else ()

    def _group(self, decimation: int) -> "Setup":
        places = [place for place, channel in enumerate(self.channels) if channel.decimation == decimation]
        faster = self.decimation // decimation
        return replace(
            self,
            window=self.window * faster if self.timed_window else self.window,
            hop=self.hop * faster if self.timed_hop else self.hop,
            channels=tuple(self.channels[place] for place in places),
            correction=self.correction.of_channels(places),
            parent=self,
        )


class Layout(NamedTuple):
    """The channels of one tuning. The fields are those of `Setup`."""

    split: int
    channels: tuple[Channel, ...]
    planned: bool


def resolve(
    settings: Settings, antennas: int, tuning: Tuning, entries: list[Entry] | None = None, live: bool = False
) -> Setup:
    """Make the setup for a source of that many antennas. It raises InputError if the settings do not fit the source.

    entries: those of the calibration, or None if there is none.
    live:    the source is a receiver, and not a recording or a simulation.
    """
    _check_plan_settings(settings, tuning)
    use = _choose_antennas(settings, tuning.applied.antennas or tuple(range(antennas)))
    layout = lay_out(settings, tuning)
    if len(use) * layout.split > MAX_STREAMS:
        raise InputError(f"--channels times the antennas can be {MAX_STREAMS} at most. Use fewer of either.")
    window, hop = _window_and_hop(settings, tuning, layout)
    if len(use) == 1:
        _check_for_one_antenna(settings, window)
    correction = _correction(settings, entries, tuning, use, layout)
    return Setup(
        use=use,
        window=window,
        hop=hop,
        pfa=settings.pfa,
        noise=settings.noise,
        tuning=tuning,
        split=layout.split,
        channels=layout.channels,
        correction=correction,
        guards=_guards(settings, tuning, correction, len(use), live),
        pulse_margin=settings.pulse_margin,
        hold=settings.hold,
        dwell=settings.dwell if len(settings.scan) > 1 else None,
        planned=layout.planned,
        timed_window=settings.window.in_seconds,
        timed_hop=(settings.hop or settings.window).in_seconds,
    )


def lay_out(settings: Settings, tuning: Tuning) -> Layout:
    """Give the channels that the settings want at a tuning. Of a split recording, they are among those it holds."""
    applied = tuning.applied
    plan = settings.channel_plan
    if applied.ranges:
        if settings.channels > 1:
            raise InputError("This recording was split into the ranges of a plan. Leave --channels out.")
        return Layout(max(applied.channels) + 1, plan_channels.recorded_channels(tuning, plan), planned=True)
    if applied.is_split:
        if settings.plan_channels or settings.channels not in (1, applied.split):
            raise InputError(f"This recording was split into {applied.split} channels. Leave --channels out.")
        held = tuple(channel for channel in split(tuning, applied.split, plan) if channel.index in applied.channels)
        if not held:
            raise InputError("The channel plan ignores every channel that this recording holds. Ignore less.")
        return Layout(applied.split, held, planned=False)
    if settings.plan_channels:
        ranges = plan_channels.ranges_at(tuning, settings)
        return Layout(len(ranges), plan_channels.channels_of(tuning, ranges, plan), planned=True)
    return Layout(settings.channels, split(tuning, settings.channels, plan), planned=False)


def scan_bases(settings: Settings, setup: Setup) -> list[int]:
    """Give the first channel number of each of a scan's tunings at this setup's rate, and then the first free one."""
    counts = [setup.split] * len(settings.scan)
    if setup.planned:
        counts = [lay_out(settings, replace(setup.tuning, frequency=each)).split for each in settings.scan]
    return list(itertools.accumulate(counts, initial=0))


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
    _check_plan_settings(settings, tuning)
    knows_the_ranges = settings.plan_channels and tuning.frequency is not None and tuning.rate is not None
    if not knows_the_ranges:
        settings = replace(settings, channel_plan=(), plan_channels=False)
    setup = resolve(settings, antennas, tuning, entries, live=True)
    correction = Correction() if setup.correction.missing else setup.correction
    channels = tuple(replace(channel, frequency=None, bandwidth=None, labels=()) for channel in setup.channels)
    return replace(setup, correction=correction, channels=channels)


def _check_plan_settings(settings: Settings, tuning: Tuning) -> None:
    """Raise InputError if the channels are a plan's ranges, and the settings would fit that at no tuning."""
    has_ranges = any(each.label for each in settings.channel_plan)
    if settings.plan_channels and not has_ranges and not tuning.applied.is_split:
        raise InputError(
            "--channels plan needs a channel plan with a labelled range. "
            "Give one, such as --channel-plan 433.5M:433.7M:low, or give --channels a number."
        )
    if settings.noise == "white" and (settings.plan_channels or tuning.applied.ranges):
        raise InputError(
            "The ranges of a plan are sampled faster than they are wide, so their noise is never white, and "
            "--noise white would give far too many false alarms. Leave it out, or give --noise measured."
        )


def _guards(settings: Settings, tuning: Tuning, correction: Correction, antennas: int, live: bool) -> tuple[str, ...]:
    """Give the guards that are asked for, less those that this source, its tuning or its calibration rules out."""
    asked = set(asked_guards(settings))
    ruled_out = set()
    if antennas == 1:
        asked.add("level")  # which is then half of the test
        ruled_out.add("coherence")
    if not live:
        ruled_out.add("frozen")  # a recording may be played twice
    if tuning.automatic_gain:
        ruled_out.add("level")
    if correction.lacks_coherence:
        ruled_out.add("coherence")
    return tuple(guard for guard in GUARDS if guard in asked - ruled_out)


def _choose_antennas(settings: Settings, held: tuple[int, ...]) -> tuple[int, ...]:
    """Give the antennas to compare, out of those whose numbers the source holds."""
    use = settings.use_antennas or held
    absent = set(use) - set(held)
    if absent:
        known = f"0 to {len(held) - 1}" if max(held) < len(held) else ",".join(map(str, held))
        raise InputError(f"--use-antennas names antenna {max(absent)}. Choose from the source's, {known}.")
    if not 1 <= len(use) <= MAX_ANTENNAS:
        raise InputError(
            f"The test takes 1 to {MAX_ANTENNAS} antennas, not {len(use)}. "
            "Choose that many with --use-antennas, such as --use-antennas 0,1."
        )
    return use


def _check_for_one_antenna(settings: Settings, window: int) -> None:
    """Raise InputError if the settings make sense only for an array. `window` is in snapshots."""
    if settings.noise == "white":
        raise InputError(
            "--noise white is the paper's test, which compares two or more antennas, and one is in use. "
            "Leave it out, or give --noise measured."
        )
    if window < MIN_LONE_WINDOW:
        raise InputError(
            f"With one antenna, a window of {window} could miss even a strong signal, so it could never say idle. "
            f"Use a --window of {MIN_LONE_WINDOW} or more."
        )


def _window_and_hop(settings: Settings, tuning: Tuning, layout: Layout) -> tuple[int, int]:
    """Give the window and the hop in the snapshots of the slowest channel."""
    slowest = max(layout.channels, key=lambda channel: channel.decimation)
    rate = tuning.rate / slowest.decimation if tuning.rate else None
    window = settings.window.snapshots(rate, "--window")
    if layout.planned and settings.window.in_seconds and rate:
        _check_window_time(window, rate, slowest, layout)
    if not MIN_WINDOW <= window <= MAX_WINDOW:
        raise InputError(f"--window cannot be {window} snapshots. Give {MIN_WINDOW} to {MAX_WINDOW}.")
    hop = settings.hop.snapshots(rate, "--hop") if settings.hop else window
    if not 1 <= hop <= _MAX_HOP:
        raise InputError(f"--hop cannot be {hop} snapshots. Give 1 to 2^40.")
    return window, hop


def _check_window_time(window: int, rate: float, slowest: Channel, layout: Layout) -> None:
    """Raise InputError if a window of that many of the slowest channel's snapshots does not suit every range."""
    if window < MIN_WINDOW:
        raise InputError(
            f"--window is only {window} snapshots of the narrow range {slowest.label!r}, which needs {MIN_WINDOW}. "
            f"Give {math.ceil(1e6 * MIN_WINDOW / rate) / 1000:g}ms or more, or a count such as 1024."
        )
    fastest = min(layout.channels, key=lambda channel: channel.decimation)
    most = window * slowest.decimation // fastest.decimation
    if most > MAX_WINDOW:
        raise InputError(
            f"--window is {most} snapshots of the wide range {fastest.label!r}, and the limit is {MAX_WINDOW}. "
            "Give a shorter time, or a count such as 1024."
        )


def _parts(count: int, channels: tuple[Channel, ...], planned: bool) -> calibration.Parts:
    if not planned:
        return count
    reaches = (Reach.around(channel.frequency, channel.bandwidth) for channel in channels)
    return tuple(reach for reach in reaches if reach)


def _correction(
    settings: Settings, entries: list[Entry] | None, tuning: Tuning, use: tuple[int, ...], layout: Layout
) -> Correction:
    """Give what the calibration still has to do to these samples."""
    if entries is None:
        return Correction()
    correction = calibration.correction_for(entries, tuning, use, _parts(*layout))
    if not layout.planned:
        correction = correction.of_channels([channel.index for channel in layout.channels])
    if settings.noise == "white" and correction.standing is not None:
        raise InputError(
            f"{settings.calibration} subtracts a standing correlation, which the paper's test cannot do. "
            "Use --noise measured."
        )
    if tuning.applied.spur_filter or tuning.applied.is_split:
        return replace(correction, gains=None)
    return correction
