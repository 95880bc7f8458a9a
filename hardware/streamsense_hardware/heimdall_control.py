"""Asks Heimdall for a frequency and a gain on its control port, without holding up the samples."""

import logging
import socket
import struct
import threading

from streamsense.blocks import Tuning
from streamsense.errors import InputError
from streamsense.recordings.heimdall_header import Header

log = logging.getLogger(__name__)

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
_FRAMES_TO_CONFIRM = 10  # after which the headers must show what was asked for

_Commands = dict[bytes, int]  # a value in Heimdall's units for each command word


class Control:
    """Keeps the frequency and gain that are wished for, and asks Heimdall for them. It outlasts a connection.

    `tune` records a wish, and `review` sends it: once, and again on each new connection whose headers differ from it.
    Any thread may call `tune`. The other methods belong to the receiver's thread, and the sending has one of its own.
    """

    def __init__(self, name: str, address: tuple[str, int]) -> None:
        self._name = name
        self._address = address
        self._lock = threading.Lock()  # guards `_wished` and `_unsent`
        self._wished: _Commands = {}
        self._unsent: set[bytes] = set()  # the commands whose wish `review` has yet to look at
        self._sent: _Commands = {}  # since this connection began
        self._sender: threading.Thread | None = None
        self._frames_to_confirm = 0  # that are left until the headers must show the wish; 0 if nothing is awaited

    def tune(self, tuning: Tuning) -> None:
        """Record a wish. The gain becomes the nearest that the tuner has. A value out of range raises InputError."""
        wished = {}
        if tuning.frequency is not None:
            if not _LOWEST_HZ <= tuning.frequency <= _HIGHEST_HZ:
                raise InputError(f"{self._name} cannot tune to {tuning.frequency:g} Hz. Give 24MHz to 1766MHz.")
            wished[_FREQUENCY] = round(tuning.frequency)
        if tuning.gain is not None:
            if not 0 <= tuning.gain <= _HIGHEST_DB:
                raise InputError(f"{self._name} has no gain of {tuning.gain:g} dB. Give 0 to 49.6.")
            tenths = _TENTHS_IN_A_DB * tuning.gain
            wished[_GAIN] = min(_GAINS_IN_TENTHS, key=lambda step: abs(step - tenths))
        with self._lock:
            self._wished.update(wished)
            self._unsent.update(wished)

    def start_afresh(self) -> None:
        """Take every wish for unsent at a new connection, since Heimdall may have restarted and forgotten it."""
        with self._lock:
            self._unsent = set(self._wished)
            self._sent = {}
            self._frames_to_confirm = 0

    def review(self, header: Header) -> None:
        """Send the wishes that a frame of data does not show, or check that they were met. This never waits.

        It is to be called with the header of each such frame.
        """
        if self._sender and self._sender.is_alive():
            return
        with self._lock:
            wished = dict(self._wished)
            unsent = self._unsent
            self._unsent = set()

        due = {}
        for command in sorted(unsent):
            value = wished[command]
            # Headers lag, so one that agrees proves nothing if something else has been asked for.
            asked_otherwise = command in self._sent and self._sent[command] != value
            if asked_otherwise or not _shows(header, command, value):
                due[command] = value
        if due:
            self._start_sending(due, header.antennas)
        elif self._frames_to_confirm:
            self._frames_to_confirm -= 1
            met = all(_shows(header, command, value) for command, value in wished.items())
            if not met and not self._frames_to_confirm:
                log.warning(f"{self._name} did not take the frequency or gain asked for. Look in Heimdall's logs.")

    def _start_sending(self, commands: _Commands, antennas: int) -> None:
        self._sent.update(commands)
        self._frames_to_confirm = _FRAMES_TO_CONFIRM
        self._sender = threading.Thread(target=self._send, args=(commands, antennas), name="tuner", daemon=True)
        self._sender.start()

    def _send(self, commands: _Commands, antennas: int) -> None:
        """Send the commands on a connection of their own, and wait for each one's reply. A failure is only logged."""
        try:
            with (
                socket.create_connection(self._address, _REPLY_SECONDS) as connection,
                connection.makefile("rb") as replies,
            ):
                for command, value in commands.items():
                    connection.sendall(_message(command, _arguments(command, value, antennas)))
                    if not replies.read(_MESSAGE_BYTES).startswith(_FINISHED):
                        raise ConnectionError("it did not answer as Heimdall does")
                connection.sendall(_message(_EXIT))
        except (OSError, OverflowError) as error:  # the second is for a port past 65535
            self._frames_to_confirm = 0
            _, port = self._address
            cause = getattr(error, "strerror", None) or error
            log.warning(
                f"Cannot tune {self._name} on its control port, {port}: {cause}. Sensing goes on as it is tuned now."
            )


def _shows(header: Header, command: bytes, value: int) -> bool:
    """Say whether a frame was taken with the command's value in force."""
    if command == _FREQUENCY:
        return header.tuning.frequency == value
    return round(_TENTHS_IN_A_DB * (header.tuning.gain or 0)) == value


def _arguments(command: bytes, value: int, antennas: int) -> bytes:
    if command == _FREQUENCY:
        return struct.pack("<Q", value)
    return struct.pack("<I", value) * antennas


def _message(command: bytes, arguments: bytes = b"") -> bytes:
    return (command + arguments).ljust(_MESSAGE_BYTES, b"\0")
