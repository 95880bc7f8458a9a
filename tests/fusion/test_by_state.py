"""Sensors with one antenna have no p-values, and vote by their states."""

import numpy as np
import pytest

from streamsense.fusion.fuser import Fuser
from streamsense.settings import Settings
from streamsense.stream.expiry import Now
from streamsense.stream.messages import State, Summary, decode, encode

START = 1_800_000_000.0
SLOT = 0.05
HOLD = 20  # slots
VALID = 30  # slots for which a state stands


class Chain:
    """Fuses in a row on a made-up clock. The sensors go into the first, and the last is watched."""

    def __init__(self, levels=1, **options):
        settings = [Settings.parse({"sensor": f"f{k}", "lateness": 0.01, "hold": 1} | options) for k in range(levels)]
        self.fusers = [Fuser(each, Now(START, 0)) for each in settings]
        self.slot = 0
        self.state = None

    def run(self, slots, *sensors):
        """Give the decisions of that many slots. A sensor is a function from a slot's number to its messages."""
        decisions = []
        self.verdicts = []
        for _ in range(slots):
            now = Now(START + self.slot * SLOT + 0.07, self.slot * SLOT + 0.07)
            messages = [message for sensor in sensors for message in sensor(self.slot)]
            for fuser in self.fusers:
                messages = [state for message in messages for state in fuser.take(message, now)]
                messages += fuser.advance(now)
                messages = [decode(encode(message)) for message in messages + fuser.states(now)]
            decisions += [message for message in messages if message.kind == "decision"]
            self.state = messages[-1]
            self.verdicts.append(self.state.verdict)
            self.slot += 1
        return decisions


def sensor(name, verdict="idle", antennas=1, p_value=lambda slot: None, test=None, reason=None):
    def messages(slot):
        time = START + slot * SLOT
        state = State(1, name, "live", "r", slot, 0, None, verdict, reason, 1e8, 1e6, 0, 0, time, VALID * SLOT)
        summary = Summary(1, name, "live", "r", slot, time, SLOT, antennas, [0], [1e8], [1e6], [p_value(slot)])
        summary.tests = [test] if test else None
        return [summary, state]

    return messages


def array(name, p_value=lambda slot: 0.5):
    return sensor(name, antennas=4, p_value=p_value)


UNCALIBRATED = sensor("dongle", "unknown", reason="uncalibrated")


@pytest.mark.parametrize("levels", [1, 2])
def test_one_antenna_alone_gives_every_verdict_and_expires(levels):
    chain = Chain(levels)
    settled = levels * (HOLD + 5)
    last = chain.run(settled, sensor("dongle"))[-1]
    assert (chain.state.verdict, chain.state.sensors) == ("idle", ["dongle"])
    assert "idle" not in chain.verdicts[: HOLD - 1]
    assert (last.verdict, last.p_value, last.antennas, last.sensors) == ("idle", None, 1, ["dongle"])

    last = chain.run(3, sensor("dongle", "occupied", test="spectrum"))[-1]
    assert chain.verdicts == ["occupied"] * 3
    assert (last.verdict, last.test, last.p_value) == ("occupied", "spectrum", None)

    chain.run(settled, sensor("dongle"))
    assert set(chain.verdicts[: HOLD - 1]) == {"occupied"}
    assert chain.state.verdict == "idle"

    last = chain.run(VALID + 5)[-1]
    assert (chain.state.verdict, chain.state.reason, last.verdict) == ("unknown", "too_few_sensors", "unknown")


def test_an_unknown_state_gives_nothing():
    chain = Chain()
    decisions = chain.run(2 * HOLD, UNCALIBRATED)
    assert {each.verdict for each in decisions} | set(chain.verdicts) == {"unknown"}
    last = chain.run(2 * HOLD, UNCALIBRATED, array("roof"))[-1]
    assert (chain.state.verdict, chain.state.sensors, last.sensors) == ("idle", ["roof"], ["roof"])
    chain.run(1, sensor("dongle", "occupied"), array("roof"))
    assert chain.state.verdict == "occupied"


@pytest.mark.parametrize("levels", [1, 2])
@pytest.mark.parametrize(("other", "p_value"), [(array("roof"), 0.5), (sensor("roof"), None)])
def test_an_idle_state_counts_towards_the_fewest_sensors(levels, other, p_value):
    chain = Chain(levels, min_sensors=2)
    last = chain.run(3 * HOLD, sensor("dongle"), other)[-1]
    assert (chain.state.verdict, last.sensors, last.p_value) == ("idle", ["dongle", "roof"], p_value)
    last = chain.run(5, UNCALIBRATED, other)[-1]
    assert (chain.state.verdict, last.verdict, last.p_value) == ("unknown", "unknown", None)


def test_one_antenna_changes_no_p_value_verdict_or_state_of_the_arrays_while_its_state_is_idle():
    """Not even when its single windows fire, or the arrays are away in most slots, as in a scan."""
    p_values = np.random.default_rng(0).random((2, 300))
    p_values[:, 100:200] **= 8  # a weak signal, which only adds up

    def scanning(row):
        return array(f"array{row}", lambda slot: float(p_values[row, slot]) if slot % 3 == 0 else None)

    alone = Chain(pfa=0.05)
    joined = Chain(pfa=0.05)
    without = alone.run(300, scanning(0), scanning(1))
    beside = joined.run(300, scanning(0), scanning(1), sensor("dongle", test="pulse"))
    assert [each.p_value for each in beside] == [each.p_value for each in without]
    assert [each.verdict == "occupied" for each in beside] == [each.verdict == "occupied" for each in without]
    assert joined.verdicts == alone.verdicts
    assert {"idle", "occupied"} <= set(alone.verdicts)


def test_one_antenna_carries_on_when_the_array_beside_it_has_gone():
    chain = Chain(2)
    chain.run(5, sensor("dongle", "occupied"), array("roof"))
    chain.run(VALID + 3 * HOLD, sensor("dongle"))
    assert (chain.state.verdict, chain.state.sensors) == ("idle", ["dongle"])


def test_a_state_is_counted_in_the_slots_in_which_it_stood_and_not_in_those_that_close_then():
    chain = Chain(lateness=0.75)
    decisions = chain.run(40, sensor("dongle"))
    decisions += chain.run(4, sensor("dongle", "occupied"))
    decisions += chain.run(40, sensor("dongle"))
    occupied = [round((each.time - START) / SLOT) for each in decisions if each.verdict == "occupied"]
    assert occupied == [40, 41, 42, 43, 44]  # the state came 20 ms into slot 41, and ended 20 ms into slot 45
