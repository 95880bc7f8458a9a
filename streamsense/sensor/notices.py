"""What each guard's doubt means and what cures it, for the log, the status and the summaries."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamsense.occupancy.state import ChannelState
from streamsense.onebit.codes import OCCUPIED, REASON_OF, UNCALIBRATED
from streamsense.pipeline.decisions import NO_ANTENNA, Batch, Doubts
from streamsense.pipeline.judging.floor import STEP
from streamsense.pipeline.judging.levels import AntennaLevel, explain_lowered_floor, name_antennas
from streamsense.sensor.calibration_advice import CalibrationAdvice
from streamsense.stream.messages import FLOOR_LOWERED, Notice

GUARD_OF = {
    "pulse": "pulse",
    "level_rose": "level",
    "level_fell": "level",
    "imbalance": "level",
    "frozen": "frozen",
    "filled": "filled",  # which is always on, and so is no choice of --guards
    "uncalibrated": "level",
}

_NEW_FLOOR = (
    "take a new floor with `streamsense control relearn` (the sensor needs --control), "
    "or store one with `calibrate --floors`"
)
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
        "The samples of {antenna} hold runs of zeros or of the lowest value. If those never end, check that the "
        "receiver is running. Otherwise a recorder has put them in place of lost samples: lower the sample rate, or "
        "give the recorder a faster disk or link."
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


def lowered_floor_notices(antennas: list[int]) -> list[Notice]:
    """Give the notice, if there are such antennas, that a fall has become their floor. They may be deaf."""
    if not antennas:
        return []
    return [Notice(FLOOR_LOWERED, "level", antennas[0], [], explain_lowered_floor(antennas))]


def _step_of(antenna: AntennaLevel) -> str | None:
    """Give the reason that an antenna's level over all channels would be doubted for, if any."""
    if antenna.level is None or antenna.floor is None:
        return None
    if antenna.level > STEP * antenna.floor:
        return "level_rose"
    if STEP * antenna.level < antenna.floor:
        return "level_fell"
    return None


class Causes:
    """Keeps the causes of a run's doubts.

    vetoes: how many windows each cause has kept from being idle.
    """

    def __init__(self, calibration_advice: CalibrationAdvice) -> None:
        self._calibration_advice = calibration_advice
        self._has_one_antenna = False
        self.vetoes: Counter[Cause] = Counter()
        self._antennas: dict[tuple[int, str], int | None] = {}  # that last showed a reason, by channel and reason
        self._uncalibrated: set[int] = set()  # the channels of a lone antenna that no calibration vouches for

    def add(self, batch: Batch) -> None:
        self._has_one_antenna = batch.setup.antennas == 1
        if self._has_one_antenna:
            self._calibration_advice.add(batch)
        doubts = batch.doubts
        if self._has_one_antenna and doubts is not None:
            self._follow_calibration(batch, doubts)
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

    def _follow_calibration(self, batch: Batch, doubts: Doubts) -> None:
        channels = batch.column("channel", np.int64)
        self._uncalibrated.difference_update(channels[batch.code <= OCCUPIED].tolist())
        self._uncalibrated.update(channels[doubts.code == UNCALIBRATED].tolist())

    def notices(self, states: Iterable[ChannelState], levels: dict[int, AntennaLevel]) -> list[Notice]:
        """Give a notice for each cause that now keeps a state unknown.

        The lack of a lone antenna's calibration keeps its notice while the channel is occupied.
        """
        channels: dict[Cause, list[int]] = {}
        for state in states:
            if state.number in self._uncalibrated:
                channels.setdefault(Cause("uncalibrated", None), [])
            if state.reason is not None and (state.number, state.reason) in self._antennas:
                cause = Cause(state.reason, self._antennas[state.number, state.reason])
                channels.setdefault(cause, []).append(state.number)
        return [
            Notice(cause.reason, GUARD_OF[cause.reason], cause.antenna, numbers, self._in_full(cause, levels))
            for cause, numbers in channels.items()
        ]

    def _in_full(self, cause: Cause, levels: dict[int, AntennaLevel]) -> str:
        """Explain a cause. A doubt names one antenna, so add the others whose level has moved in the same way."""
        text = self.explain(cause)
        alike = [antenna for antenna, level in levels.items() if _step_of(level) == cause.reason]
        others = [antenna for antenna in alike if antenna != cause.antenna]
        if others:
            text += f" The same holds for {name_antennas(others)}."
        return text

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
