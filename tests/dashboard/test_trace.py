"""The last minute of a channel, from the states and counts that a board is told."""

import pytest

from streamsense.dashboard.board import Board
from streamsense.dashboard.trace import (
    AT_THRESHOLD,
    COLUMNS,
    NO_STATE,
    PER_DOUBLING,
    SHADE_BLANK,
    SHADE_BURST,
    SHADE_CLEAR,
    SHADE_FULL,
    STATES,
    STEP,
    column_at,
)
from streamsense.dashboard.view import view
from streamsense.stream.expiry import Now
from streamsense.stream.messages import decode
from wire import EXAMPLES, frame

IDLE = STATES["idle"]
UNKNOWN = STATES["unknown"]
OCCUPIED = STATES["occupied"]
SCAN = EXAMPLES["status"]["settings"] | {"scan": [433e6, 434e6], "dwell": 1.0}


def at(seconds):
    return Now(1e9 + seconds, 1000 + seconds)


def tell(board, seconds, kind="state", **changes):
    board.take(decode(frame(kind, sent=at(seconds).wall, **changes)), at(seconds))


def count(board, seconds, delay=0, **changes):
    """Give the board the counts of the quarter of a second up to `seconds`, so much later."""
    sent = at(seconds).wall
    board.count(decode(frame("counts", since=sent - STEP, sent=sent, **changes)), at(seconds + delay))


def board_with_a_channel(**status):
    board = Board(1)
    tell(board, 0, "status", **status)
    tell(board, 0)
    return board


def trace_of(board):
    return board.sensors["roof"].channels[0].trace


def first_columns(board, number):
    first = column_at(at(0).monotonic)
    whole = trace_of(board).columns(0, first + number - 1)
    return whole._make(list(values[-number:]) for values in whole)


def test_a_column_has_the_gravest_state_that_was_believed_in_it():
    board = board_with_a_channel()
    tell(board, 0.55, verdict="occupied", seq=1)
    tell(board, 0.6, seq=2, valid_for=1.0)
    for tenth in range(7, 22):
        board.review(at(tenth / 10))

    assert first_columns(board, 8).states == [IDLE, IDLE, OCCUPIED, IDLE, IDLE, IDLE, UNKNOWN, UNKNOWN]


def test_no_state_is_painted_for_the_time_in_which_the_dashboard_stood_still():
    board = board_with_a_channel()
    tell(board, 2, seq=1)

    assert first_columns(board, 9).states == [IDLE, *[NO_STATE] * 7, IDLE]


def test_one_occupied_window_among_thousands_marks_its_column_and_leaves_the_state():
    board = board_with_a_channel()
    count(board, 0, idle=[5000])
    count(board, 0.25, idle=[4999], occupied=[1], peaks=[2.0])
    count(board, 0.5, idle=[0], occupied=[3])
    board.review(at(0.5))

    columns = first_columns(board, 3)
    assert columns.cells == [SHADE_CLEAR, SHADE_BURST, SHADE_FULL]
    assert columns.states == [IDLE] * 3
    assert columns.peaks[1] == AT_THRESHOLD + PER_DOUBLING


def test_a_duty_says_what_it_covers_and_forgets_after_a_minute():
    board = board_with_a_channel()
    count(board, 0, occupied=[90], idle=[10], unknown=[500], measured=[0.125])
    count(board, 30, idle=[200], measured=[0.25])
    first = column_at(at(0).monotonic)

    assert trace_of(board).duty(first + COLUMNS - 1) == (0.3, 300, 0.375)
    assert trace_of(board).duty(first + COLUMNS) == (0, 200, 0.25)
    assert trace_of(board).duty(first + 2 * COLUMNS) == (None, 0, None)


@pytest.mark.parametrize(
    ("status", "second", "changes", "between"),
    [
        ({}, 0.75, {}, SHADE_CLEAR),
        ({}, 3, {}, SHADE_BLANK),
        ({}, 3, {"idle": [1], "measured": [3.0]}, SHADE_CLEAR),
        ({"settings": SCAN}, 0.75, {}, SHADE_BLANK),
        ({"settings": SCAN}, 0.25, {"delay": 0.3}, SHADE_CLEAR),
    ],
    ids=["long frames", "an outage", "long windows", "a scan was elsewhere", "a scan's counts were a little late"],
)
def test_columns_without_counts_are_filled_only_if_the_sensor_was_listening(status, second, changes, between):
    board = board_with_a_channel(**status)
    count(board, 0)
    count(board, second, **changes)

    assert first_columns(board, 2).cells == [SHADE_CLEAR, between]


def test_a_page_gets_again_the_columns_that_later_counts_filled():
    board = board_with_a_channel()
    count(board, 0)
    count(board, 1)
    first = column_at(at(0).monotonic)

    assert list(trace_of(board).columns(first + 2, first + 4).cells) == [SHADE_CLEAR] * 5


@pytest.mark.parametrize("changes", [{"delay": 5}, {"run": "other"}, {"channels": [1]}, {"idle": [0], "unknown": [9]}])
def test_counts_that_say_nothing_of_the_channel_now_are_not_painted(changes):
    board = board_with_a_channel()
    count(board, 0, **changes)

    assert set(first_columns(board, 40).cells) == {SHADE_BLANK}


@pytest.mark.parametrize(("origin", "clock"), [("live", at(0).wall), ("replay", 5000)])
def test_a_band_s_last_visit_is_on_the_wall_clock_whatever_the_samples_clock(origin, clock):
    board = Board(1)
    for channel, observed in enumerate([clock - 9, clock, None]):
        tell(board, 0, origin=origin, channel=channel, observed=observed)
    tell(board, 1, origin=origin, channel=1, observed=clock, seq=1)  # a repeat is no visit

    channels = view(board, at(1), 0)["sensors"][0]["channels"]
    assert [each["last_seen"] for each in channels] == [at(-9).wall, at(0).wall, None]


@pytest.mark.parametrize(("second", "scans"), [({}, True), ({"verdict": "unknown", "reason": "retune"}, False)])
def test_a_released_sensor_scans_if_it_has_more_channels_than_a_band_holds(second, scans):
    board = board_with_a_channel(on_request=[])
    tell(board, 0, channel=1, **second)
    board.review(at(0))

    assert board.sensors["roof"].scans == scans
