"""What each guard's doubt means and what cures it, for the log, the status and the summaries."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamsense.occupancy.state import ChannelState
from streamsense.onebit.codes import REASON_OF
from streamsense.pipeline.decisions import NO_ANTENNA, Batch
from streamsense.sensor.calibration_advice import CalibrationAdvice
from streamsense.stream.messages import Notice

GUARD_OF = {
    "pulse": "pulse",
    "level_rose": "level",
    "level_fell": "level",
    "imbalance": "level",
    "frozen": "frozen",
    "filled": "filled",  # which is always on, and so is no choice of --guards
    "uncalibrated": "level",
}

_NEW_FLOOR = "take a new floor with `streamsense control relearn`, or store one with `calibrate --floors`"
_EXPLANATIONS = {
    "pulse": (
        "The pulse guard hears pulses at {antenna}, as from a radar or short packets. "
        "If they are only this site's impulsive noise, raise --pulse-margin to what `streamsense doctor` finds."
    ),
    "level_rose": (
        "The level guard finds {antenna} more than 3 dB above its noise floor, so something may be on the air. "
        f"If the channel is empty and the gain or the antenna has changed, {_NEW_FLOOR}."
    ),
    "level_fell": (
        "The level guard finds {antenna} more than 3 dB below its noise floor, so it may be deaf. "
        f"Check its cable and gain. If both are right, {_NEW_FLOOR}."
    ),
    "imbalance": (
        "The level guard finds {antenna} far louder than all others: it alone hears a signal, or the others are deaf. "
        "Check their cables and gains. If the channel is empty and they are right, run `calibrate --floors`."
    ),
    "frozen": (
        "The frozen guard finds that {antenna} repeats old samples. Restart the receiver, or the program that sends "
        "them. If it loops a recording on purpose, give --guards pulse,level,coherence."
    ),
    "filled": (
        "The samples of {antenna} hold runs of zeros or of the lowest value, which a recorder puts in place of lost "
        "samples. Lower the sample rate, or give the recorder a faster disk or link. If they never end, check that the "
        "receiver is running."
    ),
}
_LONE_FALL = (
    "The antenna is more than 3 dB below its calibration, so it may be deaf. Check its cable and gain. "
    "If both are right, run `streamsense calibrate` again while the channel is empty."
)


class Cause(NamedTuple):
    """A guard's reason, and the source's antenna that showed it, if one did."""

    reason: str
    antenna: int | None


def explain(reason: str, antenna: int | None) -> str:
    """Say what a guard's reason means at one of the source's antennas, and what to do about it."""
    return _EXPLANATIONS[reason].format(antenna="an antenna" if antenna is None else f"antenna {antenna}")


class Causes:
    """Keeps the causes of a run's doubts.

    vetoes: how many windows each cause has kept from being idle.
    """

    def __init__(self, calibration_advice: CalibrationAdvice) -> None:
        self._calibration_advice = calibration_advice
        self._has_one_antenna = False
        self.vetoes: Counter[Cause] = Counter()
        self._antennas: dict[tuple[int, str], int | None] = {}  # that last showed a reason, by channel and reason

    def add(self, batch: Batch) -> None:
        self._has_one_antenna = batch.setup.antennas == 1
        if self._has_one_antenna:
            self._calibration_advice.add(batch)
        doubts = batch.doubts
        if doubts is None or not np.count_nonzero(doubts.code):
            return
        setup = batch.setup
        channels = batch.column("channel", np.int64)
        for code in np.unique(doubts.code[doubts.code > 0]).tolist():
            doubted = doubts.code == code
            for place in np.unique(doubts.antenna[doubted]).tolist():
                cause = Cause(REASON_OF[code] or "", None if place == NO_ANTENNA else setup.use[place])
                shown = doubted & (doubts.antenna == place)
                self.vetoes[cause] += int(np.count_nonzero(batch.code[shown] == code))
                for channel in np.unique(channels[shown]).tolist():
                    self._antennas[channel, cause.reason] = cause.antenna

    def notices(self, states: Iterable[ChannelState]) -> list[Notice]:
        """Give a notice for each cause that now keeps a state unknown."""
        channels: dict[Cause, list[int]] = {}
        for state in states:
            if state.reason is not None and (state.number, state.reason) in self._antennas:
                cause = Cause(state.reason, self._antennas[state.number, state.reason])
                channels.setdefault(cause, []).append(state.number)
        return [
            Notice(cause.reason, GUARD_OF[cause.reason], cause.antenna, numbers, self.explain(cause))
            for cause, numbers in channels.items()
        ]

    def explain(self, cause: Cause) -> str:
        """Say what a cause means in this run, and what to do about it."""
        if cause.reason == "uncalibrated":
            return self._calibration_advice.text()
        if cause.reason == "level_fell" and self._has_one_antenna:
            return _LONE_FALL
        return explain(*cause)

    def weightiest(self) -> list[tuple[Cause, int]]:
        """Give for each reason the cause with the most vetoes, and the vetoes of that reason at every antenna."""
        totals: Counter[str] = Counter()
        leading: dict[str, Cause] = {}
        for cause, windows in self.vetoes.most_common():
            totals[cause.reason] += windows
            leading.setdefault(cause.reason, cause)
        return [(leading[reason], windows) for reason, windows in totals.most_common() if windows]
