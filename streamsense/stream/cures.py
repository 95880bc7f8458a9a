"""What each reason for `unknown` means, and what cures it.

A sensor puts these words in its status and its log, unless it knows better ones. The dashboard falls back on them for
a sender that explains nothing, such as `fuse`.
"""

from streamsense.stream.messages import Fault

CLOCK_CURE = "Synchronise both machines' clocks, with NTP or PTP."
OVERLOAD_CURE = "Use a longer --hop, a lower --rate or fewer antennas."

# These reasons come in the ordinary course of things. They need explaining only if the state does not recover.
PASSING = ("starting", "retune", "settings", "loop", "flushed", "reconnected")

# These are as the operator or a controller wants it, or have a state of their own that says more.
INTENDED = ("transmitting", "stopped", "not_covered", "wider_channel_occupied")

_NEVER_SETTLES = (
    "The sensor has not had a whole hold of quiet windows, nor enough evidence of a signal. Look in its log. "
    "Give a shorter --hold, or a longer --dwell or recording, and change its settings less often."
)
_CURES = {
    **dict.fromkeys(PASSING, _NEVER_SETTLES),
    "connecting": "The receiver has sent no samples yet. Check its address, cable and power.",
    "stalled": (
        "The receiver has stopped sending samples. Check that it is running. If it only delivers unevenly, "
        "raise --stall-timeout."
    ),
    "disconnected": "The receiver is absent or has failed. Check its address, cable and power.",
    "reconnected": "The connection to the receiver keeps breaking. Check its cable, power and network.",
    "restarted": "The flowgraph that sends the samples began again. If that goes on, look in its log.",
    "unsupported": "The receiver now delivers antennas or a rate that the settings do not fit. Change either.",
    "behind": (
        "The samples come too late to say anything about now. Give the sender's own rate with --rate, or use a faster "
        "link or a lower rate. For a recording or the simulator, lower --speed or give --speed max."
    ),
    "stale": (
        "No window has been decided for too long. Check that the source still delivers, and that the sensor's "
        "machine is not overloaded."
    ),
    "lost_samples": "Samples were lost on their way from the receiver. Use a lower --rate, or a faster link.",
    "overflow": "The driver's buffer overflowed, and samples were lost. Use a lower --rate, or a less busy machine.",
    "overload": f"The detector cannot keep up, and drops samples. {OVERLOAD_CURE}",
    "no_data": "The KrakenSDR sends frames with no samples. Look in Heimdall's logs, and restart it.",
    "calibrating": "The KrakenSDR is calibrating on its own noise source. If that lasts, restart Heimdall.",
    "unsynchronised": "The KrakenSDR's antennas are not aligned in time. If that lasts, restart Heimdall.",
    "bad_samples": (
        "The samples hold values that are not numbers, or are marked as unusable. Check --datatype, and the program "
        "that makes them."
    ),
    "bad_antenna": "An antenna's signs hardly change. Check the cables and gains, and run `streamsense doctor`.",
    "inconclusive": (
        "The windows are so short, or what is received so narrow, that a strong signal could be missed. "
        "Give a longer --window, or a --rate nearer to the receiver's bandwidth."
    ),
    "uncalibrated": "There is no calibration for this tuning. Run `streamsense calibrate` with the same settings.",
    "lost_messages": (
        "States from the sensor are lost on the way, so its idle is not believed. Check the network, and that neither "
        "machine is overloaded."
    ),
    "origin": "The sensor names an origin that is not known here. Use the same version of streamsense on both sides.",
    "too_few_sensors": (
        "Fewer sensors than --min-sensors have a verdict. Check that each is running and sensing, the endpoints and "
        "keys that `fuse` was given, and that their clocks agree."
    ),
}
_UNEXPLAINED = "The sensor gives no more than this reason. Look in its log or, if it fuses, in those of its sensors."

_ANTENNA_CURES = {
    "suspect": (
        "Antenna {antenna} is suspect: its signs hardly change, as when it is stuck or a carrier lies near the centre. "
        "Nothing can be idle meanwhile. Check its cable and gain."
    ),
    "excluded": "Antenna {antenna} is left out, as its signs hardly change. Check its cable and gain.",
}
_LESS_SENSITIVE = " Until it recovers it is excluded from the test, which is then less sensitive."
_TOO_FEW_ANTENNAS = (
    "Fewer than two antennas are left, so nothing can be tested. Mend those that are left out: "
    "`streamsense doctor` on this source says what is wrong with each."
)


def cure_for(reason: str) -> str:
    """Say what a reason for `unknown` means and what to do about it, with no knowledge of the sensor."""
    return _CURES.get(reason, _UNEXPLAINED)


def antenna_faults(health: dict[int, str], blinded: list[int]) -> list[Fault]:
    """Give a fault for each antenna that is suspect or excluded, and one for the channels that this keeps unknown.

    blinded: the numbers of the channels whose reason is `bad_antenna`.
    """
    words = list(health.values())
    too_few = "excluded" in words and len(words) - words.count("excluded") < 2
    faults = []
    for antenna, word in health.items():
        if word in _ANTENNA_CURES:
            channels = blinded if word == "suspect" else []
            text = _ANTENNA_CURES[word].format(antenna=antenna)
            if word == "excluded" and not too_few:
                text += _LESS_SENSITIVE
            faults.append(Fault(word, antenna, channels, text))
    if blinded and "suspect" not in words:
        text = _TOO_FEW_ANTENNAS if too_few else cure_for("bad_antenna")
        faults.insert(0, Fault("bad_antenna", None, blinded, text))
    return faults
