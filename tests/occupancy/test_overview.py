from dataclasses import replace

import numpy as np
import pytest

from streamsense import InputError
from streamsense.blocks import Tuning
from streamsense.occupancy.overview import SHADE_OF, Overview, Shade
from streamsense.occupancy.spells import MAX_CHANNELS, Spell
from streamsense.onebit import codes
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import resolve
from streamsense.settings import Settings

BLANK, LIGHT, MEDIUM, DARK = Shade


def setup_of(frequency=1e8, **options):
    return resolve(Settings.parse({"window": 16} | options), 2, Tuning(rate=1e6, frequency=frequency))


def batch(setup, sample, code, statistic=1.0, gap=None):
    sample = np.repeat(sample, len(setup.channels))
    code, statistic = (np.resize(column, len(sample)) for column in (code, statistic))
    return Batch(setup, 0.0, sample, code.astype(np.uint8), statistic, 30.0, 2, gap=gap)


@pytest.mark.parametrize(("hop", "windows", "pieces"), [(16, 3, 1), (16, 900, 40), (1, 300, 7), (100, 9, 3)])
def test_bins_hold_what_a_plain_loop_over_the_windows_finds(hop, windows, pieces):
    rng = np.random.default_rng(hop)
    setup = setup_of(hop=hop, channels=2)
    overview = Overview(64)
    sample = 5000 + np.arange(windows) * setup.stride
    statistic = rng.exponential(size=(windows, 2))
    code = rng.choice([codes.IDLE, codes.OCCUPIED, codes.BAD_ANTENNA], (windows, 2), p=[0.96, 0.02, 0.02])
    for part in np.array_split(np.arange(windows), pieces):
        overview.add(batch(setup, sample[part], code[part], statistic[part]))

    assert 32 <= overview.used <= 64
    for k in range(overview.used):
        start = 5000 + k * overview.width
        inside = (sample < start + overview.width) & (sample + setup.span > start)
        for row in overview.channels():
            met = [{codes.IDLE: LIGHT, codes.OCCUPIED: DARK}.get(each, MEDIUM) for each in code[inside, row.number]]
            assert row.verdicts[k] == next((shade for shade in (DARK, MEDIUM, LIGHT) if shade in met), BLANK)
        known = statistic[inside][code[inside] != codes.BAD_ANTENNA].tolist() or [np.nan]
        extremes = [overview.statistic.least[k], overview.statistic.most[k]]
        np.testing.assert_array_equal(extremes, [min(known), max(known)])


def test_a_bin_has_the_darkest_state_of_its_samples():
    rng = np.random.default_rng(1)
    setup = setup_of()
    overview = Overview(64)
    shades = []  # of every sample
    for verdict in rng.choice(list(SHADE_OF), 40):
        start = len(shades)
        shades += [SHADE_OF[verdict]] * (setup.span * rng.integers(1, 30))
        overview.add(batch(setup, np.arange(start, len(shades), setup.span), codes.IDLE))
        overview.add_spells([Spell(0, setup.channels[0], verdict, None, start, len(shades), None, setup, 0, False)])

    expected = [max(shades[start : start + overview.width]) for start in range(0, len(shades), overview.width)]
    assert overview.channels()[0].states.tolist() == expected


def test_a_vast_gap_is_unknown_throughout_and_hides_no_occupied_window():
    setup = setup_of()
    overview = Overview(8)
    overview.add(batch(setup, [0], codes.OCCUPIED))
    overview.add(batch(setup, [16], codes.GAP, np.nan, "lost_samples"))
    overview.add(batch(setup, [2**60], codes.IDLE))
    assert overview.channels()[0].verdicts.tolist() == [DARK, MEDIUM, MEDIUM, MEDIUM, LIGHT]


def test_a_band_is_idle_only_while_it_is_tuned_to():
    high = setup_of(2e8)
    low = replace(setup_of(1e8), base=1)
    overview = Overview(2)
    overview.add(batch(high, [0], codes.IDLE))
    overview.add(batch(high, [16], codes.GAP, np.nan, "retune"))
    overview.add(batch(low, [16], codes.IDLE))
    rows = [(row.channel.frequency, row.verdicts.tolist()) for row in overview.channels()]
    assert rows == [(1e8, [BLANK, LIGHT]), (2e8, [LIGHT, BLANK])]


def test_endless_retunes_are_refused_rather_than_kept():
    setup = setup_of(channels=1024)
    overview = Overview(2)
    for base in range(0, MAX_CHANNELS, 1024):
        overview.add(batch(replace(setup, base=base), [16 * base], codes.IDLE))
    with pytest.raises(InputError, match="--channels"):
        overview.add(batch(replace(setup, base=MAX_CHANNELS), [16 * MAX_CHANNELS], codes.IDLE))
