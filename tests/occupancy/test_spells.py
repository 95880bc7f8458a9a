"""Spells and their sums, where the rate changes and where retunes never end."""

from dataclasses import replace

import numpy as np

from streamsense.blocks import Tuning
from streamsense.occupancy import durations, spells
from streamsense.occupancy.state import ChannelState
from streamsense.onebit.codes import IDLE
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import resolve
from streamsense.settings import Settings

WINDOW = 100


def band(number, rate):
    return replace(resolve(Settings.parse({"window": WINDOW}), 2, Tuning(rate=rate, frequency=1e8)), base=number)


def retuned(rates):
    """Yield the batch and the changes of each step of a source that moves to a new band after every window."""
    for number, rate in enumerate(rates):
        setup = band(number, rate)
        sample = number * WINDOW
        changes = [ChannelState(number, setup.channels[0], "unknown", "starting", from_sample=sample)]
        if number:
            changes.append(ChannelState(number - 1, setup.channels[0], "unknown", "retune", from_sample=sample))
        yield Batch(setup, 0.0, np.array([sample]), np.array([IDLE], np.uint8), np.ones(1), 30.0, 2), changes


def summed(rates):
    """Give the durations of such a source, and how many spells were still open at its end."""
    finder = spells.Spells(band(0, rates[0]), is_scan=False)
    sums = durations.Durations()
    for batch, changes in retuned(rates):
        sums.add(finder.add(batch, changes))
    last = finder.finish()
    sums.add(last)
    return sums, len(last)


def test_each_stretch_counts_at_its_own_rate():
    sums, _ = summed([100, 400, 50])
    assert [row["reasons"] for row in sums.rows()] == [
        {"starting": 1, "retune": 0.25 + 2},
        {"starting": 0.25, "retune": 2},
        {"starting": 2},
    ]


def test_endless_retunes_do_not_fill_the_memory(monkeypatch):
    monkeypatch.setattr(spells, "MAX_CHANNELS", 10)
    monkeypatch.setattr(durations, "MAX_CHANNELS", 10)
    sums, still_open = summed([100] * 95)
    assert still_open <= 10
    assert (len(sums.rows()), sums.is_complete) == (10, False)
