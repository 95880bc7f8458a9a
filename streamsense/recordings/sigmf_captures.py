"""Works out from a SigMF recording's captures where its samples lie, at what tuning, and where some were lost."""

from dataclasses import replace
from functools import partial

from streamsense import units
from streamsense.errors import InputError
from streamsense.recordings import options
from streamsense.recordings.reading import SAMPLE_NUMBER_LIMIT, Extent
from streamsense.recordings.sigmf_meta import Section, count, signed_hertz
from streamsense.recordings.sigmf_notes import quoted
from streamsense.recordings.sigmf_times import Stamp, stamp
from streamsense.settings import Settings

# How far a recorder's clock may be from its count of samples, with nothing lost.
_JITTER = 5e-3  # seconds
_DRIFT = 1e-4  # as a share of the time since its last stamp
_MOST_LOST = SAMPLE_NUMBER_LIMIT // 2  # snapshots, which leaves room for those that a file can hold

_rate = partial(units.hertz, low=1)


def origin(header: Section, captures: list[Section]) -> int:
    """The index that the metadata gives to the file's first snapshot.

    In a part of a split recording, some writers count from the start of the whole and some from that of the file.
    """
    offset = header.optional("offset", count) or 0
    return offset if captures[0].sample_start >= offset else 0


def _stamp(capture: Section) -> Stamp | None:
    parsed = capture.optional("datetime", stamp)
    if parsed and not parsed.is_standard:
        written = quoted(capture.fields["core:datetime"])
        capture.notes.add(
            f"the time {written} is not in SigMF's form, and is read as UTC unless it names a zone", "time"
        )
    return parsed


class _Losses:
    """Follows the captures in order, and works out from their counts and times where samples were lost.

    lost:  how many snapshots are known to have been lost so far.
    epoch: the time of snapshot 0 at the present rate. It is a Unix time once a capture has had one. Before that it
           counts from the file's start, and is None until the rate changes.
    """

    def __init__(self, captures: list[Section], first_start: int) -> None:
        """Start ahead of the first capture, which is at snapshot `first_start` of the file."""
        self.lost = 0
        self.epoch: float | None = None
        self._rate: float | None = None
        # The finest step of any time counts, since some writers leave out a fraction that is zero.
        self._rounding = min((each.step for each in map(_stamp, captures) if each), default=1.0)
        self._last_stamped: int | None = None  # the number of the latest snapshot that has a time
        first_index = captures[0].optional("global_index", count)
        self._skew = 0 if first_index is None else first_index - first_start  # the receiver's count less the file's

    def follow(self, capture: Section, start: int, rate: float | None) -> bool:
        """Take in the capture that starts at snapshot `start` of the file. Return whether a gap lies ahead of it."""
        self._follow_rate(rate, start + self.lost)
        lost_before = self.lost
        index = capture.optional("global_index", count)
        jumped = index is not None and self._follow_count(index - start)
        stamped = _stamp(capture)
        if stamped and self._follow_clock(stamped.time, start, counted=index is not None):
            jumped = True
        if self.lost > _MOST_LOST:
            capture.notes.add("a capture's index or time jumps by over 2^61 samples, which is a gap but is not counted")
            if self.epoch is not None and rate and stamped:
                self.epoch = stamped.time - (start + lost_before) / rate
                self._last_stamped = start + lost_before
            self.lost = lost_before
        return jumped

    def _follow_rate(self, rate: float | None, number: int) -> None:
        """Take in the rate from that snapshot on. The snapshot keeps the time that the rate before gave it."""
        if rate and self._rate and rate != self._rate and number:
            self.epoch = (self.epoch or 0) + number / self._rate - number / rate
        self._rate = rate

    def _follow_count(self, skew: int) -> bool:
        """Take in by how much the receiver's count is now ahead of the file's. Return whether that has changed."""
        jump = skew - self._skew
        self.lost += max(0, jump)  # a count that goes back was restarted, which is a gap of unknown length
        self._skew = skew
        return jump != 0

    def _follow_clock(self, time: float, start: int, counted: bool) -> bool:
        """Take in the Unix time of snapshot `start` of the file. Return whether it is not the time that was due.

        counted: whether the capture has the receiver's count too. A count is exact and a clock is not, so the clock
                 then does not get to say how much was lost.
        """
        if not self._rate:
            return False
        jumped = False
        if self.epoch is not None and self._last_stamped is not None:
            number = start + self.lost
            late = time - self.epoch - number / self._rate
            tolerance = self._rounding + _JITTER + _DRIFT * (number - self._last_stamped) / self._rate
            jumped = abs(late) >= tolerance
            if jumped and not counted:
                self.lost += max(0, round(late * self._rate))
        self._last_stamped = start + self.lost
        self.epoch = time - self._last_stamped / self._rate
        return jumped


def _rates(header: Section, captures: list[Section], settings: Settings) -> list[float | None]:
    """The rate that the metadata states for each capture. A capture's own holds until another gives one."""
    rate = header.optional("sample_rate", _rate)
    rates = []
    for capture in captures:
        own = capture.optional("sample_rate", _rate)
        if own and rate and own != rate and settings.rate is None:
            header.notes.add("the captures have rates of their own, which are used")
        rate = own or rate
        rates.append(rate)
    return rates


def _frequency(capture: Section) -> tuple[float | None, object]:
    """A capture's frequency, and what tells it from its neighbour's. Two that cannot be read may still differ."""
    frequency = capture.optional("frequency", signed_hertz)
    if frequency is None:
        return None, capture.fields.get("core:frequency")
    return frequency, frequency


def _gain(capture: Section) -> float | None:
    """The gain that our own recorder noted, in dB."""
    gain = capture.fields.get("streamsense:gain")
    if gain is None:
        return None
    try:
        return units.number(gain)
    except ValueError:
        capture.notes.add(f"streamsense:gain cannot be {quoted(gain)}, and is ignored", "bad gain")
        return None


def find_extents(
    header: Section, captures: list[Section], step: int, end: int, settings: Settings
) -> tuple[list[Extent], bool]:
    """Make an extent of each capture that has samples, and say whether the data file was cut short.

    step: the number of bytes in a snapshot.
    end:  the byte of the data file at which the samples end.
    """
    first_index = origin(header, captures)
    starts = [capture.sample_start - first_index for capture in captures]
    losses = _Losses(captures, starts[0])
    if starts[0] > 0:  # nothing is known about the samples before the first capture
        header.notes.add(f"the first capture starts at {starts[0]}, so what lies before it has no frequency or time")
        starts = [0, *starts]
        captures = [Section(header.path, {}, header.notes), *captures]
    stops = [*starts[1:], None]
    rates = _rates(header, captures, settings)

    extents: list[Extent] = []
    header_bytes = 0  # of all captures so far
    gap = None
    tuned_before = None
    for capture, start, stop, rate in zip(captures, starts, stops, rates, strict=True):
        frequency, frequency_as_given = _frequency(capture)
        tuning = options.tuning(settings, rate, frequency, _gain(capture))
        if capture.fields.get("streamsense:automatic_gain"):
            tuning = replace(tuning, automatic_gain=True)
        header_bytes += capture.get("header_bytes", count) or 0
        offset = header_bytes + start * step
        if losses.follow(capture, start, tuning.rate):
            gap = "lost_samples"
        snapshots = (end - offset) // step
        if stop is not None:
            snapshots = min(snapshots, stop - start)
        if snapshots <= 0:
            continue

        tuned = (rate, frequency_as_given, tuning.recorded_gain, tuning.automatic_gain)
        if not extents:
            gap = None
        elif tuned != tuned_before:
            gap = "retune"
        extents.append(Extent(offset, snapshots, tuning, start + losses.lost, gap, losses.epoch))
        gap = None
        tuned_before = tuned

    if not extents and 0 < end <= header_bytes:
        raise InputError(f"core:header_bytes in {header.path} leaves none of the {end} bytes of samples. Correct it.")
    _note_overrides(header, captures, rates, settings)
    last_capture_bytes = end - offset
    cut = last_capture_bytes < 0 or last_capture_bytes % step > 0
    return extents, cut


def _note_overrides(header: Section, captures: list[Section], rates: list[float | None], settings: Settings) -> None:
    frequencies = {capture.optional("frequency", signed_hertz) for capture in captures}
    for quantity, values, given in (
        ("rate", set(rates), settings.rate),
        ("frequency", frequencies, settings.frequency),
    ):
        if given is not None and len(values - {None}) > 1:
            header.notes.add(
                f"the recording changes {quantity}, but --{quantity} labels all of it with one: leave --{quantity} out"
            )
