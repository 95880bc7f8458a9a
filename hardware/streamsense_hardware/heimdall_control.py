"""Asks Heimdall for a frequency and a gain on its control port, without holding up the samples."""

import socket
import struct
import threading
import time

from streamsense.blocks import Tuning
from streamsense.errors import InputError, ReceiverError
from streamsense.recordings.heimdall_header import Header

# These are the R820T tuner's range and its gains. Heimdall takes no other gain.
_LOWEST_HZ = 24e6
_HIGHEST_HZ = 1766e6
_GAINS_IN_TENTHS = (
    0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254,
    280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496,
)  # fmt: skip
_HIGHEST_DB = 50  # that may be asked for; it becomes the tuner's highest
_TENTHS_IN_A_DB = 10

# A message, either way, is one of these words and its arguments, padded with zeros.
_FREQUENCY = b"FREQ"  # in Hz
_GAIN = b"GAIN"  # in tenths of a dB, for each antenna
_EXIT = b"EXIT"
_FINISHED = b"FNSD"
_MESSAGE_BYTES = 128

_REPLY_SECONDS = 30.0  # it answers only between calibrations
_OBEY_SECONDS = 10.0  # after its reply, by when the frames of the old tuning must have ended
_CALIBRATE_SECONDS = 60.0  # and by when frames of data must have begun again
_WAITING_FRAMES = 3  # that can be older than they seem: two in Heimdall and one on the link

_Commands = dict[bytes, int]  # a value in Heimdall's units for each command word


class Control:
    """Keeps the frequency and gain that are wished for, and asks Heimdall for them. It outlasts a connection.

    `tune` records a wish, and `review` sends it whenever the frames show something else.
    Any thread may call `tune`. The other methods belong to the receiver's thread, and the sending has one of its own.
    """

    def __init__(self, name: str, address: tuple[str, int]) -> None:
        self._name = name
        self._address = address
        self._lock = threading.Lock()  # guards `_wished`
        self._wished: _Commands = {}
        self._awaited: _Commands = {}  # sent, and not yet shown by a frame of data
        self._sender: threading.Thread | None = None
        self._failure: str | None = None  # why the last sending failed
        self._replied_at = 0.0  # monotonic time
        self._overdue_frames = 0

    @property
    def is_retuning(self) -> bool:
        """Whether Heimdall has been asked for a tuning that no frame of data has shown yet."""
        return bool(self._awaited)

    def tune(self, tuning: Tuning) -> None:
        """Record a wish. The gain becomes the nearest that the tuner has. A value out of range raises InputError."""
        wished = {}
        if tuning.frequency is not None:
            self.check_frequency(tuning.frequency)
            wished[_FREQUENCY] = round(tuning.frequency)
        if tuning.gain is not None:
            if not 0 <= tuning.gain <= _HIGHEST_DB:
                raise InputError(f"{self._name} has no gain of {tuning.gain:g} dB. Give 0 to 49.6.")
            tenths = _TENTHS_IN_A_DB * tuning.gain
            wished[_GAIN] = min(_GAINS_IN_TENTHS, key=lambda step: abs(step - tenths))
        with self._lock:
            self._wished.update(wished)

    def check_frequency(self, frequency: float) -> None:
        """Raise InputError if the tuner cannot reach that many Hz."""
        if not _LOWEST_HZ <= frequency <= _HIGHEST_HZ:
            raise InputError(f"{self._name} cannot tune to {frequency:g} Hz. Give 24MHz to 1766MHz.")

    def start_afresh(self) -> None:
        """Await nothing at a new connection, since Heimdall may have restarted and forgotten what it was asked."""
        self._awaited = {}

    def review(self, header: Header) -> bool:
        """Say whether a frame holds data of the tuning that is wished for, and ask for that tuning if need be.

        It is to be called with each frame's header, and never waits. It raises ReceiverError if Heimdall does not obey.
        """
        with self._lock:
            wished = dict(self._wished)
        shown = {} if header.blind else _shown_by(header)
        is_as_wished = bool(shown) and wished.items() <= shown.items()
        if self._sender and self._sender.is_alive():
            return is_as_wished

        self._awaited = dict(self._awaited.items() - shown.items())
        # Headers lag, so what has been asked for says more about where Heimdall will be.
        due = dict(wished.items() - (shown | self._awaited).items())
        if shown and due:
            self._start_sending(due, header.antennas)
        elif self._awaited:
            self._check_progress(header)
        return is_as_wished

    def _check_progress(self, header: Header) -> None:
        """Raise ReceiverError if what is awaited could not be asked for, or is overdue."""
        if self._failure:
            raise ReceiverError(self._failure)
        patience = _CALIBRATE_SECONDS if header.blind else _OBEY_SECONDS
        if time.monotonic() - self._replied_at > patience:
            self._overdue_frames += 1
        if self._overdue_frames > _WAITING_FRAMES:
            instead = "is still calibrating" if header.blind else f"stays at {_in_words(_shown_by(header))}"
            raise ReceiverError(
                f"{self._name} did not take {_in_words(self._awaited)}, and {instead}. Look in Heimdall's logs."
            )

    def _start_sending(self, commands: _Commands, antennas: int) -> None:
        self._awaited.update(commands)
        self._failure = None
        self._overdue_frames = 0
        self._sender = threading.Thread(target=self._send, args=(commands, antennas), name="tuner", daemon=True)
        self._sender.start()

    def _send(self, commands: _Commands, antennas: int) -> None:
        """Send the commands on a connection of their own, and wait for each one's reply. A failure is only noted."""
        try:
            with (
                socket.create_connection(self._address, _REPLY_SECONDS) as connection,
                connection.makefile("rb") as replies,
            ):
                for command, value in sorted(commands.items()):
                    connection.sendall(_message(command, _arguments(command, value, antennas)))
                    if not replies.read(_MESSAGE_BYTES).startswith(_FINISHED):
                        raise ConnectionError("it did not answer as Heimdall does")
                connection.sendall(_message(_EXIT))
        except (OSError, OverflowError) as error:  # the second is for a port past 65535
            _, port = self._address
            cause = getattr(error, "strerror", None) or error
            self._failure = (
                f"Cannot tune {self._name} to {_in_words(commands)} on its control port, {port}: {cause}. "
                "Open that port, or leave out --frequency, --gain and --scan to take Heimdall's own tuning."
            )
        self._replied_at = time.monotonic()


def _shown_by(header: Header) -> _Commands:
    """Give the value of each command that was in force when a frame was taken."""
    tuning = header.tuning
    return {_FREQUENCY: round(tuning.frequency or 0), _GAIN: round(_TENTHS_IN_A_DB * (tuning.gain or 0))}


def _in_words(commands: _Commands) -> str:
    words = []
    if _FREQUENCY in commands:
        words.append(f"{commands[_FREQUENCY] / 1e6:.10g} MHz")
    if _GAIN in commands:
        words.append(f"a gain of {commands[_GAIN] / _TENTHS_IN_A_DB:g} dB")
    return " with ".join(words)


def _arguments(command: bytes, value: int, antennas: int) -> bytes:
    if command == _FREQUENCY:
        return struct.pack("<Q", value)
    return struct.pack("<I", value) * antennas


def _message(command: bytes, arguments: bytes = b"") -> bytes:
    return (command + arguments).ljust(_MESSAGE_BYTES, b"\0")
