"""Opens a device, sets it up as asked, and reads back what it really did."""

import contextlib
import math
from collections.abc import Iterator
from ctypes import byref, c_double
from dataclasses import replace
from typing import NamedTuple

from streamsense.blocks import Tuning
from streamsense.errors import InputError, ReceiverError
from streamsense.settings import MAX_SOURCE_ANTENNAS, flag, suggest
from streamsense_hardware.soapy import models
from streamsense_hardware.soapy.abi import RX
from streamsense_hardware.soapy.binding import DriverError, Library, to_kwargs
from streamsense_hardware.soapy.request import FORMATS, Request

_MAX_RANGES_SHOWN = 20  # in an error
_MAIN_CLOCK = b""  # SoapySDR's name for a device's usual clock
_USUAL_GAIN = 0.6  # of a device's range, for one antenna whose gain must be fixed and was not given
_LIME_LOWEST_OSCILLATOR = 30e6  # Hz; a Lime reaches lower frequencies with its digital mixers


class _Quantity(NamedTuple):
    """A number that is set on every antenna."""

    name: str  # of our setting
    soapy_name: str  # after "set" or "get" in the names of SoapySDR's functions
    unit: str
    tolerance: float  # the largest difference that is taken for none
    must_agree: bool = False  # antennas that differ in it share no signal, so every window would read as idle


_RATE = _Quantity("rate", "SampleRate", "S/s", tolerance=0.5, must_agree=True)
_FREQUENCY = _Quantity("frequency", "Frequency", "Hz", tolerance=1.0, must_agree=True)
_BANDWIDTH = _Quantity("bandwidth", "Bandwidth", "Hz", tolerance=1.0)
_GAIN = _Quantity("gain", "Gain", "dB", tolerance=0.01)
_TUNABLE = {"frequency": _FREQUENCY, "gain": _GAIN}


class Device:
    """An open device that is set up as the request asks. It belongs to the receiver's thread.

    Call `finish_setting_up` once its stream is set up.

    model:   what kind of receiver it is.
    streams: the device's receive streams that are used, one for each antenna.
    tuning:  what the device says that it has. It is read back once after each setting.
    """

    def __init__(self, library: Library, handle: int, request: Request) -> None:
        self.library = library
        self.handle = handle
        self.request = request
        self.model = models.identify(library, handle, request)
        self.streams = self._choose_streams()
        models.check_rate(self.model, request, len(self.streams))
        models.check_frequency(self.model, request)
        if self.model.driver == "bladerf" and len(self.streams) > 1:
            models.warn_of_bad_fpga(library, handle, request)
        self._has_stream = False
        self._fix_gain_of_one_antenna()
        self.tuning = self._set_up()

    def finish_setting_up(self) -> None:
        """Apply every setting again, since setting up a stream resets a B210's filter and an XTRX's port.

        Reading back would not show that, as their drivers answer from memory.
        """
        self._has_stream = True
        self.tuning = self._set_up()
        self.retune()
        self._warn_of_automatic_gain()

    def time(self) -> int | None:
        """Read the device's clock, in nanoseconds. Give None if it has no clock, or one that only counts snapshots."""
        if self.model.habits.counts_time:
            return None
        with contextlib.suppress(DriverError):
            if self.library.call("hasHardwareTime", self.handle, _MAIN_CLOCK):
                return self.library.call("getHardwareTime", self.handle, _MAIN_CLOCK)
        return None

    def choose_format(self) -> str:
        """Give the sample format that was asked for, or else the native one, or the best on offer if that is packed."""
        first_stream = (self.handle, RX, self.streams[0])
        full_scale = c_double()
        native = self.library.text("getNativeStreamFormat", *first_stream, byref(full_scale))
        offered = self.library.names("getStreamFormats", *first_stream) or [native]
        if self.request.format:
            candidates = [self.request.format]
            cure = "Leave out --datatype."
        else:
            candidates = [native, *FORMATS]
            cure = "None of these can be read: use another driver."
        for name in candidates:
            if name in FORMATS and name in offered:
                return name
        raise InputError(f"{self.request.name} gives its samples as {', '.join(offered).lower()}. {cure}")

    def retune(self) -> None:
        """Apply the wishes that wait. A value that is refused leaves the old one in force."""
        wishes = self.request.take_wishes()
        try:
            for name, value in wishes.items():
                achieved = self._try_wish(_TUNABLE[name], value)
                self.tuning = replace(self.tuning, **{name: achieved})  # type: ignore[arg-type]
            if "gain" in wishes:
                self.tuning = replace(self.tuning, automatic_gain=self._reports_automatic_gain())
        except DriverError:
            self.request.put_back(wishes)  # it is the device that has gone: they hold for the next connection
            raise

    def _try_wish(self, quantity: _Quantity, value: float) -> float | None:
        """Set a new value, or the old one again if the new one is refused. Give what the device then has."""
        request = self.request
        name = quantity.name
        try:
            achieved = self._set(quantity, value)
        except DriverError as refusal:
            old = request.accepted[name]
            if old is None:
                old = getattr(self.tuning, name)
            achieved = self._set(quantity, old)  # some antennas may have moved
            request.warn(f"{request.name} refuses a {name} of {value:.12g} ({refusal}), and keeps the old one.")
        else:
            request.accepted[name] = value
        return achieved

    def _choose_streams(self) -> tuple[int, ...]:
        """Give the receive streams that the settings ask for, or all that can be in step. Raise InputError if none."""
        settings = self.request.settings
        count = min(self.library.call("getNumChannels", self.handle, RX), MAX_SOURCE_ANTENNAS)
        if not count:
            raise InputError(f"{self.request.name} cannot receive. Choose another from `streamsense devices`.")
        in_step = 1 if self.model.habits.one_antenna else count
        streams = settings.streams or tuple(range(settings.antennas or in_step))
        models.check_streams(self.model, self.request, streams, count)
        models.warn_of_unused_antenna(self.model, self.request, count)
        return streams

    def _fix_gain_of_one_antenna(self) -> None:
        """Choose a gain if one antenna is in use and the device may otherwise set its own.

        One antenna finds a wide signal by its level alone, so under automatic gain that would read as idle.
        """
        request = self.request
        in_use = request.settings.use_antennas or self.streams
        if len(in_use) > 1 or request.accepted["gain"] is not None:
            return
        if not self.model.habits.hides_gain and not self._reports_automatic_gain():
            return
        ((low, high),) = self._ranges(_GAIN)
        if not (math.isfinite(high - low) and high > low):
            raise InputError(f"{request.name} may set its own gain, which hides signals from one antenna. Give --gain.")
        gain = float(round(low + _USUAL_GAIN * (high - low)))
        request.accepted["gain"] = gain
        request.warn(
            f"{request.name} is set to a gain of {gain:g} dB, since one antenna needs a fixed gain. "
            f"Choose your own with --gain, from {_range_text(low, high)}."
        )

    def _ranges(self, quantity: _Quantity) -> list[tuple[float, float]]:
        """Give the lowest and the highest value of each range in which the device can have a quantity."""
        ranges = self.library.ranges(f"get{quantity.soapy_name}Range", self.handle, RX, self.streams[0])
        if ranges and quantity is _RATE and self.model.habits.any_rate:
            return [(min(low for low, _ in ranges), max(high for _, high in ranges))]
        return ranges

    def _is_beyond(self, quantity: _Quantity, value: float) -> bool:
        """Say whether the device has ranges for a quantity, and the value is in none of them."""
        ranges = self._ranges(quantity)
        return bool(ranges) and not any(low <= value <= high for low, high in ranges)

    def _turned(self, quantity: _Quantity, value: float) -> float:
        """Turn our value into the driver's, or back. They differ where the driver's gain is a reduction."""
        if quantity is not _GAIN or not self.model.reduces_gain:
            return value
        ((low, high),) = self._ranges(_GAIN)
        return low + high - value

    def _set_up(self) -> Tuning:
        """Apply the settings and give the tuning. Their order matters, since each can change what the next may be."""
        request = self.request
        settings = request.settings
        self._select("clock_source", "ClockSource")
        self._select("time_source", "TimeSource")
        for stream in self.streams:
            self._select("port", "Antenna", RX, stream)
        rate = self._set_or_explain(_RATE, settings.rate)
        if rate is None or rate <= 0:
            raise InputError(f"{request.name} has no sample rate of its own. Give one, such as --rate 2M.")
        frequency = self._set_or_explain(_FREQUENCY, request.accepted["frequency"])
        if settings.bandwidth is not None:
            self._set_or_explain(_BANDWIDTH, settings.bandwidth)
        gain = self._set_or_explain(_GAIN, request.accepted["gain"])
        return Tuning(rate, frequency, gain, automatic_gain=self._reports_automatic_gain())

    def _reports_automatic_gain(self) -> bool:
        """Say whether the driver reports automatic gain on any antenna. One that cannot tell is taken to have none.

        `hasGainMode` is not asked, since a bladeRF's driver answers it by switching the mode on and back.
        """
        for stream in self.streams:
            with contextlib.suppress(DriverError):
                if self.library.call("getGainMode", self.handle, RX, stream):
                    return True
        return False

    def _warn_of_automatic_gain(self) -> None:
        request = self.request
        cure = "Give --gain, such as --gain 40, to fix the gain."
        if self.tuning.automatic_gain:
            request.warn(
                f"{request.name} has automatic gain on, so the level guard is left out, and a signal that the antennas "
                f"do not share can read as idle. {cure}"
            )
        elif self.model.driver == "bladerf" and request.accepted["gain"] is None:
            request.warn(
                f"{request.name} may have automatic gain on: a bladeRF 2.0 starts so, and its driver does not report "
                f"it. The level guard cannot tell a change of gain from a signal. {cure}"
            )

    def _select(self, setting: str, soapy_name: str, *where: int) -> None:
        """Apply a setting that names one of the device's choices, in any letter case, if the user has given it.

        soapy_name: after "list", "set" or "get" in the names of SoapySDR's functions.
        where:      the direction and the stream, for a choice that each stream has.
        """
        wanted = getattr(self.request.settings, setting)
        if wanted is None:
            return
        known = self.library.names(f"list{soapy_name}s", self.handle, *where)
        matches = [name for name in known if name.lower() == wanted.lower()]
        if not matches:
            cure = suggest(wanted, known) if known else "It offers no choice: leave that out."
            raise InputError(f"{self.request.name} has no {flag(setting)} {wanted[:80]!r}. {cure}")
        chosen = wanted if wanted in known else matches[0]
        self.library.call("set" + soapy_name, self.handle, *where, chosen.encode())
        with contextlib.suppress(DriverError):  # not every driver can tell
            achieved = self.library.text("get" + soapy_name, self.handle, *where)
            if achieved and achieved.lower() != chosen.lower():
                self._warn_of_setting(
                    f"{self.request.name} has {flag(setting)} {achieved}, not the {chosen} asked for."
                )

    def _warn_of_setting(self, text: str) -> None:
        """Warn of what a setting came to, unless it is still to be applied again."""
        if self._has_stream:
            self.request.warn(text)

    def _set_or_explain(self, quantity: _Quantity, value: float | None) -> float | None:
        """Set a quantity while connecting, and give what the device then has.

        A value outside the device's ranges can never be met, and raises InputError. Any other refusal is a fault of
        the device, and raises DriverError.
        """
        try:
            return self._set(quantity, value)
        except DriverError as refusal:
            if value is None:
                raise
            asked = f"{flag(quantity.name)} {value:.12g}"
            if not self._is_beyond(quantity, value):
                raise DriverError(f"{asked}: {refusal}") from None
            allowed = ", ".join(_range_text(low, high) for low, high in self._ranges(quantity)[:_MAX_RANGES_SHOWN])
            raise InputError(f"{self.request.name} refuses {asked}. Give {allowed} {quantity.unit}.") from None

    def _set(self, quantity: _Quantity, value: float | None) -> float | None:
        """Set a quantity on every antenna, unless `value` is None. Give what the device then has, if it says."""
        if value is not None:
            if not math.isfinite(value):
                raise DriverError("not a number")
            if self.model.habits.unchecked and quantity is not _BANDWIDTH and self._is_beyond(quantity, value):
                raise DriverError("out of range")
            if quantity is _FREQUENCY and self.model.is_lime:
                self._tune_lime(value)
            else:
                for stream in self.streams:
                    self._set_on_stream(quantity, self._turned(quantity, value), stream)

        readings = [self.library.call("get" + quantity.soapy_name, self.handle, RX, stream) for stream in self.streams]
        if not all(map(math.isfinite, readings)):
            return None
        self._check_agreement(quantity, readings, was_set=value is not None)
        achieved = self._turned(quantity, readings[0])
        if value is not None and abs(achieved - value) > quantity.tolerance:
            self._warn_of_setting(
                f"{self.request.name} set its {quantity.name} to {achieved:.12g} {quantity.unit}, "
                f"not the {value:.12g} asked for."
            )
        return achieved

    def _tune_lime(self, frequency: float) -> None:
        """Tune a Lime's antennas, which share one oscillator.

        Tuned one by one, they differ for a moment. Its driver bridges a small difference with both digital mixers, and
        then leaves the first one on, though it reports the antennas as equal. So the parts are set by name.
        """
        if frequency < _LIME_LOWEST_OSCILLATOR:
            # Here each call sets its own antenna's mixer. In the second round none disturbs the other's.
            for stream in 2 * self.streams:
                self._set_on_stream(_FREQUENCY, frequency, stream)
            return
        for stream in self.streams:
            for part, value in (b"RF", frequency), (b"BB", 0.0):
                self.library.call("setFrequencyComponent", self.handle, RX, stream, part, value, to_kwargs({}))

    def _set_on_stream(self, quantity: _Quantity, value: float, stream: int) -> None:
        call = self.library.call
        where = (self.handle, RX, stream)
        if quantity is _GAIN and call("hasGainMode", *where):
            call("setGainMode", *where, False)  # which turns automatic gain control off
        if quantity is _FREQUENCY:
            call("setFrequency", *where, value, to_kwargs({}))
        else:
            call("set" + quantity.soapy_name, *where, value)

    def _check_agreement(self, quantity: _Quantity, readings: list[float], was_set: bool) -> None:
        """Raise an error, or warn where sensing can go on, if the antennas' readings of a quantity differ."""
        lowest = min(readings)
        highest = max(readings)
        if highest - lowest <= quantity.tolerance:
            return
        request = self.request
        uneven = f"antennas differ in {quantity.name}, from {lowest:.12g} to {highest:.12g} {quantity.unit}"
        if not quantity.must_agree:
            self._warn_of_setting(f"On {request.name} the {uneven}. The first is reported.")
        elif was_set:
            raise DriverError(f"its {uneven}")
        else:
            raise InputError(f"On {request.name} the {uneven}. Set them all with {flag(quantity.name)}.")


def _range_text(low: float, high: float) -> str:
    if high > low:
        return f"{low:.12g} to {high:.12g}"
    return f"{low:.12g}"


@contextlib.contextmanager
def opened(library: Library, request: Request) -> Iterator[Device]:
    """Hold the device open for a `with`. Whatever the driver throws, here or inside it, becomes one of our errors."""
    try:
        handle = library.call("make", to_kwargs(request.device_arguments))
        if not handle:
            raise DriverError("no device")
    except DriverError as fault:
        raise ReceiverError(
            f"{request.name} cannot be opened ({fault}). Check that it is attached and free, and that its SoapySDR "
            "module is installed: `streamsense devices` should list it."
        ) from None
    try:
        yield Device(library, handle, request)
    except DriverError as fault:
        models.check_fault(fault, request)
        raise ReceiverError(f"{request.name} has failed ({fault}). Check its cable and power.") from None
    finally:
        library.raw["unmake"](handle)
