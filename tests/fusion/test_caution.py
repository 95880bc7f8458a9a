"""What keeps a fused channel or label from being idle, though every p-value is unremarkable."""

import numpy as np
import pytest
from msgspec.structs import replace

from streamsense.blocks import Tuning
from streamsense.fusion.fuser import Fuser
from streamsense.occupancy.slots import Slots
from streamsense.onebit.codes import BY_COHERENCE, FROZEN, LEVEL_ROSE, OCCUPIED, PULSE
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import resolve
from streamsense.sensor.messages import MessageMaker
from streamsense.settings import Settings
from streamsense.stream.expiry import Now
from streamsense.stream.messages import FIRST_UNCOVERED, State, Summary, decode, encode
from streamsense.stream.trust import Trust

START = 1_800_000_000.0
SLOT = 0.05
HOLD = 20  # slots
SETTLED = 110  # slots within which a state expires, a part ends and a client forgets it


class Site:
    """Fuses in a row on a made-up clock. The sensors go into the first, and a client follows the last."""

    def __init__(self, levels=1, **options):
        self.settings = [Settings.parse({"sensor": f"f{k}", "lateness": 0.01} | options) for k in range(levels)]
        self.fusers = [Fuser(settings, Now(START, 0)) for settings in self.settings]
        self.trust = Trust(("live",))
        self.slot = 0
        self.published = []

    @property
    def now(self):
        return Now(START + self.slot * SLOT + 0.07, self.slot * SLOT + 0.07)

    def run(self, slots, *inputs, beside=(), watch="L"):
        """Repeat the inputs, and give what the client believed of `watch` after each state that it got.

        beside: inputs that go straight into the last fuse.
        """
        believed = []
        self.published = []
        for _ in range(slots):
            messages = self.stamped(inputs)
            for fuser in self.fusers:
                if fuser is self.fusers[-1]:
                    messages += self.stamped(beside)
                messages = [state for message in messages for state in fuser.take(message, self.now)]
                messages += fuser.advance(self.now)
                if self.slot % 10 == 0:
                    messages += fuser.states(self.now)
                messages = [decode(encode(message)) for message in messages]
            self.published += messages
            for message in messages:
                if message.kind == "state":
                    self.trust.take(message, self.now)
                    self.trust.review(self.now)
                    believed.append(self.believes(watch)[0])
            self.slot += 1
        return believed

    def stamped(self, inputs):
        messages = [replace(message, seq=self.slot) for each in inputs for message in each]
        time = START + self.slot * SLOT
        return [replace(each, sent=time) if each.kind == "state" else replace(each, time=time) for each in messages]

    def believes(self, watch="L"):
        state = self.trust.labelled(watch, self.now) if isinstance(watch, str) else self.trust.state(watch, self.now)
        return state.verdict, state.reason

    def parts(self):
        """The edges, in MHz, of what the first fuse says is not covered."""
        states = self.fusers[0].states(self.now)
        return [(each.reach.low / 1e6, each.reach.high / 1e6) for each in states if each.reason == "not_covered"]


def senses(name, low, high, verdict="idle", reason=None, labels=("L",), number=0, run="r", **found):
    """A sensor's messages for a channel from `low` to `high` MHz."""
    centre = (low + high) / 2 * 1e6
    width = (high - low) * 1e6
    label = labels[0] if labels else None
    state = State(1, name, "live", run, 0, number, label, verdict, reason, centre, width, 0, 0, 0, 1.5, list(labels))
    if verdict == "unknown":
        return [state]
    return [state, Summary(1, name, "live", run, 0, 0, SLOT, 4, [number], [centre], [width], [0.5], **found)]


def lacks(name, low, high, run="r"):
    return senses(name, low, high, "unknown", "not_covered", number=FIRST_UNCOVERED, run=run)


IDLE = ("idle", None)
WEST = lacks("west", 101, 102) + senses("west", 100, 101)
EAST = lacks("east", 100, 101) + senses("east", 101, 102)


@pytest.mark.parametrize("levels", [1, 2])
def test_a_part_is_kept_until_another_sensor_covers_it(levels):
    site = Site(levels)
    assert "idle" not in site.run(60, WEST)
    assert site.believes() == ("unknown", "not_covered")
    assert "idle" not in site.run(SETTLED, WEST, senses("half", 101, 101.5, labels=()))
    site.run(SETTLED, WEST, EAST)
    assert (site.believes(), site.parts()) == (IDLE, [])


def placing(messages, low, high):
    """A sensor's messages, with states that say that its label is from `low` to `high` MHz."""
    place = {"label_frequencies": [(low + high) / 2 * 1e6], "label_bandwidths": [(high - low) * 1e6]}
    return [replace(each, **place) if each.kind == "state" else each for each in messages]


@pytest.mark.parametrize("levels", [1, 2])
def test_a_fused_label_lies_where_its_sensors_together_say(levels):
    site = Site(levels)
    west = placing(senses("west", 100, 101), 100.5, 101)

    def label_after(*inputs):
        site.run(SETTLED, *inputs)
        state = site.trust.labelled("L", site.now)
        return state.verdict, state.reach.low / 1e6, state.reach.high / 1e6

    assert label_after(west) == ("idle", 100.5, 101)
    assert label_after(west, placing(senses("east", 101, 102), 101, 101.25)) == ("idle", 100.5, 101.25)
    assert label_after(west, placing(senses("east", 101, 102, run="new"), 101.25, 102)) == ("idle", 101.25, 102)
    assert label_after(west) == ("unknown", 101.25, 102)


def test_a_channel_that_covers_a_part_bears_its_label_though_its_sensor_has_no_plan():
    site = Site()
    site.run(60, WEST, senses("east", 101, 101.5, labels=()))
    assert site.parts() == [(101.5, 102)]
    site.run(SETTLED, WEST, senses("east", 100.9, 103, labels=()))
    site.run(1, WEST, senses("east", 100.9, 103, "occupied", labels=()))
    assert site.believes() == ("occupied", None)


ENDS = {
    "dies": [],
    "stops": senses("east", 101, 102, "unknown", "stopped"),
    "retunes": senses("east", 101, 102, "unknown", "retune"),
}


@pytest.mark.parametrize("levels", [1, 2])
@pytest.mark.parametrize("end", ENDS)
def test_a_label_is_unknown_once_the_sensor_that_heard_a_transmitter_is_gone(end, levels):
    # Neither sensor says that the label reaches further, as in release 0.1.0.
    west = senses("west", 100, 101)
    elsewhere = senses("east", 200, 201, labels=(), number=1) if end == "retunes" else []
    site = Site(levels)
    site.run(40, west, senses("east", 101, 102, "occupied"))
    assert "idle" not in site.run(1, west, ENDS[end]) + site.run(SETTLED, west, elsewhere)
    assert (site.believes()[0], site.parts()) == ("unknown", [(101, 102)])
    site.run(SETTLED + HOLD, west, senses("east", 101, 102, run="again"))
    assert site.believes() == IDLE


def test_a_dead_sensors_part_outlasts_its_channel_and_the_run_of_the_fuse():
    site = Site()
    west = senses("west", 100, 101)
    site.run(40, west, senses("east", 101, 102, "occupied"))
    site.slot += 10_000
    assert "idle" not in site.run(SETTLED, west)
    site.fusers = [Fuser(site.settings[0], site.now, before=site.fusers[0])]
    assert "idle" not in site.run(60, west)
    assert site.believes() == ("unknown", "not_covered")


def test_a_label_stays_idle_while_other_sensors_stand_in():
    site = Site()
    site.run(SETTLED, WEST, EAST, senses("spare", 101, 102, labels=()))
    assert set(site.run(SETTLED, WEST, senses("spare", 101, 102, labels=()))) == {"idle"}
    site.run(SETTLED, WEST, senses("wide", 100.5, 103, labels=()))
    assert site.believes() == IDLE


def test_a_sensor_that_restarts_with_a_narrower_label_is_believed():
    site = Site()
    site.run(40, WEST)
    site.run(SETTLED, senses("west", 100, 101, run="again"))
    assert site.believes() == IDLE


@pytest.mark.parametrize("levels", [1, 2])
def test_a_label_waits_for_a_band_that_a_scan_has_yet_to_visit(levels):
    site = Site(levels)
    (expected,) = senses("scan", 101, 102, "unknown", "starting", number=1)
    assert "idle" not in site.run(60, senses("scan", 100, 101), [replace(expected, frequency=None)])
    site.run(SETTLED, senses("scan", 100, 101), senses("scan", 101, 102, number=1))
    assert site.believes() == IDLE


QUIET = senses("a", 100, 101) + senses("b", 100, 101)


@pytest.mark.parametrize("levels", [1, 2])
@pytest.mark.parametrize("reason", ["pulse", "level_rose", "imbalance"])
@pytest.mark.parametrize("band", [(100, 101), (100.2, 100.3), (99, 103)])
@pytest.mark.parametrize("where", ["state", "summary"])
def test_a_sensor_that_has_heard_something_takes_idle_away_for_a_hold(where, band, reason, levels):
    site = Site(levels, min_sensors=2)
    calm = senses("c", *band)
    site.run(45, QUIET, calm, watch=0)
    assert site.believes(0) == IDLE
    heard = senses("c", *band, "unknown", reason) if where == "state" else senses("c", *band, reasons=[reason])
    site.run(1, QUIET, heard, watch=0)
    assert site.believes(0) == ("unknown", reason)
    assert "idle" not in site.run(HOLD - 1, QUIET, calm, watch=0)
    site.run(2 * HOLD, QUIET, calm, watch=0)
    assert site.believes(0) == IDLE


@pytest.mark.parametrize("reason", ["level_fell", "frozen", "stale"])
def test_a_sensor_that_is_only_deaf_is_left_out(reason):
    site = Site()
    site.run(40, QUIET, senses("c", 100, 101, "unknown", reason))
    assert site.believes() == IDLE


@pytest.mark.parametrize("levels", [1, 2])
def test_a_window_that_another_test_made_occupied_occupies_the_fused_state(levels):
    site = Site(levels, min_sensors=2)
    site.run(45, QUIET)
    site.run(1, senses("a", 100, 101), senses("b", 100, 101, tests=["coherence"]))
    assert site.believes() == ("occupied", None)
    published = site.published
    assert set(site.run(HOLD - 1, QUIET)) == {"occupied"}
    decisions = [each for each in published + site.published if each.kind == "decision"]
    assert [each.test for each in decisions if each.verdict == "occupied"] == ["coherence"]
    site.run(3 * HOLD, QUIET)
    assert site.believes() == IDLE


@pytest.mark.parametrize(
    ("lone", "expected"),
    [
        (senses("c", 100, 101, "unknown", "pulse"), ("unknown", "pulse")),
        (senses("c", 100, 101, tests=["coherence"]), ("occupied", None)),
        (senses("c", 100, 101, "occupied"), ("occupied", None)),
        (senses("c", 100, 101), IDLE),
    ],
)
def test_a_fuse_with_too_few_sensors_still_passes_on_what_was_heard(lone, expected):
    site = Site(2, min_sensors=2)
    site.run(60, lone, beside=[QUIET])
    assert site.believes() == expected


def test_a_summary_carries_what_the_p_values_do_not_show():
    setup = resolve(Settings.parse({"channels": 4, "window": 256, "hop": 64}), 2, Tuning(1e6, 1e8))
    codes = np.zeros((8, 4), np.uint8)
    found_by = np.zeros((8, 4), np.uint8)
    codes[1, 0] = OCCUPIED  # in a window whose p-value does not count, since it overlaps others
    found_by[1, 0] = BY_COHERENCE
    codes[2, 1] = LEVEL_ROSE
    codes[6, 1] = PULSE
    codes[3, 2] = FROZEN
    statistic = np.where(codes > OCCUPIED, np.nan, 1.0)
    sample = np.arange(8).repeat(4) * setup.stride

    slots = Slots(SLOT)
    for half in slice(0, 16), slice(16, 32):
        columns = sample[half], codes.ravel()[half], statistic.ravel()[half]
        assert slots.add(Batch(setup, 0.0, *columns, 14.0, 2, found_by=found_by.ravel()[half])) == []
    (slot,) = slots.finish()
    summary = decode(encode(MessageMaker("roof", "live").summary(slot, SLOT)))
    assert summary.tests == ["coherence", None, None, None]
    assert summary.reasons == [None, "level_rose", None, None]
