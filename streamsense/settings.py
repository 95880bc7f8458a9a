"""Every setting is defined here, once.

The command line's options, the keys of a settings file and the library's keyword arguments are all made from the
fields of `Settings`. To add a setting, add a field.
"""

import dataclasses
import difflib
import math
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from streamsense import units
from streamsense.channel_plan import Range, parse_plan
from streamsense.errors import InputError
from streamsense.files import read_text
from streamsense.text import plain
from streamsense.tunings import MAX_TUNINGS, Passband, pick_tunings
from streamsense.units import Span

MIN_ANTENNAS = 2  # in one test
MAX_ANTENNAS = 64  # in one test
MAX_SOURCE_ANTENNAS = 1024  # in a source, of which --use-antennas picks some
MAX_CHANNELS = 1024
MAX_STREAMS = 8192  # a stream is one antenna of one channel
MAX_SCAN = MAX_TUNINGS  # frequencies in one scan
MIN_WINDOW = 16  # snapshots
MAX_WINDOW = 2**24  # snapshots
MIN_PFA = 1e-100
MAX_MEMORY = 10**9  # bytes that the ring may take, and that the decisions of one library call may take
MAX_PULSE_MARGIN = 60  # dB
MAX_NOISE_FIGURE = 60  # dB
MAX_SKIP_BYTES = 10**15
MAX_TRANSMIT_LIMIT = 60  # seconds, as long as the longest transmission
INTERLEAVED = "interleaved"
PLANAR = "planar"
GUARDS = ("pulse", "level", "coherence", "frozen")
DEFAULT_ENDPOINT = "tcp://127.0.0.1:5750"
DEFAULT_HTTP = "127.0.0.1:8750"

_PLAN = "plan"
_FILE_VERSION = 1
_MAX_FILE_BYTES = 10**6

# In a list, a small bare number is half of another if a comma joins it to digits with a unit, as in 433,92M or
# 4,3392e8, or to digits that start with a zero, as in 433,920,000.
_COMMA_OF_A_NUMBER = re.compile(r"(?:^|,)\s*\d{1,6},(?:\d+\s*[A-Za-z]|0\d)")

# TOML's strings and comments, and the runs of all else that lie between them.
_TOML_PIECE = re.compile(
    r"""
    "{3}(?:\\.|[^\\])*?"{3,5} | '{3}.*?'{3,5} | "(?:\\.|[^"\\\n])*"? | '[^'\n]*'? | \#[^\n]*
    | [\u201c\u201d\u201e](?P<curly>[^\u201c\u201d"\n]*)[\u201c\u201d"]
    | (?P<bare>[^"'\#\u201c\u201d\u201e]+)
    """,
    re.VERBOSE | re.DOTALL,
)

T = TypeVar("T")


@dataclass(frozen=True)
class Option:
    """An option says how one setting is read and how --help shows it.

    group:   the heading that it comes under in --help.
    parse:   turns text or a number into the value, or raises ValueError with what it wants, as those in `units` do.
    metavar: stands for the value in --help. A setting without one is a flag.
    short:   the one-letter spelling, such as "-n", if there is one.
    """

    group: str
    parse: Callable[[Any], Any]
    metavar: str | None
    help: str
    short: str | None = None


def _setting(
    default: Any, group: str, parse: Callable[[Any], Any], metavar: str | None, help: str, short: str | None = None
) -> Any:
    """Make a field of `Settings` that carries its `Option`."""
    return dataclasses.field(default=default, metadata={"option": Option(group, parse, metavar, help, short)})


def _pfa(value: object) -> float:
    pfa = units.probability(value)
    if pfa < MIN_PFA:
        raise ValueError(f"at least {MIN_PFA:g}")
    return pfa


def _channels(value: object) -> int | str:
    """Parse a count of equal channels, or the word `plan`, which `Settings.parse` turns into `plan_channels`."""
    if plain(value).strip().lower() == _PLAN:
        return _PLAN
    try:
        return units.integer(value, low=1, high=MAX_CHANNELS)
    except ValueError as wanted:
        raise ValueError(f"{wanted}, or {_PLAN}") from None


def _speed(value: object) -> float:
    """Parse a multiple of real time. `max` and 0 both mean no pacing, and give infinity."""
    typed = plain(value).strip().lower()
    if typed in ("max", "inf", "0", "0.0"):
        return math.inf
    try:
        return units.number(typed.removesuffix("x").removesuffix("\N{MULTIPLICATION SIGN}"), low=1e-6, high=1e9)
    except ValueError:
        raise ValueError("a multiple of real time, such as 0.5 or 10, or max") from None


def _start(value: object) -> Span | None:
    """Parse how much to skip. Zero, which no `Span` can be, gives None."""
    if re.fullmatch(r"0+(\.0*)?\s*(ms|s|min|h|samples)?", plain(value).strip()):
        return None
    return units.span(value, bare_seconds=True)


def _decibels(value: object, low: float, high: float) -> float:
    return units.number(plain(value).strip().lower().removesuffix("db"), low, high)


def _guards(value: object) -> tuple[str, ...]:
    """Read the names of guards, from a list or from text with commas between them."""
    items = value if isinstance(value, list | tuple | set | frozenset) else plain(value).split(",")
    names = {plain(item).strip().lower() for item in items}
    if names == {"all"}:
        return GUARDS
    if names == {"none"}:
        return ()
    if not names <= set(GUARDS):
        raise ValueError(f"all, none, or some of {','.join(GUARDS)}")
    return tuple(name for name in GUARDS if name in names)


def _time(value: object, low: float, high: float) -> float:
    """Parse a time of `low` to `high` seconds."""
    seconds = units.seconds(value)
    if not low <= seconds <= high:
        raise ValueError(f"from {low:g}s to {high:g}s")
    return seconds


def _scan(value: object) -> tuple[float, ...] | str:
    """Parse a scan's centre frequencies, in hertz, from a list or from text with commas.

    The word `plan` stays as it is, until `Settings.parse` has the plan and the rate to pick the frequencies by.
    """
    if isinstance(value, list | tuple):
        parts = value
    elif _COMMA_OF_A_NUMBER.search(plain(value)):
        raise ValueError(f"frequencies such as 433.92M,868.3M: each with its unit, {units.NO_COMMA}")
    else:
        parts = plain(value).split(",")
    if [plain(part).strip().lower() for part in parts] == [_PLAN]:
        return _PLAN
    try:
        frequencies = tuple(units.hertz(part) for part in parts)
    except ValueError as wanted:
        raise ValueError(f"{wanted}; or the word {_PLAN}") from None
    repeats = len(set(frequencies)) < len(frequencies)
    if repeats or not 1 <= len(frequencies) <= MAX_SCAN:
        raise ValueError(f"1 to {MAX_SCAN} different frequencies, such as 433.92M,868.3M")
    return frequencies


def _path(value: object) -> Path:
    """Parse a path, in which a leading ~ is the home folder."""
    if not isinstance(value, str | os.PathLike) or not str(value) or "\0" in str(value):
        raise ValueError("a path")
    return Path(os.path.expanduser(value))


def _sensor(value: object) -> str:
    """Parse a sensor's name, which must be fit for a topic and for a file's name."""
    name = plain(value).strip()
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,128}", name):
        raise ValueError("up to 128 letters, digits, dots, underscores and hyphens, such as roof-1")
    return name


# fmt: off
@dataclass(frozen=True)
class Settings:
    """These are the settings of one command, checked. Make them with `Settings.parse`.

    None means that the user did not say. Times are in seconds, frequencies in hertz, gains in decibels and sizes in
    bytes. Plug-ins are handed this class, so its fields keep their names and their order.
    """

    window: Span = _setting(
        Span(1024), "Detection", units.span, "N",
        "Snapshots in each decision, or a time such as 2ms. Default: 1024.", short="-n")
    hop: Span | None = _setting(
        None, "Detection", units.span, "N",
        "Snapshots, or a time, from one window's start to the next. Default: the window.")
    pfa: float = _setting(
        1e-3, "Detection", _pfa, "P",
        "False-alarm probability per window. Default: 0.001.")
    noise: str = _setting(
        "measured", "Detection", partial(units.choice, options=("measured", "white")), "measured|white",
        "Measure the noise's offset and colour, or take it as white, which is the paper's test. Default: measured.")
    calibration: Path | None = _setting(
        None, "Detection", _path, "FILE",
        "A file from `streamsense calibrate`.")
    channels: int = _setting(
        1, "Detection", _channels, "K|plan",
        "Split the band into K equal channels, or into the ranges of the channel plan. Default: 1.")
    channel_plan: tuple[Range, ...] = _setting(
        (), "Detection", parse_plan, "RANGES",
        "Name frequency ranges, as START:STOP:LABEL,... or a raster of them, as 474M+8M:21..48:E{n}. "
        "The label - ignores a range.")
    use_antennas: tuple[int, ...] | None = _setting(
        None, "Detection", units.indices, "0,2",
        "Which of the source's antennas to use. Default: all.")

    antennas: int | None = _setting(
        None, "Source", partial(units.integer, low=1, high=MAX_SOURCE_ANTENNAS), "M",
        "How many antennas the source holds, if it does not say.", short="-m")
    datatype: str | None = _setting(
        None, "Source", units.text, "TYPE",
        "The sample type: cu8, cs8, cs16, cf32, ci1, or a SigMF name such as ci16_le. It overrides what a file says.")
    rate: float | None = _setting(
        None, "Source", partial(units.hertz, low=1), "RATE",
        "Snapshots a second, such as 2.4M.")
    frequency: float | None = _setting(
        None, "Source", units.hertz, "HZ",
        "The centre frequency, such as 433.92MHz.")
    variable: str | None = _setting(
        None, "Source", units.text, "NAME",
        "Which array of a MATLAB or HDF5 file, or recording of a SigMF archive, if it has several.")
    start: Span | None = _setting(
        None, "Source", _start, "TIME",
        "Skip this much of a recording: seconds, a time such as 10min, or a count such as 4096samples.")
    duration: Span | None = _setting(
        None, "Source", partial(units.span, bare_seconds=True), "TIME",
        "Stop after this much signal: seconds, a time such as 10min, or a count such as 4096samples.")

    live: bool = _setting(
        False, "Source", units.boolean, None,
        "Standard input or a named pipe comes from a receiver: never hold it up, and take its origin as live.")

    gain: float | None = _setting(
        None, "Receiver", partial(_decibels, low=-200, high=200), "DB",
        "The receiver's gain. With a recording, the gain that it was made at.")
    bandwidth: float | None = _setting(
        None, "Receiver", partial(units.hertz, low=1), "HZ",
        "Its analogue bandwidth.")
    port: str | None = _setting(
        None, "Receiver", units.text, "NAME",
        "Its antenna port, such as RX2.")
    streams: tuple[int, ...] | None = _setting(
        None, "Receiver", units.indices, "0,1",
        "Which of its receive streams to open. Default: the first --antennas of them, or all.")
    clock_source: str | None = _setting(
        None, "Receiver", units.text, "NAME",
        "Its frequency reference, such as external.")
    time_source: str | None = _setting(
        None, "Receiver", units.text, "NAME",
        "Its time reference, such as gpsdo.")
    scan: tuple[float, ...] = _setting(
        (), "Receiver", _scan, "F1,F2|plan",
        "Go round these centre frequencies, or those that suit the channel plan at this --rate.")
    dwell: float = _setting(
        0.1, "Receiver", partial(_time, low=1e-4, high=3600), "TIME",
        "Signal to sense at each of them. Default: 100ms.")
    settle: float = _setting(
        0.01, "Receiver", units.seconds, "TIME",
        "Signal to discard after a retune. Default: 10ms.")
    stall_timeout: float = _setting(
        0.75, "Receiver", partial(_time, low=0.05, high=3600), "TIME",
        "How long any receiver may be silent before the verdict is unknown. Default: 0.75s.")

    false_alarm_interval: float = _setting(
        3600.0, "State", partial(_time, low=0.01, high=1e9), "TIME",
        "The mean time between false changes of a channel's state to occupied. Default: 1h.")
    hold: float = _setting(
        1.0, "State", partial(_time, low=0, high=86400), "TIME",
        "How long a channel must be quiet before its state is idle; at least 200 windows. Default: 1s.")
    slot: float = _setting(
        0.05, "Daemon", partial(_time, low=0.005, high=10), "TIME",
        "The time that each p-value for fusion covers. Default: 50ms.")
    require_receiver: bool = _setting(
        False, "Daemon", units.boolean, None,
        "Exit if the receiver is absent at the start, and do not wait for it.")
    publish: str = _setting(
        DEFAULT_ENDPOINT, "Daemon", units.text, "ENDPOINT",
        f"Where to publish. Default: {DEFAULT_ENDPOINT}.")
    sensor: str | None = _setting(
        None, "Daemon", _sensor, "NAME",
        "This sensor's name in topics and messages. Default: the host name.")
    wait_for_subscriber: bool = _setting(
        False, "Daemon", units.boolean, None,
        "Start once someone listens and, on a recording, wait for a slow listener.")
    speed: float = _setting(
        1.0, "Daemon", _speed, "X",
        "Play a recording or the simulator at this multiple of real time, or max. Default: 1.")
    loop: bool = _setting(
        False, "Daemon", units.boolean, None,
        "Start a recording again when it ends.")
    capture: Path | None = _setting(
        None, "Capture", _path, "FOLDER",
        "Keep the sign bits around each change to occupied here. Default: off.")
    capture_before: float = _setting(
        1.0, "Capture", partial(_time, low=0, high=3600), "TIME",
        "Signal to keep from before the change. Default: 1s.")
    capture_after: float = _setting(
        1.0, "Capture", partial(_time, low=0, high=3600), "TIME",
        "And from after it. Default: 1s.")
    capture_quota: int = _setting(
        10**9, "Capture", units.size, "SIZE",
        "Beyond this, the sensor's own oldest captures are deleted. Default: 1GB.")
    control: str | None = _setting(
        None, "Daemon", units.text, "ENDPOINT",
        "Take requests here, such as tcp://127.0.0.1:5751. Default: off.")
    dashboard: bool = _setting(
        False, "Daemon", units.boolean, None,
        "Also serve a web page and metrics, from a process of their own.")
    http: str = _setting(
        DEFAULT_HTTP, "Daemon", str, "HOST:PORT",
        f"Where the dashboard listens. Default: {DEFAULT_HTTP}.")
    pmt: str | None = _setting(
        None, "Daemon", units.text, "ENDPOINT",
        "Also publish states here, as PMT dictionaries for GNU Radio. Default: off.")
    key: Path | None = _setting(
        None, "Daemon", _path, "FILE",
        "This sensor's secret key, from `streamsense keygen`: turns on CURVE.")
    allow: Path | None = _setting(
        None, "Daemon", _path, "PATH",
        "The public key of the one client to let in, or a folder of such keys.")

    min_sensors: int = _setting(
        1, "Fusion", partial(units.integer, low=1, high=10**6), "N",
        "With fewer sensors than this, the verdict is unknown. Default: 1.")
    lateness: float = _setting(
        0.75, "Fusion", partial(_time, low=0.01, high=10), "TIME",
        "How long after a slot's end to wait for the sensors. Default: 0.75s.")
    skew: float = _setting(
        0.25, "Fusion", partial(_time, low=0, high=10), "TIME",
        "How far a sensor's clock may be ahead. Default: 0.25s.")

    config: Path | None = _setting(
        None, "Options", _path, "FILE",
        "A TOML file of settings, with the names of these options and `source`. Options win.")
    source: str | None = _setting(
        None, "Argument", units.text, "SOURCE", "")

    guards: tuple[str, ...] | None = _setting(
        None, "Detection", _guards, "NAMES",
        f"Extra checks that keep a channel from reading idle: all, none, or some of {','.join(GUARDS)}. "
        "Default: all, or none with --noise white.")
    pulse_margin: float = _setting(
        0.0, "Detection", partial(_decibels, low=0, high=MAX_PULSE_MARGIN), "DB",
        "Raise the pulse guard's limits by this much, at a site with impulsive noise. Default: 0.")

    # It has no option of its own. `--channels plan` sets it, and leaves `channels` at 1, since plug-ins read a number.
    plan_channels: bool = False

    layout: str = _setting(
        INTERLEAVED, "Source", partial(units.choice, options=(INTERLEAVED, PLANAR)), f"{INTERLEAVED}|{PLANAR}",
        "Whether a raw file goes snapshot by snapshot, or has one antenna after another. Default: interleaved.")
    skip_bytes: int = _setting(
        0, "Source", partial(units.integer, low=0, high=MAX_SKIP_BYTES), "N",
        "Pass over a header of this many bytes, and read the rest of a file or pipe as raw samples.")

    # It has no option of its own. It tells a --pfa that equals the default from none.
    pfa_is_given: bool = dataclasses.field(default=False, compare=False, repr=False)

    transmit_limit: float = _setting(
        10.0, "Daemon", partial(_time, low=0, high=MAX_TRANSMIT_LIMIT), "TIME",
        "How long a state keeps its verdict during a declared transmission. Default: 10s.")
    noise_figure: float | None = _setting(
        None, "State", partial(_decibels, low=0, high=MAX_NOISE_FIGURE), "DB",
        "The receiver's noise figure, from the antenna on, for giving the sensitivity in dBm. Default: none.")
    retime: bool = _setting(
        False, "Daemon", units.boolean, None,
        "Time a recording from now, and not by its own date, so that it can test a controller.")
    history: Path | None = _setting(
        None, "Daemon", _path, "FILE",
        "Keep the dashboard's history in this SQLite file. Default: in memory.")
    # fmt: on

    @property
    def has_channels(self) -> bool:
        """Whether the band is to be split, in either way."""
        return self.plan_channels or self.channels > 1

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> "Settings":
        """Make settings from text or numbers by name, laid over those in the file that `config` names.

        A value of None counts as not given. Raises InputError for an unknown name or a wrong value.
        """
        for name in values:
            if name not in OPTIONS:
                raise InputError(f"There is no setting {name!r}. {suggest(name, OPTIONS)}")
        given = {
            name: parse_value(flag(name), OPTIONS[name].parse, value)
            for name, value in values.items()
            if value is not None
        }
        if "config" in given:
            given = _from_file(given["config"]) | given
        if given.get("channels") == _PLAN:
            given |= {"channels": 1, "plan_channels": True}
        if given.get("scan") == _PLAN:
            del given["scan"]
            given["scan"] = _scan_of_plan(cls(**given))
        if given.get("scan"):
            given["frequency"] = given["scan"][0]  # the receiver opens where the scan starts
        return cls(**given, pfa_is_given="pfa" in given)


OPTIONS: dict[str, Option] = {
    field.name: field.metadata["option"] for field in dataclasses.fields(Settings) if field.metadata
}


def _scan_of_plan(settings: Settings) -> tuple[float, ...]:
    """Give the frequencies that `--scan plan` stands for. A source is opened with them, so it cannot be asked."""
    if settings.rate is None:
        raise InputError(
            "--scan plan needs the rate before the source is opened, to know how much one tuning holds. "
            "Give --rate, such as --rate 20M. If the source has a rate of its own, give that."
        )
    passband = Passband.of(settings.rate, settings.bandwidth)
    return pick_tunings(settings.channel_plan, passband, whole_ranges=settings.plan_channels)


def flag(name: str) -> str:
    """Spell a setting's name as the command line does: `use_antennas` is `--use-antennas`."""
    return "--" + name.replace("_", "-")


def parse_value(label: str, parse: Callable[[Any], T], value: object) -> T:
    """Apply a parser from `units`, turning its complaint into an InputError about `label`."""
    try:
        return parse(value)
    except InputError:
        raise
    except ValueError as wanted:
        raise InputError(f"{label} cannot be {str(value)[:80]!r}. It must be {wanted}.") from None


def suggest(word: str, known: Iterable[str]) -> str:
    """Give the cure for a misspelt name, as a sentence with the nearest known name or else all of them."""
    known = list(known)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    if close:
        return f"Did you mean {close[0]!r}?"
    return f"Choose from {', '.join(known)}."


def read_config(path: Path) -> dict[str, Any]:
    """Read a settings file's values by setting name, without checking them.

    `use-antennas`, `use_antennas` and `--use-antennas` are one key.
    """
    values: dict[str, Any] = {}
    for key, value in _read_toml(path).items():
        name = plain(key).strip().lstrip("-").lower().replace("-", "_")
        if name in values:
            raise InputError(f"{path} gives {name} twice. Keep one.")
        values[name] = value
    version = plain(values.pop("version", _FILE_VERSION)).strip()
    if version not in (f"{_FILE_VERSION}", f"{_FILE_VERSION}.0"):
        raise InputError(f"{path} has version {version:.20}, and this streamsense reads {_FILE_VERSION}. Upgrade it.")
    return values


def _read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file, whatever its line endings."""
    text = read_text(path, _MAX_FILE_BYTES).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(_TOML_PIECE.sub(_as_typed, text))
    except (RecursionError, ValueError) as error:
        raise InputError(
            f"{path} is not valid TOML: {str(error)[:200]}. Write one `name = value` a line, with straight quotes "
            'around text and around numbers that have a unit, such as rate = "2.4M".'
        ) from None


def _as_typed(piece: re.Match[str]) -> str:
    """Give a piece of TOML as it was before a web page or a word processor had it. What is in quotes stays as it is."""
    if piece["bare"] is not None:
        return plain(piece["bare"])
    if piece["curly"] is not None:
        return f'"{piece["curly"]}"'
    return piece.group()


def _from_file(path: Path) -> dict[str, Any]:
    """Read and check a settings file's values. Paths in the file are relative to its folder."""
    known = [name for name in OPTIONS if name != "config"]
    parsed = {}
    for name, written in read_config(path).items():
        if name not in known:
            cure = "Settings go at the top, with no [heading]." if isinstance(written, dict) else suggest(name, known)
            raise InputError(f"{path} has an unknown setting, {name[:80]!r}. {cure}")
        value = parse_value(f"{name} in {path}", OPTIONS[name].parse, written)
        if name == "source":
            value = _source_in(path.parent, value)
        elif isinstance(value, Path):
            value = path.parent / value
        parsed[name] = value
    return parsed


def _source_in(folder: Path, source: str) -> str:
    """Take the files that a SOURCE names as relative to `folder`. A SOURCE that names no file is returned as it is."""
    if source.lower().startswith("stack:"):
        files = [file.strip() for file in source[len("stack:") :].split(",")]
        return "stack:" + ",".join(str(folder / _path(file)) for file in files if file)
    has_scheme = re.match(r"[A-Za-z][\w-]+:|sim$", source)
    if has_scheme or source == "-":
        return source
    return str(folder / _path(source))
