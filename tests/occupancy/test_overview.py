from dataclasses import replace

import numpy as np
import pytest

from streamsense import InputError
from streamsense.blocks import Tuning
from streamsense.occupancy.overview import IDLE, MAX_CHANNELS, OCCUPIED, UNKNOWN, UNSENSED, Overview
from streamsense.onebit import codes
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import resolve
from streamsense.settings import Settings


def setup_of(frequency=1e8, **options):
    return resolve(Settings.parse({"window": 16} | options), 2, Tuning(rate=1e6, frequency=frequency))


def batch(setup, sample, code, statistic=1.0, gap=None):
    sample = np.repeat(sample, len(setup.channels))
    code, statistic = (np.resize(column, len(sample)) for column in (code, statistic))
    return Batch(setup, 0.0, sample, code.astype(np.uint8), statistic, 30.0, 2, gap=gap)


@pytest.mark.parametrize(("hop", "windows", "pieces"), [(16, 3, 1), (16, 900, 40), (1, 300, 7), (100, 9, 3)])
def test_bins_hold_what_a_plain_loop_over_the_windows_finds(hop, windows, pieces):
    rng, setup, timeline = np.random.default_rng(hop), setup_of(hop=hop, channels=2), Overview(64)
    sample, statistic = 5000 + np.arange(windows) * setup.stride, rng.exponential(size=(windows, 2))
    code = rng.choice([codes.IDLE, codes.OCCUPIED, codes.BAD_ANTENNA], (windows, 2), p=[0.96, 0.02, 0.02])
    for part in np.array_split(np.arange(windows), pieces):
        timeline.add(batch(setup, sample[part], code[part], statistic[part]))

    assert 32 <= timeline.used <= 64
    for k in range(timeline.used):
        start = 5000 + k * timeline.width
        inside = (sample < start + timeline.width) & (sample + setup.span > start)
        for number, _, levels in timeline.channels():
            met = [{codes.IDLE: IDLE, codes.OCCUPIED: OCCUPIED}.get(c, UNKNOWN) for c in code[inside, number]]
            assert levels[k] == next((level for level in (OCCUPIED, UNKNOWN, IDLE) if level in met), UNSENSED)
        known = statistic[inside][code[inside] != codes.BAD_ANTENNA].tolist() or [np.nan]
        np.testing.assert_array_equal(timeline.statistic[k], [min(known), max(known)])


def test_a_vast_gap_is_unknown_throughout_and_hides_no_occupied_window():
    setup, timeline = setup_of(), Overview(8)
    timeline.add(batch(setup, [0], codes.OCCUPIED))
    timeline.add(batch(setup, [16], codes.GAP, np.nan, "lost_samples"))
    timeline.add(batch(setup, [2**60], codes.IDLE))
    assert timeline.channels()[0][2].tolist() == [OCCUPIED, UNKNOWN, UNKNOWN, UNKNOWN, IDLE]


def test_a_band_is_idle_only_while_it_is_tuned_to():
    high, low, timeline = setup_of(2e8), replace(setup_of(1e8), base=1), Overview(2)
    timeline.add(batch(high, [0], codes.IDLE))
    timeline.add(batch(high, [16], codes.GAP, np.nan, "retune"))
    timeline.add(batch(low, [16], codes.IDLE))
    rows = [(channel.frequency, levels.tolist()) for _, channel, levels in timeline.channels()]
    assert rows == [(1e8, [UNSENSED, IDLE]), (2e8, [IDLE, UNSENSED])]


def test_endless_retunes_are_refused_rather_than_kept():
    setup, timeline = setup_of(channels=1024), Overview(2)
    for base in range(0, MAX_CHANNELS, 1024):
        timeline.add(batch(replace(setup, base=base), [16 * base], codes.IDLE))
    with pytest.raises(InputError, match="--channels"):
        timeline.add(batch(replace(setup, base=MAX_CHANNELS), [16 * MAX_CHANNELS], codes.IDLE))
