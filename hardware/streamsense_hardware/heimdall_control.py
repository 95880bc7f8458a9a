"""Asks Heimdall for a frequency and a gain on its control port, without holding up the samples."""

import logging
import socket
import struct
import threading

from streamsense.blocks import Tuning
from streamsense.errors import InputError
from streamsense.recordings.heimdall_header import Header

log = logging.getLogger(__name__)

# The R820T tuner's range in Hz, and its gains in tenths of a dB. Heimdall takes no other gain.
_LOWEST, _HIGHEST = 24e6, 1766e6
_GAINS = (
    0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254,
    280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496,
)  # fmt: skip
_MESSAGE_BYTES = 128
_REPLY_SECONDS = 30.0  # it answers only between calibrations
_FRAMES_TO_CONFIRM = 10


class Control:
    """`tune` records a wish, and `review` sends it: once, and again on each new connection whose headers differ."""

    def __init__(self, name: str, address: tuple[str, int]) -> None:
        self._name, self._address, self._lock = name, address, threading.Lock()
        self._wish: dict[bytes, int] = {}  # by command, in Heimdall's units
        self._unsent: set[bytes] = set()
        self._sent: dict[bytes, int] = {}
        self._sender: threading.Thread | None = None
        self._countdown = 0  # frames until the headers must show the wish

    def tune(self, tuning: Tuning) -> None:
        """From any thread. The gain becomes the nearest that the tuner has; InputError if either is out of range."""
        wish = {}
        if tuning.frequency is not None:
            if not _LOWEST <= tuning.frequency <= _HIGHEST:
                raise InputError(f"{self._name} cannot tune to {tuning.frequency:g} Hz. Give 24MHz to 1766MHz.")
            wish[b"FREQ"] = round(tuning.frequency)
        if (gain := tuning.gain) is not None:
            if not 0 <= gain <= 50:
                raise InputError(f"{self._name} has no gain of {gain:g} dB. Give 0 to 49.6.")
            wish[b"GAIN"] = min(_GAINS, key=lambda step: abs(step - 10 * gain))
        with self._lock:
            self._wish |= wish
            self._unsent |= wish.keys()

    def start_afresh(self) -> None:
        """Heimdall may have restarted, and forgotten."""
        with self._lock:
            self._unsent, self._sent, self._countdown = set(self._wish), {}, 0

    def review(self, header: Header) -> None:
        """To be called with the header of each frame of data. Never waits."""
        if self._sender and self._sender.is_alive():
            return
        shown = {b"FREQ": header.tuning.frequency, b"GAIN": round(10 * (header.tuning.gain or 0))}
        with self._lock:
            wish, unsent, self._unsent = dict(self._wish), self._unsent, set()
        # Headers lag, so one that agrees proves nothing if something else has been asked for.
        due = {
            key: wish[key] for key in sorted(unsent) if not wish[key] == shown[key] == self._sent.get(key, wish[key])
        }
        if due:
            self._sent |= due
            self._countdown = _FRAMES_TO_CONFIRM
            self._sender = threading.Thread(target=self._send, args=(due, header.antennas), name="tuner", daemon=True)
            self._sender.start()
        elif self._countdown:
            self._countdown -= 1
            if not self._countdown and any(shown[key] != value for key, value in wish.items()):
                log.warning(f"{self._name} did not take the frequency or gain asked for. Look in Heimdall's logs.")

    def _send(self, commands: dict[bytes, int], antennas: int) -> None:
        try:
            with (
                socket.create_connection(self._address, _REPLY_SECONDS) as connection,
                connection.makefile("rb") as replies,
            ):
                for command, value in commands.items():
                    arguments = struct.pack("<Q", value) if command == b"FREQ" else struct.pack("<I", value) * antennas
                    connection.sendall((command + arguments).ljust(_MESSAGE_BYTES, b"\0"))
                    if not replies.read(_MESSAGE_BYTES).startswith(b"FNSD"):
                        raise ConnectionError("it did not answer as Heimdall does")
                connection.sendall(b"EXIT".ljust(_MESSAGE_BYTES, b"\0"))
        except (OSError, OverflowError) as error:
            self._countdown = 0
            log.warning(
                f"Cannot tune {self._name} on its control port, {self._address[1]}: "
                f"{getattr(error, 'strerror', None) or error}. Sensing goes on as it is tuned now."
            )
