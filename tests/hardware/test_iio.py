"""`iio://` against a simulated board: settings, losses, retunes, other clients and reconnection."""

import itertools
import socket
import time
from contextlib import closing, contextmanager

import numpy as np
import pytest

import streamsense
from forms import opened
from iio_board import BANDWIDTH, FREQUENCY, GAINS, MODES, PHY, PORT, RATE, REGISTER, FakeBoard
from processes import PATIENCE
from streamsense.blocks import Tuning
from streamsense.errors import InputError, ReceiverError
from streamsense.settings import Settings
from streamsense.sources.live import LiveReader
from streamsense.sources.playing import play
from streamsense_hardware.iio import link
from streamsense_hardware.iio.pace import Pace

WHOLE = 10**7  # a block size that cuts nothing up


def until(blocks, condition):
    deadline = time.monotonic() + PATIENCE
    for block in blocks:
        assert time.monotonic() < deadline
        if condition(block):
            return block
    raise AssertionError("the blocks ended")


def next_samples(blocks):
    return until(blocks, lambda block: block.length)


@contextmanager
def reading(board, **options):
    with board:
        source = opened(board.spec, **options)
        with closing(source.blocks(WHOLE)) as blocks:
            yield source, blocks


def first_block(board, **options):
    with reading(board, **options) as (_, blocks):
        return next_samples(blocks)


def megahertz_in(block):
    return set(np.unique(block.samples[:, 0, 1]).tolist())


def test_a_board_as_shipped_gets_a_fixed_gain_and_a_rate_and_filter_that_suit():
    board = FakeBoard()
    board.decimation = 8
    block = first_block(board)

    assert block.tuning == Tuning(2.1e6, 2.4e9, 50)
    assert block.samples[0, :, 1].tolist() == [2400, 2401]
    assert [board.values[each] for each in (*MODES, *GAINS)] == 2 * ["manual"] + 2 * ["50.000000 dB"]
    assert (board.values[BANDWIDTH], board.decimation) == ("2100000", 1)


def test_the_options_reach_the_board():
    board = FakeBoard()
    block = first_block(board, frequency="868M", rate="3M", gain=12, bandwidth="1M", port="b_balanced", streams="1")

    assert block.tuning == Tuning(3e6, 868e6, 12)
    assert block.samples[0, :, 1].tolist() == [869]
    assert [board.values[each] for each in (BANDWIDTH, PORT, GAINS[1])] == ["1000000", "B_BALANCED", "12.000000 dB"]


def test_one_receiver_gives_one_antenna_and_says_how_to_get_two(caplog):
    assert first_block(FakeBoard(antennas=1)).antennas == 1
    assert "fw_setenv mode 2r2t" in caplog.text
    with pytest.raises(InputError, match=r"only one receiver on.*fw_setenv mode 2r2t"):
        first_block(FakeBoard(antennas=1), antennas=2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"antennas": 3}, "two antennas at most"),
        ({"streams": "1,0"}, "in that order"),
        ({"streams": "0,1", "antennas": 1}, "Leave one out"),
        ({"datatype": "cf32"}, "Leave --datatype out"),
        ({"clock_source": "external"}, "no choice of --clock-source"),
        ({"rate": "100M"}, "Give 520833 to 61440000"),
        ({"rate": "2M"}, "FIR filter.*--rate 2.1M"),
        ({"gain": 90}, "gain of 90"),
        ({"frequency": "7G"}, "frequency of 7000000000"),
        ({"frequency": "50M"}, "Give 70000000 to"),
        ({"frequency": "433"}, "for megahertz write 433M"),
        ({"scan": "868M,50M"}, "Give 70000000 to"),
        ({"bandwidth": "100k"}, "bandwidth of 100000"),
        ({"port": "RX2"}, "no --port 'RX2'"),
    ],
)
def test_what_the_board_cannot_do_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        first_block(FakeBoard(), **options)


def test_a_low_rate_works_once_a_filter_is_loaded():
    board = FakeBoard()
    board.values[f"{RATE}_available"] = "[520833 1 61440000]"
    assert first_block(board, rate="1M").tuning.rate == 1e6


@pytest.mark.parametrize(
    ("attribute", "value"),
    [(f"{PHY} ensm_mode", "sleep"), (f"{PHY} DEBUG loopback", "1"), (f"{PHY} OUTPUT altvoltage0 powerdown", "1")],
)
def test_a_board_that_does_not_listen_gives_no_samples(attribute, value):
    board = FakeBoard()
    board.values[attribute] = value
    with pytest.raises(ReceiverError, match=f"not listening: its {attribute.split()[-1]}"):
        first_block(board)


def test_a_board_whose_losses_would_not_show_is_refused():
    board = FakeBoard()
    del board.values[REGISTER]
    with pytest.raises(ReceiverError, match="debugfs"):
        first_block(board)


def test_no_loss_lies_within_samples_that_are_passed_on_as_unbroken():
    """Each buffer holds its own number. Losses come at any request, also while an earlier one is being read past."""
    requests = itertools.count()
    lossy = {8, 10, 31, 32, 47, 53, 59}

    def lose(command, reply):
        if command.startswith("READBUF") and next(requests) in lossy:
            board.lose(3)
        return reply

    board = FakeBoard(tamper=lose)
    gaps = []
    last = None
    with reading(board) as (_, blocks):
        while board.taken < 190:
            block = next_samples(blocks)
            numbers = np.unique(block.samples[:, 0, 0]).tolist()
            assert numbers == [numbers[0], numbers[0] + 1]
            assert block.gap or last in (None, numbers[0] - 1)
            last = numbers[-1]
            gaps.append(block.gap)
    assert "overflow" in gaps


def test_a_link_that_is_too_slow_is_a_fault_with_its_cure():
    def lose(command, reply):
        board.lose(1)
        return reply

    board = FakeBoard(tamper=lose)
    with pytest.raises(ReceiverError, match=r"17 MB a second.*lower --rate"):
        first_block(board)


def arrivals_until_loss(times):
    pace = Pace(capacity=0.24)
    return next((index for index, now in enumerate(times) if pace.shows_loss(0.04, now)), None)


def test_the_clock_shows_buffers_that_went_to_another_reader_but_not_a_queue_that_drains():
    due = 1000 + 0.04 * np.arange(5000)
    after = np.arange(5000) >= 100

    assert arrivals_until_loss(1000 + (due - 1000) * (1 + 100e-6)) is None  # a slow crystal
    assert arrivals_until_loss(np.where(after, np.maximum(due, due[100] + 0.15), due)) is None
    assert arrivals_until_loss(due + 0.02 * after) == 112  # the first that is over 0.5 s after number 99
    assert arrivals_until_loss(due + 0.3 * after) == 100


def test_samples_that_were_held_up_are_not_passed_on_even_if_the_board_reports_nothing():
    with reading(FakeBoard()) as (_, blocks):
        before = next_samples(blocks).samples[-1, 0, 0]
        time.sleep(0.35)
        block = next_samples(blocks)
    assert block.gap == "lost_samples"
    assert block.samples[0, 0, 0] > before + 10  # eight were queued, and two on their way


def test_a_scan_labels_no_queued_buffer_with_the_new_frequency():
    with FakeBoard() as board:
        settings = Settings.parse({"scan": "433M,868M,915M", "dwell": "40ms", "settle": 0})
        source = opened(board.spec, scan="433M,868M,915M", settle=0)
        seen = []
        with closing(play(source, settings).blocks(WHOLE)) as blocks:
            while len(seen) < 4:
                block = next_samples(blocks)
                assert megahertz_in(block) == {block.tuning.frequency / 1e6}
                if seen[-1:] != [block.tuning.frequency]:
                    assert block.gap or not seen
                    seen.append(block.tuning.frequency)
    assert seen == [433e6, 868e6, 915e6, 433e6]


def test_settling_time_is_discarded_beyond_the_queue():
    board = FakeBoard()
    with reading(board, settle="0.2s") as (source, blocks):
        next_samples(blocks)
        taken_before = board.taken
        source.tune(Tuning(gain=10))
        block = next_samples(blocks)
    assert (block.gap, block.tuning.gain) == ("retune", 10)
    assert block.samples[0, 0, 0] >= taken_before + 10  # buffers of 20 ms


def test_a_gain_that_a_band_lacks_is_the_nearest_there_and_comes_back(caplog):
    with reading(FakeBoard(), gain=70) as (source, blocks):
        gains = []
        for frequency in (868e6, 5.8e9, 868e6):
            source.tune(Tuning(frequency=frequency))
            gains.append(next_samples(blocks).tuning.gain)
    assert gains == [70, 62, 70]
    assert "set to 62, not the 70" in caplog.text


def test_a_refused_frequency_leaves_the_old_one(caplog):
    board = FakeBoard()
    with reading(board, frequency="868M") as (source, blocks):
        next_samples(blocks)
        with pytest.raises(InputError, match="Give 70000000"):
            source.tune(Tuning(frequency=50e6))
        board.values[f"{FREQUENCY}_available"] = "[325000000 1 3800000000]"
        source.tune(Tuning(frequency=100e6))
        block = next_samples(blocks)
    assert (block.tuning.frequency, megahertz_in(block)) == (868e6, {868})
    assert "keeps the old one" in caplog.text


@pytest.mark.parametrize(
    ("attribute", "value"),
    [
        (FREQUENCY, "915000000"),
        (RATE, "4000000"),
        (BANDWIDTH, "200000"),
        (PORT, "B_BALANCED"),
        (MODES[1], "slow_attack"),
        (GAINS[0], "0.000000 dB"),
        (f"{PHY} ensm_mode", "alert"),
    ],
)
@pytest.mark.parametrize("retunes", [False, True])
def test_after_another_client_changes_a_setting_no_sample_is_passed_on(attribute, value, retunes):
    board = FakeBoard()
    with reading(board) as (source, blocks):
        next_samples(blocks)
        if retunes:
            source.tune(Tuning(frequency=868e6))
            until(blocks, lambda block: board.values[FREQUENCY] == "868000000" and block.gap == "retune")
        board.values[attribute] = value
        with pytest.raises(ReceiverError, match=f"{attribute.split()[-1]} .* is '{value}'.*other program"):
            next_samples(blocks)


@pytest.mark.parametrize("other_client", [(0, 0b1111), (50_000, 0b11), (10**6, 0b11)])
def test_a_reader_that_changes_the_buffers_is_a_fault(other_client):
    board = FakeBoard()
    board.other_client = other_client
    with pytest.raises(ReceiverError, match="another program reads it"):
        first_block(board, antennas=1)


def test_a_silent_board_is_waited_for_without_blocking_and_then_given_up(monkeypatch):
    board = FakeBoard()
    with reading(board) as (_, blocks):
        next_samples(blocks)
        board.stalled = True
        monkeypatch.setattr(link, "REPLY_SECONDS", 0.5)
        lengths = []
        with pytest.raises(ReceiverError, match="has not answered"):
            until(blocks, lambda block: lengths.append(block.length))
    assert lengths[-1] == 0


def test_an_absent_board_is_a_fault_with_its_cure():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        blocks = opened(f"iio://127.0.0.1:{closed.getsockname()[1]}").blocks(WHOLE)
        with pytest.raises(ReceiverError, match=r"Cannot connect.*runs iiod"):
            next_samples(blocks)


def test_a_board_that_restarts_gets_its_last_tuning_again():
    with FakeBoard(paced=True) as board:
        board.values[FREQUENCY] = "868000000"
        source = opened(board.spec)
        with closing(LiveReader(source, Settings(), patient=True).blocks(WHOLE)) as blocks:
            source.tune(Tuning(gain=20))
            next_samples(blocks)
            board.restart()
            until(blocks, lambda block: block.gap == "disconnected")
            block = next_samples(blocks)
    assert (block.gap, block.tuning, megahertz_in(block)) == ("reconnected", Tuning(2.1e6, 868e6, 20), {868})


def test_a_retune_to_a_busy_frequency_never_reads_idle_from_the_queue():
    rng = np.random.default_rng(5)

    def air(board, snapshots):
        samples = rng.integers(-200, 200, (snapshots, 2, 2), np.int16)
        if board.values[FREQUENCY] == "915000000":
            samples += rng.integers(-400, 400, (snapshots, 1, 2), np.int16)
        return samples

    with FakeBoard(air) as board:
        found = streamsense.detect(board.spec, scan="868M,915M", dwell="40ms", duration="1s", guards="none")
    verdicts = np.asarray(found.verdict)
    assert set(verdicts[found.frequency == 915e6]) - {"unknown"} == {"occupied"}
    assert "idle" in verdicts[found.frequency == 868e6]
