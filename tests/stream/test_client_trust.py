"""The client's logic, on clocks that the tests set."""

import pytest

from streamsense.stream import trust as module
from streamsense.stream.expiry import Now
from streamsense.stream.messages import decode
from streamsense.stream.trust import Trust
from wire import frame

EPOCH = 1_800_000_000.0


def at(seconds):
    return Now(EPOCH + seconds, seconds)


def hear(trust, read, sent=None, **fields):
    """A state, valid for 2 s, that is read at that time. `sent` is on the sensor's clock."""
    trust.take(decode(frame("state", sent=EPOCH + (read if sent is None else sent), **fields)), at(read))
    trust.review(at(read))


def says(state):
    return state.reason or state.verdict


@pytest.fixture
def trust():
    return Trust(("live",))


def test_a_state_expires_by_whichever_clock_says_so_first(trust):
    hear(trust, 0)

    assert says(trust.state(0, at(1.99))) == "idle"
    assert says(trust.state(0, Now(EPOCH - 100, 2))) == "expired"  # the wall clock stepped back
    assert says(trust.state(0, Now(EPOCH + 2, 0))) == "expired"  # the machine was suspended
    assert says(trust.state(1, at(0))) == "unheard"


@pytest.mark.parametrize("skew", [-3600, -2, -1, -0.1, 0, 0.125, 0.25, 0.5, 1, 5, 3600])
@pytest.mark.parametrize("delay", [0, 0.5, 1, 1.9, 5, 3600])
def test_no_skew_and_no_delay_make_an_idle_outlive_its_validity(trust, skew, delay):
    hear(trust, 0, skew, verdict="occupied")
    hear(trust, 1 + delay, 1 + skew, seq=1)

    assert trust.state(0, at(max(3, 1 + delay))).verdict == "unknown"


@pytest.mark.parametrize("skew", [-5, 0.5, 5])
def test_skew_gives_unknown_and_one_warning_until_the_clock_is_set(trust, caplog, skew):
    for seq in range(5):
        hear(trust, seq, seq + skew, seq=seq)
        assert trust.state(0, at(seq)).verdict == "unknown"
    for seq in (5, 6):
        hear(trust, seq, seq=seq)

    assert trust.state(0, at(6)).verdict == "idle"
    assert ["NTP" in message for message in caplog.messages] == [True]


def test_a_distrusted_origin_is_unknown_with_one_warning(trust, caplog):
    hear(trust, 0, origin="sim")
    hear(trust, 0, origin="sim", seq=1)

    assert says(trust.state(0, at(0))) == "origin"
    assert ["origins=('live', 'sim')" in message for message in caplog.messages] == [True]


def test_a_restart_forgets_every_state(trust, caplog):
    hear(trust, 0, channel=1, seq=9)
    trust.changes(at(0))
    hear(trust, 0, run="new")

    assert [(state.channel, says(state)) for state in trust.changes(at(0))] == [(0, "idle"), (1, "unheard")]
    assert (trust.restarts, trust.lost) == (1, 0)
    assert "restarted" in caplog.text


def test_two_sensors_on_one_endpoint_are_never_believed(trust):
    hear(trust, 0, sensor="cellar", verdict="occupied")
    for step in range(1, 20):
        hear(trust, step / 4, sensor=("cellar", "roof")[step % 2], seq=step // 2)
        assert says(trust.state(0, at(step / 4))) == "several_sensors"


def test_a_loss_puts_every_idle_in_doubt_until_it_is_repeated(trust, caplog):
    hear(trust, 0)
    hear(trust, 0, channel=1)
    hear(trust, 0.5, seq=3)
    assert [says(trust.state(channel, at(0.5))) for channel in (0, 1)] == ["lost_messages"] * 2
    hear(trust, 1, seq=4)

    assert [state.channel for state in trust.idle(at(1))] == [0]
    assert trust.lost == 2
    assert "Lost 2 messages" in caplog.text


def test_a_change_that_has_been_undone_is_still_reported_and_a_repeat_is_not(trust):
    hear(trust, 0, label=None, labels=[])
    trust.changes(at(0))
    hear(trust, 0.5, seq=1, label=None, labels=[])
    assert trust.changes(at(0.5)) == []
    trust.review(at(3))
    hear(trust, 3, seq=2, label=None, labels=[])

    assert [says(state) for state in trust.changes(at(3))] == ["idle"]


@pytest.mark.parametrize(
    "arrivals",
    [
        [(0.1, {"seq": 1, "verdict": "occupied"}), (0.2, {"seq": 2})],
        [(2.5, {"seq": 1})],
        [(0.1, {"seq": 5}), (0.2, {"seq": 6})],
        [(0.1, {"channel": 1, "seq": 5}), (0.2, {"seq": 1})],
        [(0.1, {"run": "new"})],
        [
            (0.1, {"channel": 1, "seq": 1, "sent": EPOCH + 9}),
            (0.2, {"channel": 1, "seq": 2}),
            (1.3, {"channel": 1, "seq": 3}),
        ],
    ],
    ids=["occupied", "expired", "a loss", "another channel's loss", "a restart", "a clock ahead"],
)
def test_a_change_that_is_undone_between_two_reviews_is_reported(trust, arrivals):
    unlabelled = {"label": None, "labels": []}  # a labelled channel is also reported when the roster is complete
    hear(trust, 0, **unlabelled)
    hear(trust, 0, channel=1, **unlabelled)
    before = trust.changes(at(0))[0]

    for read, fields in arrivals:
        trust.take(decode(frame("state", **unlabelled | {"sent": EPOCH + read} | fields)), at(read))
    assert trust.review(at(read))

    after = {state.channel: state for state in trust.changes(at(read))}[0]
    assert (after.verdict, after.since) == ("idle", before.since)


def test_a_label_is_idle_only_once_all_its_channels_are_known_to_be(trust):
    hear(trust, 0)
    assert says(trust.labelled("ISM", at(0))) == "unheard"  # the rest of the round is on its way
    hear(trust, 0, channel=1, label="other", labels=["other", "ISM"], verdict="occupied")
    hear(trust, 0.5, seq=1)
    assert says(trust.labelled("ISM", at(0.5))) == "occupied"
    hear(trust, 0.5, channel=1, label="other", labels=["other", "ISM"], seq=1)
    assert says(trust.labelled("ISM", at(0.5))) == "idle"
    assert says(trust.labelled("ism", at(0.5))) == "unheard"
    hear(trust, 3, seq=2)
    hear(trust, 4, seq=3)

    assert says(trust.labelled("ISM", at(4))) == "expired"  # channel 1 fell silent


def test_channels_that_a_retune_ended_stop_counting_for_their_label(trust):
    hear(trust, 0, verdict="unknown", reason="retune")
    for seq in range(5):
        hear(trust, seq, channel=1, seq=seq)

    assert says(trust.labelled("ISM", at(4))) == "idle"
    assert trust.state(0, at(4)).verdict == "unknown"


def test_channels_beyond_the_limit_are_unknown(trust, monkeypatch):
    monkeypatch.setattr(module, "MAX_CHANNELS", 3)
    for seq in range(3):
        for channel in range(5):
            hear(trust, seq, channel=channel, seq=seq)

    assert [state.channel for state in trust.idle(at(2))] == [0, 1, 2]
    assert trust.labelled("ISM", at(2)).verdict == "unknown"
