"""The rules for alarms, on a board that is told the time."""

import re
from pathlib import Path

import pytest

from streamsense.dashboard.alarms import alarms
from streamsense.dashboard.board import Board
from streamsense.dashboard.contact import Contact, Stage
from streamsense.dashboard.view import view
from streamsense.sensor.notices import GUARD_OF
from streamsense.stream.cures import INTENDED, PASSING, cure_for
from streamsense.stream.expiry import Now
from streamsense.stream.messages import decode, to_json
from wire import frame

PROTOCOL = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text()
TABLES = re.findall(r"(?m)^\| `reason` \|.*\n\|---.*\n((?:\|.*\n)+)", PROTOCOL)
REASONS = sorted({name for row in "".join(TABLES).splitlines() for name in re.findall(r"`(\w+)`", row.split("|")[1])})


class Scene:
    """A board with the endpoints a and b, both connected, and a clock."""

    def __init__(self):
        self.seconds = 0
        self.board = Board(2)
        self.contacts = {name: Contact(f"ipc://{name}", False, 0, Stage.OPEN) for name in "ab"}
        self.board.contacts = list(self.contacts.values())

    @property
    def now(self):
        return Now(1e9 + self.seconds, self.seconds)

    def play(self, seconds, delay=0, **speakers):
        """Let each endpoint repeat its messages for so long, and give the alarms at the end, by their reasons."""
        for _ in range(round(2 * seconds)):
            self.seconds += 0.5
            for name, messages in speakers.items():
                for kind, changes in messages:
                    times = {"sent": self.now.wall - delay, "since": None, "valid_for": 1.5}
                    message = decode(frame(kind, **times | changes))
                    self.contacts[name].hear(message, self.now)
                    self.board.take(message, self.now)
            self.board.review(self.now)
        return {alarm.reason: alarm for alarm in alarms(self.board, self.now)}


def well(name):
    return [("status", {"sensor": name}), ("state", {"sensor": name})]


def test_every_reason_in_the_protocol_has_its_own_cure():
    assert {"disconnected", "stale"} < set(REASONS)  # one of each table
    unexplained = {reason for reason in REASONS if cure_for(reason) == cure_for("no such reason")}
    assert unexplained <= {*INTENDED, *GUARD_OF}  # a guard's own notice explains it


@pytest.mark.parametrize("reason", [*REASONS, "of_a_newer_daemon"])
def test_a_state_that_stays_unknown_has_an_alarm_though_its_sender_explains_nothing(reason):
    scene = Scene()
    messages = [("status", {}), ("state", {"verdict": "unknown", "reason": reason})]
    soon = scene.play(4, a=messages, b=well("mast"))
    later = scene.play(10, a=messages, b=well("mast"))
    assert list(soon) == ([] if reason in PASSING or reason in INTENDED else [reason])
    assert list(later) == ([] if reason in INTENDED else [reason])


def test_states_that_keep_getting_lost_have_an_alarm():
    scene = Scene()
    for seq in range(0, 16, 2):
        found = scene.play(0.5, a=[("state", {"seq": seq})], b=well("mast"))
    assert list(found) == ["lost_messages"]


def test_a_clock_that_is_behind_is_told_but_one_hold_up_is_not():
    scene = Scene()
    both = {"a": well("roof"), "b": well("mast")}
    assert scene.play(1, delay=5, **both) == {}
    assert scene.play(1, **both) == {}
    assert "5.0 s old" in scene.play(2, delay=5, **both)["late"].text
    assert scene.play(1, **both) == {}


@pytest.mark.parametrize(("ending", "words"), [("failed", "has failed"), ("ended", "has finished")])
def test_a_last_status_says_how_the_sensor_ended(ending, words):
    last = [("status", {"running": False, "reason": ending})]
    assert Scene().play(1, a=last, b=well("mast"))[ending].title == f"roof at ipc://a {words}"


def test_a_renamed_sensor_is_told_from_a_dead_one():
    scene = Scene()
    scene.play(1, a=well("roof"), b=well("mast"))
    (alarm,) = scene.play(4, a=well("attic"), b=well("mast")).values()
    assert alarm.sensor == "roof"
    assert alarm.text.startswith("attic speaks there now")


def test_one_sensor_at_two_endpoints_is_no_namesake_and_hides_no_absence():
    scene = Scene()
    assert list(scene.play(1, a=well("roof"), b=well("roof"))) == ["twice"]
    (alarm,) = scene.play(4, a=well("roof")).values()
    assert alarm.title == "No sensor at ipc://b"


def test_the_survivor_of_two_of_one_name_is_never_called_silent():
    scene = Scene()
    twin = [(kind, fields | {"run": "another"}) for kind, fields in well("roof")]
    assert list(scene.play(2, a=well("roof"), b=twin)) == ["same_name"]
    titles = [alarm.title for _ in range(16) for alarm in scene.play(0.5, a=well("roof")).values()]
    assert set(titles) == {"Two sensors are named roof", "No sensor at ipc://b"}
    assert list(scene.play(1, a=well("roof"))) == ["vacated"]


@pytest.mark.parametrize("ending", "ab")
def test_when_one_of_two_of_one_name_is_stopped_the_other_is_believed_at_once(ending):
    scene = Scene()
    twins = {name: [(kind, fields | {"run": name}) for kind, fields in well("roof")] for name in "ab"}
    assert list(scene.play(2, **twins)) == ["same_name"]

    del twins[ending]
    scene.play(0.5, **{ending: [("status", {"run": ending, "running": False, "reason": "stopped"})]})

    (alarm,) = scene.play(0.5, **twins).values()
    assert alarm.title == f"roof at ipc://{ending} has ended"


def test_a_lowered_floor_is_a_warning_while_the_channel_is_idle():
    notice = {"reason": "floor_lowered", "guard": "level", "antenna": 0, "channels": [], "text": "Check its cable."}
    (alarm,) = Scene().play(1, a=[("status", {"notices": [notice]}), ("state", {})], b=well("mast")).values()
    assert (alarm.level, alarm.text) == ("warning", "Check its cable.")
    assert "may be deaf" in alarm.title


def test_an_older_daemon_s_password_is_not_served():
    scene = Scene()
    scene.play(1, a=[("status", {"source": "cloud://ann:hunter2@host/?token=hunter3&rate=1M"})])
    served = to_json(view(scene.board, scene.now, 0)).decode()
    assert "cloud://***@host/?token=***&rate=1M" in served
    assert "hunter" not in served
