"""`iio://` against Debian's own iiod."""

from contextlib import closing

import numpy as np
import pytest

from forms import opened
from real_iiod import PATTERN, PERIOD, RealIiod
from streamsense.blocks import Tuning
from streamsense.errors import ReceiverError


def with_samples(blocks):
    return (block for block in blocks if block.length)


@pytest.mark.parametrize("antennas", [1, 2])
def test_the_samples_come_unbroken_and_the_board_is_set_up(antennas, tmp_path):
    with RealIiod(tmp_path, antennas) as board:
        source = opened(board.spec, frequency="868M", rate="2.4M", gain=33)
        with closing(source.blocks(30_000)) as blocks:
            for _, block in zip(range(12), with_samples(blocks), strict=False):
                if block.first == 0 or block.gap:
                    offset = int(block.samples[0, 0, 0]) - block.first
                places = (offset + block.first + np.arange(block.length)) % PERIOD
                np.testing.assert_array_equal(block.samples, PATTERN[places, :antennas])
                assert block.tuning == Tuning(2.4e6, 868e6, 33)
            assert (board.sampler / f"scan_elements/in_voltage{2 * antennas - 1}_en").read_text()[0] == "1"

    assert board.value("out_altvoltage0_RX_LO_frequency") == "868000000"
    assert board.value("in_voltage_sampling_frequency") == "2400000"
    assert board.value("in_voltage_rf_bandwidth") == "2400000"
    for antenna in range(antennas):
        assert board.value(f"in_voltage{antenna}_gain_control_mode") == "manual"
        assert board.value(f"in_voltage{antenna}_hardwaregain") == "33"


def test_our_retune_is_a_gap_and_that_of_another_program_is_a_fault(tmp_path):
    with RealIiod(tmp_path) as board:
        source = opened(board.spec)
        with closing(source.blocks(10**6)) as blocks:
            assert next(with_samples(blocks)).tuning.frequency == 2.4e9

            source.tune(Tuning(frequency=915e6, gain=20))
            block = next(with_samples(blocks))
            assert (block.gap, block.tuning) == ("retune", Tuning(2.1e6, 915e6, 20))

            (board.chip / "in_voltage1_gain_control_mode").write_text("fast_attack\n")
            with pytest.raises(ReceiverError, match=r"gain_control_mode .* 'fast_attack'"):
                next(with_samples(blocks))
