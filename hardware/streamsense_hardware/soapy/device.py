"""Opens a device, sets it up as asked, and reads back what it really did."""

import contextlib
import math
from collections.abc import Iterator
from ctypes import byref, c_double
from dataclasses import replace

from streamsense.blocks import Tuning
from streamsense.errors import InputError, ReceiverError
from streamsense.settings import MAX_SOURCE_ANTENNAS, MIN_ANTENNAS, flag, suggest
from streamsense_hardware.soapy.binding import RX, DriverError, Library, kwargs
from streamsense_hardware.soapy.request import FORMATS, Request

# Each quantity's name in SoapySDR, its unit, and the largest difference that is taken for none.
_QUANTITIES = {
    "rate": ("SampleRate", "S/s", 0.5),
    "bandwidth": ("Bandwidth", "Hz", 1.0),
    "frequency": ("Frequency", "Hz", 1.0),
    "gain": ("Gain", "dB", 0.01),
}


class Device:
    """An open device. `tuning` is as read back, once after each setting."""

    def __init__(self, library: Library, handle: int, request: Request) -> None:
        self.library, self.handle, self.request = library, handle, request
        self.driver = library.text("getDriverKey", handle).lower()
        self.streams = self._choose_streams()
        settings = request.settings
        # In this order, since each can change what the next may be.
        self._select("clock_source", "listClockSources", "setClockSource")
        self._select("time_source", "listTimeSources", "setTimeSource")
        for stream in self.streams:
            self._select("port", "listAntennas", "setAntenna", RX, stream)
        rate = self._establish("rate", settings.rate)
        if rate is None or rate <= 0:
            raise InputError(f"{request.name} has no sample rate of its own. Give one, such as --rate 2M.")
        frequency = self._establish("frequency", request.accepted["frequency"])
        if settings.bandwidth is not None:
            self._establish("bandwidth", settings.bandwidth)
        self.tuning = Tuning(rate, frequency, self._establish("gain", request.accepted["gain"]))
        self.retune()

    def time(self) -> int | None:
        """The device's clock in nanoseconds, if it has one."""
        with contextlib.suppress(DriverError):
            if self.library.call("hasHardwareTime", self.handle, b""):
                return self.library.call("getHardwareTime", self.handle, b"")
        return None

    def format(self) -> str:
        """The one asked for, or the native one, or the best on offer if that is packed."""
        where, wanted = (self.handle, RX, self.streams[0]), self.request.format
        native = self.library.text("getNativeStreamFormat", *where, byref(c_double()))
        offered = self.library.names("getStreamFormats", *where) or [native]
        for name in [wanted] if wanted else [native, *FORMATS]:
            if name in FORMATS and name in offered:
                return name
        raise InputError(
            f"{self.request.name} gives its samples as {', '.join(offered).lower()}. "
            + ("Leave out --datatype." if wanted else "None of these can be read: use another driver.")
        )

    def retune(self) -> None:
        """Apply the wishes that wait. A value that is refused leaves the old one in force."""
        request = self.request
        wishes = request.take_wishes()
        try:
            for name, value in wishes.items():
                try:
                    achieved = self._set(name, value)
                    request.accepted[name] = value
                except DriverError as refusal:
                    before = request.accepted[name]  # some antennas may have moved
                    achieved = self._set(name, getattr(self.tuning, name) if before is None else before)
                    request.warn(f"{request.name} refuses a {name} of {value:.12g} ({refusal}), and keeps the old one.")
                self.tuning = replace(self.tuning, **{name: achieved})  # type: ignore[arg-type]
        except DriverError:
            request.put_back(wishes)  # it is the device that has gone: they hold for the next connection
            raise

    def _choose_streams(self) -> tuple[int, ...]:
        name, settings = self.request.name, self.request.settings
        count = min(self.library.call("getNumChannels", self.handle, RX), MAX_SOURCE_ANTENNAS)
        if count < MIN_ANTENNAS or self.driver == "sdrplay":  # an RSPduo's two streams have no times to align them by
            raise InputError(
                f"{name} cannot receive from two antennas in step, and the test works by comparing antennas. "
                "Use a receiver with at least two coherent ones."
            )
        streams = settings.streams or tuple(range(settings.antennas or count))
        if max(streams) >= count:
            option = "--streams" if settings.streams else "--antennas"
            raise InputError(f"{name} has {count} receive streams, 0 to {count - 1}. Change {option} to fit.")
        if self.driver == "bladerf" and streams != (0, 1):
            raise InputError("A bladeRF opens its streams only as 0,1. Leave out --streams.")
        return streams

    def _select(self, setting: str, lister: str, setter: str, *where: int) -> None:
        if (wanted := getattr(self.request.settings, setting)) is None:
            return
        known = self.library.names(lister, self.handle, *where)
        matches = [name for name in known if name.lower() == wanted.lower()]
        if not matches:
            cure = suggest(wanted, known) if known else "It offers no choice: leave that out."
            raise InputError(f"{self.request.name} has no {flag(setting)} {wanted[:80]!r}. {cure}")
        self.library.call(setter, self.handle, *where, (wanted if wanted in known else matches[0]).encode())

    def _establish(self, name: str, value: float | None) -> float | None:
        """As `_set`, telling a value that can never be met from a fault."""
        try:
            return self._set(name, value)
        except DriverError as refusal:
            quantity, unit, _ = _QUANTITIES[name]
            if value is None:
                raise
            ranges = self.library.ranges(f"get{quantity}Range", self.handle, RX, self.streams[0])
            if not ranges or any(low <= value <= high for low, high in ranges):
                raise DriverError(f"{flag(name)} {value:.12g}: {refusal}") from None
            spans = ", ".join(f"{low:.12g}" + f" to {high:.12g}" * (high > low) for low, high in ranges[:20])
            raise InputError(f"{self.request.name} refuses {flag(name)} {value:.12g}. Give {spans} {unit}.") from None

    def _set(self, name: str, value: float | None) -> float | None:
        """On every antenna, unless `value` is None. Returns what the device then has, if it says."""
        (quantity, unit, tolerance), call, request = _QUANTITIES[name], self.library.call, self.request
        if value is not None and not math.isfinite(value):
            raise DriverError("not a number")
        for stream in self.streams if value is not None else ():
            if name == "gain" and call("hasGainMode", self.handle, RX, stream):
                call("setGainMode", self.handle, RX, stream, False)
            call("set" + quantity, self.handle, RX, stream, value, *([kwargs({})] if name == "frequency" else []))
        got = [call("get" + quantity, self.handle, RX, stream) for stream in self.streams]
        if not all(map(math.isfinite, got)):
            return None
        if max(got) - min(got) > tolerance:
            uneven = f"antennas differ in {name}, from {min(got):.12g} to {max(got):.12g} {unit}"
            if name in ("rate", "frequency"):  # they would share no signal, and every window would read as idle
                if value is None:
                    raise InputError(f"On {request.name} the {uneven}. Set them all with {flag(name)}.")
                raise DriverError(f"its {uneven}")
            request.warn(f"On {request.name} the {uneven}. The first is reported.")
        if value is not None and abs(got[0] - value) > tolerance:
            request.warn(f"{request.name} set its {name} to {got[0]:.12g} {unit}, not the {value:.12g} asked for.")
        return got[0]


@contextlib.contextmanager
def opened(library: Library, request: Request) -> Iterator[Device]:
    """Whatever the driver throws, here or inside the `with`, becomes a ReceiverError."""
    try:
        if not (handle := library.call("make", kwargs(request.device_arguments))):
            raise DriverError("no device")
    except DriverError as fault:
        raise ReceiverError(
            f"{request.name} cannot be opened ({fault}). Check that it is attached and free, and that its SoapySDR "
            "module is installed: `streamsense devices` should list it."
        ) from None
    try:
        yield Device(library, handle, request)
    except DriverError as fault:
        raise ReceiverError(f"{request.name} has failed ({fault}). Check its cable and power.") from None
    finally:
        library.raw["unmake"](handle)
