from streamsense.dashboard.board import MAX_CHANNELS, MAX_EVENTS, MAX_SENSORS, Board
from streamsense.dashboard.metrics import Metrics
from streamsense.dashboard.view import view
from streamsense.stream.expiry import Now
from streamsense.stream.messages import decode
from wire import frame


def at(seconds):
    return Now(1e9 + seconds, 1000 + seconds)


def tell(board, seconds, delay=0, **changes):
    board.take(decode(frame("state", sent=at(seconds - delay).wall, valid_for=1.5, **changes)), at(seconds))


def shown(board, seconds):
    board.review(at(seconds))
    return view(board, at(seconds), 0)["sensors"][0]["channels"]


def verdicts(board, seconds):
    return {each["channel"]: each["verdict"] for each in shown(board, seconds)}


def test_an_idle_that_expired_or_waited_in_a_queue_is_unknown():
    board = Board(1)
    tell(board, 0)
    assert (verdicts(board, 1.4), verdicts(board, 1.6)) == ({0: "idle"}, {0: "unknown"})
    tell(board, 10, delay=5, seq=1)
    assert verdicts(board, 10) == {0: "unknown"}
    assert [event.verdict for event in board.events] == ["unknown", "idle"]


def test_channels_go_with_a_retune_but_stay_when_the_sensor_falls_silent():
    board = Board(1)
    tell(board, 0, verdict="unknown", reason="retune")
    tell(board, 4, channel=1, frequency=None, bandwidth=None)
    assert (verdicts(board, 4), verdicts(board, 4000)) == ({1: "idle"}, {1: "unknown"})


def test_a_restart_is_believed_but_two_sensors_of_one_name_are_not():
    board = Board(2)
    tell(board, 0, run="a", verdict="occupied")
    tell(board, 0.1, run="b")
    assert verdicts(board, 0.1) == {0: "idle"}
    tell(board, 0.5, run="a", verdict="occupied", seq=1)
    tell(board, 0.6, run="b", seq=1)
    assert [(each["verdict"], each["reason"]) for each in shown(board, 0.6)] == [("unknown", "same_name")]


def test_sensors_channels_and_events_are_bounded():
    board = Board(1)
    for k in range(2 * MAX_CHANNELS):
        tell(board, 0, sensor=f"s{k % 50}", channel=k)
    assert (len(board.sensors), len(board.events), board.full) == (MAX_SENSORS, MAX_EVENTS, True)
    assert sum(len(sensor.channels) for sensor in board.sensors.values()) == MAX_CHANNELS
    tell(board, 10, sensor="new")
    assert (len(board.sensors), list(board.sensors["new"].channels)) == (MAX_SENSORS, [0])


def test_the_metrics_name_reasons_and_notices():
    board = Board(1)
    notice = {"reason": "level_rose", "guard": "level", "antenna": 2, "channels": [0], "text": "Relearn."}
    board.take(decode(frame("status", notices=[notice])), at(0))
    tell(board, 0, channel=10**9, verdict="unknown", reason="not_covered")
    tell(board, 0, verdict="unknown", reason="level_rose")
    assert verdicts(board, 0) == {0: "unknown"}

    found = {each.name: [sample.labels for sample in each.samples] for each in Metrics(board, at(0)).collect()}
    assert [each["reason"] for each in found["streamsense_channel_reason"]] == ["not_covered", "level_rose"]
    expected = {"sensor": "roof", "guard": "level", "reason": "level_rose", "antenna": "2"}
    assert found["streamsense_guard_notice"] == [expected]


def test_the_duty_metric_is_the_sensors_own_until_its_state_expires():
    board = Board(1)
    tell(board, 0, duty=0.375)

    def duties(seconds):
        metrics = [each for each in Metrics(board, at(seconds)).collect() if each.name.endswith("duty_ratio")]
        return [sample.value for each in metrics for sample in each.samples]

    assert (duties(1), duties(2)) == ([0.375], [])


def test_parts_that_are_not_covered_do_not_crowd_out_the_channels():
    board = Board(1)
    for number in range(MAX_CHANNELS):
        tell(board, 0, channel=10**9 + number, verdict="unknown", reason="not_covered")
    tell(board, 0)
    assert verdicts(board, 0) == {0: "idle"}


def test_the_metrics_give_the_sensitivity_in_dbm():
    board = Board(1)
    board.take(decode(frame("status", sensitivity_dbm=-109.3)), at(0))
    found = {each.name: [sample.value for sample in each.samples] for each in Metrics(board, at(0)).collect()}
    assert found["streamsense_sensitivity_dbm"] == [-109.3]
