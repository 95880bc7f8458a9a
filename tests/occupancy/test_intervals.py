import itertools

import numpy as np
import pytest

from streamsense.blocks import Tuning
from streamsense.occupancy.intervals import Intervals
from streamsense.onebit.codes import BAD_ANTENNA, IDLE, OCCUPIED
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import resolve
from streamsense.settings import Settings


@pytest.mark.parametrize("pieces", [1, 7, 200])
def test_intervals_follow_the_verdicts_even_where_the_statistic_is_zero_or_missing(pieces):
    windows = 200
    rng = np.random.default_rng(4)
    setup = resolve(Settings.parse({"window": 16, "channels": 2}), 2, Tuning(rate=1e6, frequency=1e8))
    code = rng.choice([IDLE, OCCUPIED, BAD_ANTENNA], (windows, 2), p=[0.3, 0.6, 0.1]).astype(np.uint8)
    statistic = rng.choice([np.nan, 0.0, 2.0, 50.0], (windows, 2))
    expected = []
    for channel in range(2):
        for verdict, group in itertools.groupby(range(windows), code[:, channel].__getitem__):
            run = list(group)
            known = [value for value in statistic[run, channel] if not np.isnan(value)]
            if verdict == OCCUPIED:
                expected.append(((run[-1] + 1) * setup.span, channel, len(run), max(known, default=None)))

    finder = Intervals()
    found = []
    for part in np.array_split(np.arange(windows), pieces):
        sample = (part * setup.span).repeat(2)
        found += finder.add(Batch(setup, 0.0, sample, code[part].ravel(), statistic[part].ravel(), 30.0, 2))
    found += finder.finish()

    assert [(each.stop, each.channel, each.windows, each.peak) for each in found] == sorted(expected)
    assert {None, 0.0} <= {each.peak for each in found}
