"""Lists the habits of the drivers that give one antenna, as their source code shows them."""

import math
from typing import NamedTuple

_RTL_PACKET_SECONDS = 0.016
_RTL_PACKET_STEP = 16384  # bytes; librtlsdr wants its transfers to be a multiple of this
_RTL_QUEUE_SECONDS = 1.0
_RTL_SNAPSHOT_BYTES = 2

PLUTO_ADVICE = "Its SoapySDR driver gives one antenna. If its second receiver is on, iio://HOST gives both."


class Habits(NamedTuple):
    """Where a driver strays from what SoapySDR promises.

    one_antenna:    it never gives more in one stream.
    unchecked:      it takes a rate, a frequency or a gain that the device cannot have, and may even read it back.
    any_rate:       it lists some rates, but the device takes all between them too.
    starts_untuned: it has no frequency until one is set.
    hides_gain:     until a gain is set, the device may be on automatic gain or on a gain that the driver does not know.
    counts_time:    its clock and timestamps only count the snapshots that reached it, so they hide a loss on the link.
    drops_unsaid:   it can lose snapshots without a word, as when a retune empties its queue.
    whole_packets:  it puts new packets in the wrong place of its queue while one is partly read.
    queue:          how many packets the device holds before it loses some unsaid, or None if it reports an overflow.
    """

    one_antenna: bool = False
    unchecked: bool = False
    any_rate: bool = False
    starts_untuned: bool = False
    hides_gain: bool = False
    counts_time: bool = False
    drops_unsaid: bool = False
    whole_packets: bool = False
    queue: int | None = None


_UNCHECKED = Habits(one_antenna=True, unchecked=True)

# By the name that a driver gives itself, in lower case. For these, that is also its name after `driver=`.
_HABITS = {
    "rtlsdr": _UNCHECKED._replace(hides_gain=True, counts_time=True, drops_unsaid=True),
    "hackrf": _UNCHECKED._replace(any_rate=True, starts_untuned=True, whole_packets=True),
    "airspy": _UNCHECKED._replace(starts_untuned=True, hides_gain=True, drops_unsaid=True),
    "sdrplay": Habits(one_antenna=True),
    # One of a Pluto's four buffers is always being filled.
    "plutosdr": Habits(one_antenna=True, hides_gain=True, drops_unsaid=True, queue=3),
    "bladerf": Habits(hides_gain=True),
}
KNOWN_DRIVERS = tuple(_HABITS)


def habits_of(driver: str) -> Habits:
    """Give a driver's habits. One that is not listed is taken to keep SoapySDR's promises."""
    return _HABITS.get(driver.lower(), Habits())


def stream_arguments(driver: str, rate: float) -> dict[str, str]:
    """Give the arguments that a driver's stream needs at that many snapshots a second, unless the user gives others."""
    if driver == "bladerf":
        return {"meta": "meta"}  # with two antennas it otherwise gives no timestamps and reports no overflow
    if driver == "rtlsdr":
        # Its own packets last half a second at 250 kS/s, which is as long as a stall.
        bytes_a_second = rate * _RTL_SNAPSHOT_BYTES
        packet_bytes = _RTL_PACKET_STEP * math.ceil(bytes_a_second * _RTL_PACKET_SECONDS / _RTL_PACKET_STEP)
        packets = math.ceil(bytes_a_second * _RTL_QUEUE_SECONDS / packet_bytes)
        return {"bufflen": str(packet_bytes), "buffers": str(packets)}
    return {}
