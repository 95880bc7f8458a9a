"""What may be asked on the control socket. docs/control.md describes the protocol."""

from typing import Annotated

import msgspec

from streamsense import units
from streamsense.errors import InputError
from streamsense.settings import suggest

DEFAULT_CONTROL = "tcp://127.0.0.1:5751"
MAX_REQUEST = 4096  # bytes; ZeroMQ disconnects a peer that sends a longer frame
MAX_TRANSMISSION = 60  # seconds
MAX_LISTENING = 60  # seconds
MAX_CLEAR_TIMEOUT = 3600  # seconds
CLEAR_PATIENCE = 2.0  # seconds beyond its duration, after which a `clear` with no timeout of its own is false
FORM = 'A request is one JSON object in one frame, such as {"command":"status"}.'

Channel = Annotated[int, msgspec.Meta(ge=0)] | str  # a number, or a label


class _Request(msgspec.Struct, tag_field="command", forbid_unknown_fields=True):
    """A JSON object whose `command` says which request it is."""


class GetStatus(_Request, tag="status"):
    """Ask for the sensor's status and every channel's state."""


class Set(_Request, tag="set"):
    """Change settings, each given as a number or as on the command line.

    The request is refused after `expires`, a Unix time in seconds.
    """

    pfa: int | float | str | None = None
    window: int | float | str | None = None
    frequency: int | float | str | None = None
    gain: int | float | str | None = None
    expires: float | None = None
    hold: int | float | str | None = None

    def __post_init__(self) -> None:
        if all(value is None for value in (self.pfa, self.window, self.frequency, self.gain, self.hold)):
            raise InputError("There is nothing to set. Give pfa, window, hold, frequency or gain")


class Transmit(_Request, tag="transmit"):
    """Declare a transmission from `start` to `stop`, on one channel, on those of a label, or on all.

    The request is refused after `expires`. All three are Unix times in seconds.
    """

    start: float
    stop: float
    channel: Channel | None = None
    expires: float | None = None

    def __post_init__(self) -> None:
        if not 0 < self.stop - self.start <= MAX_TRANSMISSION:  # false for NaN and infinity too
            raise InputError(f"Give Unix times in seconds, with stop after start by at most {MAX_TRANSMISSION} s")


class Relearn(_Request, tag="relearn"):
    """Take a new noise floor. The request is refused after `expires`, a Unix time in seconds."""

    expires: float | None = None


class Cancel(_Request, tag="cancel"):
    """End declared transmissions now: those that were declared with this `channel` and this `start`, where given."""

    channel: Channel | None = None
    start: float | None = None
    expires: float | None = None


class Clear(_Request, tag="clear"):
    """Listen to a channel or a label for `duration`, and reply within `timeout` whether it was clear.

    Both are seconds, or a time as on the command line. Once the request is made, they are numbers.
    """

    duration: float | str
    channel: Channel = 0
    timeout: float | str | None = None
    expires: float | None = None

    def __post_init__(self) -> None:
        self.duration = _seconds("duration", self.duration, MAX_LISTENING)
        if self.timeout is None:
            self.timeout = self.duration + CLEAR_PATIENCE
        self.timeout = _seconds("timeout", self.timeout, MAX_CLEAR_TIMEOUT)

    @property
    def seconds(self) -> float:
        """The duration."""
        return float(self.duration)

    @property
    def patience(self) -> float:
        """The timeout."""
        return float(self.timeout or 0)


def _seconds(name: str, value: float | str, most: float) -> float:
    try:
        seconds = units.seconds(value)
    except ValueError:
        seconds = 0
    if not 0 < seconds <= most:
        raise InputError(f"{name} cannot be {value!r:.40}. Give seconds, or a time such as 5ms, up to {most} s")
    return seconds


Request = GetStatus | Set | Transmit | Relearn | Cancel | Clear
_COMMANDS: dict[str, type[Request]] = {
    "status": GetStatus,
    "set": Set,
    "transmit": Transmit,
    "relearn": Relearn,
    "cancel": Cancel,
    "clear": Clear,
}


def decode(frame: bytes) -> Request:
    """The request in a frame. Raises InputError, with the cause and the cure, if there is none."""
    try:
        fields = msgspec.json.decode(frame, type=dict)
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"The request cannot be read ({error!s:.120}). {FORM}") from None
    command = fields.get("command")
    if not isinstance(command, str):
        raise InputError(f"The request names no command. {FORM}")
    if command not in _COMMANDS:
        raise InputError(f"There is no command {command[:80]!r}. {suggest(command[:80], _COMMANDS)}")
    request_type = _COMMANDS[command]
    try:
        return msgspec.convert(fields, request_type)
    except msgspec.ValidationError as error:
        if isinstance(error.__cause__, InputError):  # from a `__post_init__`, which leaves the full stop to us
            raise InputError(f"{error.__cause__}.") from None
        takes = ", ".join(request_type.__struct_fields__) or "no other field"
        raise InputError(f"The request is wrong: {error!s:.160}. {command!r} takes {takes}.") from None
