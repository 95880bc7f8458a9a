"""Every reader of states stops believing an `idle` at the same moment, on clocks that the tests set."""

import pytest

from streamsense.cli.terminal.lookout import Lookout
from streamsense.dashboard.board import Board
from streamsense.dashboard.view import view
from streamsense.fusion.fuser import Fuser
from streamsense.settings import Settings
from streamsense.stream.expiry import Now
from streamsense.stream.messages import ORIGINS, decode
from streamsense.stream.trust import Trust
from wire import frame

EPOCH = 1_800_000_000.0


def at(seconds, wall=None):
    return Now(EPOCH + (seconds if wall is None else wall), seconds)


def client_believes(arrivals, now, monkeypatch):
    trust = Trust(ORIGINS)
    for state, arrived in arrivals:
        trust.take(state, arrived)
    return trust.state(0, now).verdict != "unknown"


def page_believes(arrivals, now, monkeypatch):
    """The page goes on showing the verdict that it was last given until its `valid_for` has run out."""
    board = Board(1)
    for state, arrived in arrivals:
        board.take(state, arrived)
    (channel,) = view(board, now, 0)["sensors"][0]["channels"]
    return channel["verdict"] != "unknown" and channel["valid_for"] > 0


def live_view_believes(arrivals, now, monkeypatch):
    clock = iter([*(arrived for _, arrived in arrivals), now])
    monkeypatch.setattr("streamsense.cli.terminal.lookout.Now", type("Clock", (), {"read": lambda: next(clock)}))
    lookout = Lookout()
    for state, _ in arrivals:
        lookout.take(state)
    return lookout.look()[0].states[0].verdict != "unknown"


def fuse_believes(arrivals, now, monkeypatch):
    fuser = Fuser(Settings.parse({"sensor": "fused"}), at(0))
    for state, arrived in arrivals:
        fuser.take(state, arrived)
    return any(state.sensors == ["roof"] for state in fuser.states(now))


def arriving(times, **fields):
    """States from pairs of when each was sent, on the sensor's clock, and when it arrived. They are valid for 2 s."""
    return [
        (decode(frame("state", seq=seq, sent=EPOCH + sent, **fields)), at(arrived))
        for seq, (sent, arrived) in enumerate(times)
    ]


READERS = pytest.mark.parametrize("believes", [client_believes, page_believes, live_view_believes, fuse_believes])


@READERS
@pytest.mark.parametrize(
    ("arrivals", "still", "no_longer"),
    [
        (arriving([(0, 0)]), at(1.99), at(2)),
        (arriving([(0, 1.5)]), at(1.99), at(2)),
        (arriving([(0, 1.5)]), at(1.99, wall=-100), at(2, wall=-100)),
        (arriving([(0, 0)]), at(0, wall=1.99), at(0, wall=2)),
        (arriving([(0.25, 0), (1.25, 1.5)]), at(2.99), at(3)),  # the second was sent at 1 on our clock
        (arriving([(0, 1)], valid_for=1e6), at(59.99), at(60)),
    ],
    ids=["on time", "delayed", "clock stepped back", "suspended", "a delay hides a lead", "valid for ever"],
)
def test_an_idle_expires_at_the_same_moment_for_every_reader(believes, arrivals, still, no_longer, monkeypatch):
    assert believes(arrivals, still, monkeypatch)
    assert not believes(arrivals, no_longer, monkeypatch)


@READERS
def test_no_reader_believes_an_idle_from_the_future(believes, monkeypatch):
    assert not believes(arriving([(0.5, 0)]), at(0), monkeypatch)


def test_fuse_heeds_an_old_occupied_for_its_whole_validity(monkeypatch):
    arrivals = arriving([(-100, 0)], verdict="occupied")

    assert fuse_believes(arrivals, at(1.99), monkeypatch)
    assert not fuse_believes(arrivals, at(2), monkeypatch)
