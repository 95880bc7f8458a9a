"""Every setting, once. Command-line options and the library's keyword arguments are both made from this table."""

import dataclasses
import difflib
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from streamsense import units
from streamsense.errors import InputError
from streamsense.units import Span

MIN_ANTENNAS, MAX_ANTENNAS = 2, 64  # in one test
MAX_SOURCE_ANTENNAS = 1024  # in a source, of which --use-antennas picks some
MIN_WINDOW, MAX_WINDOW = 16, 2**24
MIN_PFA = 1e-100
MAX_MEMORY = 10**9
DEFAULT_ENDPOINT = "tcp://127.0.0.1:5750"

T = TypeVar("T")


@dataclass(frozen=True)
class Option:
    """How a setting is read and shown. One without a `metavar` is a flag."""

    group: str
    parse: Callable[[Any], Any]
    metavar: str | None
    help: str
    short: str | None = None


def _setting(default: Any, *option: Any, **more: Any) -> Any:
    return dataclasses.field(default=default, metadata={"option": Option(*option, **more)})


def _pfa(value: object) -> float:
    if (pfa := units.probability(value)) < MIN_PFA:
        raise ValueError(f"at least {MIN_PFA:g}")
    return pfa


def _speed(value: object) -> float:
    if str(value).lower() in ("max", "inf", "0", "0.0"):
        return math.inf
    try:
        return units.number(str(value).removesuffix("x"), 1e-6, 1e9)
    except ValueError:
        raise ValueError("a multiple of real time, such as 0.5 or 10, or max") from None


def _path(value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or not str(value) or "\0" in str(value):
        raise ValueError("a path")
    return Path(os.path.expanduser(value))


def _sensor(value: object) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,128}", str(value)):
        raise ValueError("up to 128 letters, digits, dots, underscores and hyphens, such as roof-1")
    return str(value)


# fmt: off
@dataclass(frozen=True)
class Settings:
    """Checked values. Make them with `Settings.parse`; None means that the user did not say."""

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
    use_antennas: tuple[int, ...] | None = _setting(
        None, "Detection", units.indices, "0,2",
        "Which of the source's antennas to use. Default: all.")

    antennas: int | None = _setting(
        None, "Source", partial(units.integer, low=1, high=MAX_SOURCE_ANTENNAS), "M",
        "How many antennas the source holds, if it does not say.", short="-m")
    datatype: str | None = _setting(
        None, "Source", str, "TYPE",
        "The sample type, if the source does not say: cu8, cs8, cs16, cf32, or a SigMF name such as ci16_le.")
    rate: float | None = _setting(
        None, "Source", partial(units.hertz, low=1), "RATE",
        "Snapshots a second, such as 2.4M.")
    frequency: float | None = _setting(
        None, "Source", units.hertz, "HZ",
        "The centre frequency, such as 433.92MHz.")
    duration: Span | None = _setting(
        None, "Source", partial(units.span, bare_seconds=True), "TIME",
        "Stop after this much signal: seconds, a time such as 10min, or a count such as 4096samples.")

    publish: str = _setting(
        DEFAULT_ENDPOINT, "Daemon", str, "ENDPOINT",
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
    # fmt: on

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> "Settings":
        """From text or numbers by name. A value of None leaves the default."""
        for name in values:
            if name not in OPTIONS:
                raise InputError(f"There is no setting {name!r}. {suggest(name, OPTIONS)}")
        given = {name: value for name, value in values.items() if value is not None}
        return cls(**{name: parse_value(flag(name), OPTIONS[name].parse, value) for name, value in given.items()})


OPTIONS: dict[str, Option] = {field.name: field.metadata["option"] for field in dataclasses.fields(Settings)}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def parse_value(label: str, parse: Callable[[Any], T], value: object) -> T:
    """Apply a parser from `units`, turning its complaint into a sentence about `label`."""
    try:
        return parse(value)
    except InputError:
        raise
    except ValueError as wanted:
        raise InputError(f"{label} cannot be {str(value)[:80]!r}. It must be {wanted}.") from None


def suggest(word: str, known: Iterable[str]) -> str:
    """The cure for a misspelt name: the nearest one, or all of them."""
    known = list(known)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(known)}."
