"""What a sensor publishes. Each message is one frame: a topic that ends in `/`, one space, one JSON object.

Fields go on the wire in the order written here. docs/protocol.md defines each of them. The classes'
docstrings are published too, as the descriptions in docs/messages.schema.json.
"""

from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, Literal, get_args

import msgspec

from streamsense.channel_plan import Reach

VERSION = 1
MAX_DELAY = 60  # seconds for which a fusing sensor may wait after a slot
MAX_SPANS = 1024  # channels, and ranges of the plan, in a spectrum
_MAX_BINS = 4096  # that a reader of a spectrum must be ready for

Verdict = Literal["occupied", "idle", "unknown"]
VERDICTS: tuple[Verdict, ...] = get_args(Verdict)
ORIGINS = ("live", "replay", "sim")

# These kinds are made, and yielded, only for a subscription that names them. Each is of a whole sensor. They came after
# the first release, whose programs may subscribe to everything and expect only the other kinds.
ON_REQUEST = ("counts", "spectrum")

# The part of a label that no channel senses has a state with this reason, and a number from this one up.
NOT_COVERED = "not_covered"
FIRST_UNCOVERED = 1_000_000_000

# The reasons for which a sensor is unknown because it has heard something, the weightiest last.
HEARD_SOMETHING = ("pulse", "imbalance", "level_rose")

# The reason of a notice that keeps nothing unknown: a fall in level has become the noise floor.
FLOOR_LOWERED = "floor_lowered"


class Decision(msgspec.Struct, gc=False, omit_defaults=True):
    """One window's verdict on one channel. Times are Unix seconds; frequency and bandwidth are hertz."""

    kind: ClassVar[Literal["decision"]] = "decision"

    v: int
    sensor: str
    origin: str
    run: str
    seq: int
    channel: int
    verdict: Verdict
    reason: str | None
    statistic: float | None
    threshold: float
    p_value: float | None
    pfa: float
    antennas: int
    window: int
    sample: int
    time: float | None
    frequency: float | None
    bandwidth: float | None
    sensors: list[str] | None = None  # that went into it; only from `fuse`
    # What made it occupied, or None. Its default is another, so that None is sent as null; `decode` turns it to None.
    test: str | msgspec.UnsetType | None = msgspec.UNSET


class State(msgspec.Struct, gc=False):
    """A channel's steady verdict over many windows. It counts as unknown from `valid_for` seconds after `sent`."""

    kind: ClassVar[Literal["state"]] = "state"

    v: int
    sensor: str
    origin: str
    run: str
    seq: int
    channel: int
    label: str | None
    verdict: Verdict
    reason: str | None
    frequency: float | None
    bandwidth: float | None
    time: float | None
    since: float | None
    sent: float
    valid_for: float
    labels: list[str] = []
    observed: float | None = None
    sensors: list[str] | None = None
    via: list[str] = []  # the fusing sensors that it has come through
    label_frequencies: list[float | None] = []  # the centre of each of `labels`
    label_bandwidths: list[float | None] = []  # and its width
    duty: float | None = None  # the occupied share of the last minute's known windows

    @property
    def is_uncovered(self) -> bool:
        """Whether it stands for a part of a label that is not sensed, or for the end of one, and not for a channel."""
        return self.reason == NOT_COVERED or self.channel >= FIRST_UNCOVERED

    @property
    def reach(self) -> Reach | None:
        """Its frequencies, or None if it does not say."""
        return Reach.around(self.frequency, self.bandwidth)

    @property
    def label_reaches(self) -> dict[str, Reach | None]:
        """The frequencies of each of its labels. A sender may say nothing of some or all."""
        reaches = map(Reach.around, self.label_frequencies, self.label_bandwidths)
        return dict(zip(self.labels, reaches, strict=False))

    def place_labels(self, reaches: Iterable[Reach | None]) -> None:
        """Say where its labels lie, given a reach or None for each."""
        self.label_frequencies = []
        self.label_bandwidths = []
        for reach in reaches:
            self.label_frequencies.append(reach.centre if reach else None)
            self.label_bandwidths.append(reach.width if reach else None)


class Summary(msgspec.Struct, gc=False):
    """One p-value for each channel, over the `slot` seconds from `time`. The lists go channel by channel."""

    kind: ClassVar[Literal["summary"]] = "summary"

    v: int
    sensor: str
    origin: str
    run: str
    seq: int
    time: float
    slot: Annotated[float, msgspec.Meta(gt=0, le=3600)]
    antennas: Annotated[int, msgspec.Meta(ge=0, le=10**9)]
    channels: list[int]
    frequencies: list[float | None]
    bandwidths: list[float | None]
    p_values: list[Annotated[float, msgspec.Meta(ge=0, le=1)] | None]
    sensors: list[list[str]] | None = None
    via: list[str] = []
    delay: Annotated[float, msgspec.Meta(ge=0, le=MAX_DELAY)] = 0  # seconds that a fusing sensor waited after the slot
    # What a p-value does not show: a test that found the channel occupied, and a reason from HEARD_SOMETHING.
    tests: list[str | None] | None = None
    reasons: list[str | None] | None = None

    def __post_init__(self) -> None:
        lists = self.channels, self.frequencies, self.bandwidths, self.p_values, self.sensors, self.tests, self.reasons
        lengths = {len(each) for each in lists if each is not None}
        if len(lengths) > 1:
            raise ValueError("its lists differ in length")


_Count = Annotated[int, msgspec.Meta(ge=0, le=2**32 - 1)]
_Amount = Annotated[float, msgspec.Meta(ge=0)]


class Counts(msgspec.Struct, gc=False):
    """Totals of the decisions made from `since` to `sent`. The lists go channel by channel."""

    kind: ClassVar[Literal["counts"]] = "counts"

    v: int
    sensor: str
    origin: str
    run: str
    seq: int
    since: float
    sent: float
    channels: list[int]
    occupied: list[_Count]
    idle: list[_Count]
    unknown: list[_Count]
    measured: list[_Amount | None]  # the seconds of signal that the occupied and idle windows stand for
    peaks: list[float | None]  # the greatest statistic over its threshold
    thresholds: list[float | None]  # of the window that had the peak

    @property
    def lists(self) -> tuple[list[Any], ...]:
        return self.channels, self.occupied, self.idle, self.unknown, self.measured, self.peaks, self.thresholds

    def __post_init__(self) -> None:
        if len({len(each) for each in self.lists}) > 1:
            raise ValueError("its lists differ in length")


class StatusSettings(msgspec.Struct):
    """The settings in force. `window` and `hop` are snapshots; `rate` and `frequency` are hertz; holds, seconds."""

    antennas: int
    window: int
    hop: int
    pfa: float
    noise: str
    rate: float | None
    frequency: float | None
    threshold: float
    gain: float | None = None
    channels: int = 1
    hold: float | None = None  # the longest of any channel
    wall_hold: float | None = None  # the same by the wall clock, which a scan makes longer
    scan: list[float] = []  # the centres that it goes round, or none if it stays at one
    dwell: float | None = None  # the seconds of signal at each of them


class Counters(msgspec.Struct):
    """Totals since the run started. In snapshots, received = decided + dropped + waiting."""

    received: int
    decided: int
    dropped: int
    waiting: int
    lost: int  # snapshots that the source says it lost; never received
    gaps: int
    windows: int  # = occupied + idle + unknown
    occupied: int
    idle: int
    unknown: int
    shed: int  # decisions not sent, to keep up
    reconnections: int = 0
    captures: int = 0
    failed_captures: int = 0
    late: int = 0
    settling: int = 0  # those of `lost` that passed during a retune


class Level(msgspec.Struct):
    """One antenna's power lately, and its noise floor, in dBFS. Each is null until it is known."""

    level: float | None
    floor: float | None


class Notice(msgspec.Struct):
    """What a guard has found, and what to do about it. `channels` are those that it now keeps unknown."""

    reason: str
    guard: str
    antenna: int | None
    channels: list[int]
    text: str


class Fault(msgspec.Struct):
    """Something that is wrong with a sensor, and what to do about it. `channels` are those that it keeps unknown."""

    reason: str
    antenna: int | None
    channels: list[int]
    text: str


class Status(msgspec.Struct):
    """A sensor's heartbeat. The last of a run has `running` false and a `reason`."""

    kind: ClassVar[Literal["status"]] = "status"

    v: int
    sensor: str
    origin: str
    run: str
    seq: int
    sent: float
    source: str
    running: bool
    reason: str | None
    uptime: float
    load: float
    settings: StatusSettings
    counters: Counters
    health: dict[int, str] = {}  # by the source's antenna number: healthy, suspect, excluded or unchecked
    sensitivity: float | None = None  # the SNR, in dB at an antenna, that a window detects 9 times in 10 in flat fading
    sensors: list[str] | None = None
    guards: list[str] = []  # those in force
    levels: dict[int, Level] = {}  # by the source's antenna number
    notices: list[Notice] = []
    sensitivity_dbm: float | None = None  # `sensitivity` as a level in a channel, if the noise figure is known
    on_request: list[str] = []  # the kinds of ON_REQUEST that this sensor can send
    faults: list[Fault] = []  # all that is wrong and is not among the notices


_Edge = Annotated[float, msgspec.Meta(ge=-1, le=1)]
_Coherence = Annotated[float, msgspec.Meta(ge=0, le=1)]
_Decibels = Annotated[float, msgspec.Meta(ge=-1000, le=1000)]


class ChannelSpan(msgspec.Struct, gc=False):
    """A channel's edges, as shares of the sample rate from the centre of the band."""

    channel: int
    low: _Edge
    high: _Edge


class RangeSpan(msgspec.Struct, gc=False):
    """The edges of a range of the channel plan, like a channel's. A range without a label is ignored."""

    label: str | None
    low: _Edge
    high: _Edge


class Spectrum(msgspec.Struct, gc=False):
    """Level in dB and coherence between the antennas, bin by bin from the lowest frequency, in one short excerpt."""

    kind: ClassVar[Literal["spectrum"]] = "spectrum"

    v: int
    sensor: str
    origin: str
    run: str
    seq: int
    sent: float
    period: Annotated[float, msgspec.Meta(gt=0)]
    sample: int
    time: float | None
    gap: str | None
    frequency: float | None
    rate: Annotated[float, msgspec.Meta(gt=0)] | None
    scanning: bool
    antennas: list[int]
    averages: Annotated[int, msgspec.Meta(ge=1)]
    one_bit: bool
    level: Annotated[list[_Decibels], msgspec.Meta(min_length=1, max_length=_MAX_BINS)]
    coherence: list[_Coherence] | None
    coherence_limit: _Coherence | None
    channels: Annotated[list[ChannelSpan], msgspec.Meta(max_length=MAX_SPANS)]
    ranges: Annotated[list[RangeSpan], msgspec.Meta(max_length=MAX_SPANS)]

    def __post_init__(self) -> None:
        if self.coherence is not None and len(self.coherence) != len(self.level):
            raise ValueError("its lists differ in length")


Message = Decision | State | Status | Summary | Counts | Spectrum
KINDS: dict[str, type[Message]] = {
    "decision": Decision,
    "state": State,
    "status": Status,
    "summary": Summary,
    "counts": Counts,
    "spectrum": Spectrum,
}

_DECODERS = {kind.encode(): msgspec.json.Decoder(struct) for kind, struct in KINDS.items()}
to_json = msgspec.json.Encoder().encode  # strict JSON: NaN and infinity become null


def topic(*parts: str | int) -> bytes:
    """Join parts into a topic or a prefix of one: `topic("decision", "roof", 0)` is `b"decision/roof/0/"`."""
    return "".join([f"{part}/" for part in parts]).encode()


def topic_of(message: Message) -> bytes:
    """The topic under which a message is published. Only a decision and a state are of one channel."""
    if message.kind == "decision" or message.kind == "state":
        return topic(message.kind, message.sensor, message.channel)
    return topic(message.kind, message.sensor)


def asks_for(subscription: bytes, topic_prefix: bytes) -> bool:
    """Whether a subscription asks for any message under a prefix that begins with a kind, such as `b"state/roof/"`.

    That is ZeroMQ's rule of prefixes, except that a kind of ON_REQUEST must be named in full.
    """
    kind, _, _ = topic_prefix.partition(b"/")
    if kind.decode() in ON_REQUEST and not subscription.startswith(kind):
        return False
    return topic_prefix.startswith(subscription) or subscription.startswith(topic_prefix)


def encode(message: Message, known_topic: bytes | None = None) -> bytes:
    """The message's frame. Passing its topic saves building that again for each of many messages."""
    return b"%b %b" % (known_topic or topic_of(message), to_json(message))


def decode(frame: bytes) -> Message:
    """The message in a frame, less any unknown fields. Raises ValueError, with the cause, if there is none."""
    head, _, body = frame.partition(b"/ ")
    kind, _, _ = head.partition(b"/")
    decoder = _DECODERS.get(kind)
    if decoder is None:
        raise ValueError(f"unknown topic {head[:40].decode(errors='replace')!r}")
    try:
        message: Message = decoder.decode(body)
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(repr(str(error)[:120])) from None
    if message.v != VERSION:
        raise ValueError(f"protocol version {message.v}, not {VERSION}")
    if isinstance(message, Decision) and message.test is msgspec.UNSET:
        message.test = None
    return message
