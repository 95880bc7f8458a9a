"""Sets a board up, reads back what it really did, and watches that it stays so."""

import errno
import re

from streamsense.blocks import Tuning
from streamsense.errors import InputError, ReceiverError
from streamsense.settings import suggest
from streamsense_hardware.iio.description import MAX_ANTENNAS, Description
from streamsense_hardware.iio.link import Link, LinkError, Refusal, Waiting
from streamsense_hardware.iio.request import BANDWIDTHS, FREQUENCIES, GAINS, LOWEST_PLAIN_RATE, RATES, Range, Request

_STATUS_REGISTER = "0x80000088"  # of the sample device
_OVERFLOW_BIT = 0x4  # which stays set until it is written

# The largest differences from what was set that are taken for the board's rounding.
_HERTZ_TOLERANCE = 100.0
_GAIN_TOLERANCE = 1.0

_DECIMAL = r"-?\d{1,12}(?:\.\d{1,12})?"
_QUANTITY = re.compile(rf"({_DECIMAL})(?: dB)?")
_RANGE = re.compile(rf"\[({_DECIMAL}) {_DECIMAL} ({_DECIMAL})\]")  # low, step and high
_REGISTER = re.compile(r"0x[0-9a-fA-F]{1,8}")

_SECOND_RECEIVER = (
    "To turn the second on, on a Pluto of rev. C or later, log in to it and run: fw_setenv attr_name compatible; "
    "fw_setenv attr_val ad9361; fw_setenv compatible ad9361; fw_setenv mode 2r2t; reboot"
)


class Board:
    """A board's settings, reached through a connection that carries no samples. It belongs to the receiver's thread.

    streams: the receivers that are used, one for each antenna.
    tuning:  what the board says that it has, once `set_up` is done.
    """

    def __init__(self, link: Link, description: Description, request: Request) -> None:
        self._link = link
        self._has = description.attributes
        self._request = request
        self._name = request.name
        self.streams = _choose_streams(description, request)
        self.tuning = Tuning()
        self._applied = Tuning()  # the wish that `tuning` came from
        self._expected: dict[str, str] = {}  # the value of each attribute that is watched

        chip = description.settings
        self._frequency = f"{chip} OUTPUT altvoltage0 frequency"
        self._rate = f"{chip} INPUT voltage0 sampling_frequency"
        self._bandwidth = f"{chip} INPUT voltage0 rf_bandwidth"
        self._port = f"{chip} INPUT voltage0 rf_port_select"
        self._modes = [f"{chip} INPUT voltage{stream} gain_control_mode" for stream in self.streams]
        self._gains = [f"{chip} INPUT voltage{stream} hardwaregain" for stream in self.streams]
        self._delivered_rate = f"{description.samples} INPUT voltage0 sampling_frequency"  # after the FPGA's decimator
        self._register = f"{description.samples} DEBUG direct_reg_access"
        # With any other value than these, the samples are not of the air. The first is the usual one.
        self._listening = {
            f"{chip} ensm_mode": ("fdd", "rx"),
            f"{chip} OUTPUT altvoltage0 powerdown": ("0",),
            f"{chip} DEBUG loopback": ("0",),
        }
        optional = [self._port, self._delivered_rate, *self._listening]
        self._watched = [self._frequency, self._rate, self._bandwidth, *self._modes, *self._gains]
        self._watched += [attribute for attribute in optional if attribute in self._has]

    @property
    def is_as_wished(self) -> bool:
        return self._request.wish == self._applied

    def set_up(self) -> Waiting[None]:
        """Apply all the settings. Raise InputError for one that this board cannot have."""
        request = self._request
        if self._register not in self._has:
            raise ReceiverError(
                f"{self._name} does not show its overflow register, so lost samples would go unseen. On the board, "
                "run `mount -t debugfs none /sys/kernel/debug`, and start iiod again as root."
            )
        request.limit_frequencies((yield from self._range(self._frequency, FREQUENCIES)))
        yield from self._set_rate()
        request.check("bandwidth", request.bandwidth, (yield from self._range(self._bandwidth, BANDWIDTHS)))
        yield from self._link.write(self._bandwidth, round(request.bandwidth))
        yield from self._set_port()
        for mode in self._modes:
            yield from self._link.write(mode, "manual")  # in any other mode, a gain is refused

        self._expected = yield from self._read_watched()
        self._check_set_up()
        # A frequency that is left to the board is kept from here on, also if the board restarts.
        request.replace_frequency(None, _quantity(self._expected[self._frequency]))
        yield from self.retune()

    def retune(self) -> Waiting[None]:
        """Apply the frequency and the gain that are wished for. A frequency that is refused leaves the old in force."""
        wish = self._request.wish
        frequency = wish.frequency or 0.0
        try:
            yield from self._link.write(self._frequency, round(frequency))
        except Refusal as refusal:
            if refusal.errno != errno.EINVAL or frequency == self._applied.frequency:
                raise
            if self._applied.frequency is None:
                raise InputError(f"{self._name} refuses a frequency of {frequency:.12g}. Give another.") from None
            self._request.warn(f"{self._name} refuses a frequency of {frequency:.12g}, and keeps the old one.")
            self._request.replace_frequency(frequency, self._applied.frequency)
            yield from self.retune()
            return
        gain = yield from self._set_gain(wish.gain or 0.0)  # after the frequency, since each band has its own gains

        found = yield from self._read_watched()
        self._confirm(found, self._frequency, frequency, _HERTZ_TOLERANCE)
        for attribute in self._gains:
            self._confirm(found, attribute, gain, _GAIN_TOLERANCE)
        for attribute in (self._frequency, *self._gains):
            self._expected[attribute] = found[attribute]
        self._compare(found)
        self._applied = wish
        self.tuning = Tuning(
            rate=_quantity(found[self._rate]),
            frequency=_quantity(found[self._frequency]),
            gain=_quantity(found[self._gains[0]]),
        )

    def poll(self) -> Waiting[bool]:
        """Say whether the board has lost samples since `clear_overflow`. It does not tell where, or how many.

        Raise ReceiverError if a setting is no longer as we left it.
        """
        yield from self._link.write(self._register, _STATUS_REGISTER)  # each time, as all clients share the address
        status, *values = yield from self._link.read(self._register, *self._watched)
        self._compare(dict(zip(self._watched, values, strict=True)))
        if not _REGISTER.fullmatch(status):
            raise LinkError(f"it gives {status[:40]!r} for a register")
        return bool(int(status, 16) & _OVERFLOW_BIT)

    def clear_overflow(self) -> Waiting[None]:
        yield from self._link.write(self._register, f"{_STATUS_REGISTER} {_OVERFLOW_BIT:#x}")

    def _set_rate(self) -> Waiting[None]:
        rate = self._request.rate
        allowed = yield from self._range(self._rate, RATES)
        if rate < min(allowed.low, LOWEST_PLAIN_RATE):
            raise self._needs_filter()
        self._request.check("rate", rate, allowed)
        try:
            yield from self._link.write(self._rate, round(rate))
        except Refusal as refusal:
            if refusal.errno != errno.EINVAL:
                raise
            if rate < LOWEST_PLAIN_RATE:
                raise self._needs_filter() from None
            raise InputError(f"{self._name} refuses a rate of {rate:.12g}. Give another, such as 2.1M.") from None
        if self._delivered_rate in self._has:
            achieved, delivered = yield from self._link.read(self._rate, self._delivered_rate)
            if delivered != achieved:  # an earlier program has left the FPGA's decimator on
                yield from self._link.write(self._delivered_rate, round(_quantity(achieved)))

    def _needs_filter(self) -> InputError:
        return InputError(
            f"{self._name} cannot have a rate of {self._request.rate:.12g}: under {LOWEST_PLAIN_RATE} the chip needs "
            "a FIR filter that decimates enough, and none is loaded. Give --rate 2.1M or more."
        )

    def _set_port(self) -> Waiting[None]:
        wanted = self._request.settings.port
        if wanted is None:
            return
        known = []
        if f"{self._port}_available" in self._has:
            (listed,) = yield from self._link.read(f"{self._port}_available")
            known = re.findall(r"\w+", listed)
        if wanted.upper() not in known:
            cure = suggest(wanted, known) if known else "It offers no choice: leave that out."
            raise InputError(f"{self._name} has no --port {wanted[:80]!r}. {cure}")
        try:
            yield from self._link.write(self._port, wanted.upper())
        except Refusal:
            raise InputError(f"{self._name} does not let its port be set to {wanted}. Leave out --port.") from None

    def _set_gain(self, wished: float) -> Waiting[int]:
        """Give every antenna the nearest gain that the band has, which is a whole number of dB, and return that."""
        allowed = yield from self._range(self._gains[0], GAINS)
        gain = round(allowed.nearest(wished))
        if gain != wished:
            self._request.warn(
                f"{self._name} has gains of {allowed.low:g} to {allowed.high:g} dB in this band, in whole steps. "
                f"It is set to {gain}, not the {wished:g} asked for."
            )
        for attribute in self._gains:
            yield from self._link.write(attribute, gain)
        return gain

    def _range(self, attribute: str, widest: Range) -> Waiting[Range]:
        """Give the values that the board allows an attribute. Old firmware does not say, and then it is `widest`."""
        if f"{attribute}_available" not in self._has:
            return widest
        (text,) = yield from self._link.read(f"{attribute}_available")
        match = _RANGE.fullmatch(text)
        if not match:
            raise LinkError(f"it gives {text[:40]!r} for a range")
        return Range(float(match[1]), float(match[2]))

    def _read_watched(self) -> Waiting[dict[str, str]]:
        values = yield from self._link.read(*self._watched)
        return dict(zip(self._watched, values, strict=True))

    def _check_set_up(self) -> None:
        """Raise ReceiverError unless the board listens to the air, at the rate and in the gain mode that were set."""
        found = self._expected
        for attribute in (self._rate, self._delivered_rate):
            if attribute in found:
                self._confirm(found, attribute, self._request.rate, _HERTZ_TOLERANCE)
        for mode in self._modes:
            if found[mode] != "manual":
                raise self._changed(mode, "manual", found[mode])
        for attribute, good in self._listening.items():
            if attribute in found and found[attribute] not in good:
                raise ReceiverError(
                    f"{self._name} is not listening: its {attribute.split()[-1]} is {found[attribute][:40]!r}. "
                    f"Set that to {good[0]}, or restart the board."
                )

    def _confirm(self, found: dict[str, str], attribute: str, wanted: float, tolerance: float) -> None:
        if abs(_quantity(found[attribute]) - wanted) > tolerance:
            raise self._changed(attribute, f"{wanted:.12g}", found[attribute])

    def _compare(self, found: dict[str, str]) -> None:
        for attribute, expected in self._expected.items():
            if found[attribute] != expected:
                raise self._changed(attribute, expected, found[attribute])

    def _changed(self, attribute: str, expected: str, found: str) -> ReceiverError:
        return ReceiverError(
            f"The {attribute.split()[-1]} of {self._name} is {found[:40]!r}, and should be {expected[:40]!r}. "
            "Stop any other program that uses the board."
        )


def _choose_streams(description: Description, request: Request) -> tuple[int, ...]:
    """Give the receivers that were asked for, or all that are on."""
    if request.streams:
        if max(request.streams) >= description.antennas:
            raise InputError(f"{request.name} has only one receiver on. {_SECOND_RECEIVER}")
        return request.streams
    if description.antennas < MAX_ANTENNAS:
        request.warn(f"{request.name} has only one receiver on, so it gives one antenna. {_SECOND_RECEIVER}")
    return tuple(range(description.antennas))


def _quantity(text: str) -> float:
    """Read a value such as `2400000000` or `71.000000 dB`."""
    match = _QUANTITY.fullmatch(text)
    if not match:
        raise LinkError(f"it gives {text[:40]!r} for a number")
    return float(match[1])
