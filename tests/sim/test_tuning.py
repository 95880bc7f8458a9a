import gc
import itertools
import tracemalloc

import numpy as np
import pytest

from streamsense.blocks import Tuning
from streamsense.settings import Settings
from streamsense_sim.source import open_source, simulate
from streamsense_sim.waveforms import CHUNK

N = 50_000


def heard(keys, frequency):
    """The transmitter alone, as (frequencies in hertz, power in each), after a retune from 100 MHz."""
    blocks = []
    for snr in ("0", "off"):
        source = open_source(f"sim:frequency=100M,duty=1,snr={snr},{keys}", Settings())
        source.tune(Tuning(frequency=frequency))
        blocks.append(next(source.blocks(N)).samples.astype(float).view(complex)[..., 0])
    power = (abs(np.fft.fft(blocks[0] - blocks[1], axis=0) / N) ** 2).mean(axis=1)
    return frequency + np.fft.fftfreq(N, 1e-6), power


def test_a_retune_shows_in_the_next_block_after_the_settling_time():
    source = open_source("sim", Settings.parse({"settle": "5ms"}))
    blocks = source.blocks(100)
    next(blocks)
    source.tune(Tuning(frequency=868e6))
    source.tune(Tuning(gain=20))
    changed = next(blocks)
    source.tune(Tuning(frequency=868e6))
    same = next(blocks)

    assert (changed.first, changed.gap, changed.tuning) == (5100, "retune", Tuning(1e6, 868e6, 20))
    assert (same.first, same.gap, same.tuning) == (5200, None, changed.tuning)


@pytest.mark.parametrize(
    ("keys", "frequency", "low", "high", "share"),
    [
        ("signal=tone,signal_at=100k", 100.3e6, 100.0999e6, 100.1001e6, 1),
        ("signal=tone,signal_at=100k,home=200M", 200e6, 200.0999e6, 200.1001e6, 1),
        ("signal=narrowband,signal_at=100k", 99.8e6, 100.05e6, 100.15e6, 1),
        ("signal=narrowband,signal_at=100k", 100.6e6, 100.1e6, 100.15e6, 0.5),
        ("signal=wideband", 99.25e6, 99.5e6, 99.75e6, 0.25),
    ],
)
def test_the_transmitter_keeps_its_frequency(keys, frequency, low, high, share):
    frequencies, power = heard(keys, frequency)

    # The narrowest of these fills N / 20 bins, each of exponential power. The filter's edge takes less than a sigma.
    assert power.sum() == pytest.approx(share, rel=5 / np.sqrt(N / 20))
    assert power[(low <= frequencies) & (frequencies <= high)].sum() > 0.99 * power.sum()


@pytest.mark.parametrize("keys", ["signal=tone", "signal=narrowband", "signal=wideband"])
def test_a_transmitter_outside_the_band_is_not_heard(keys):
    assert not heard(keys, 101e6)[1].any()
    assert not heard(f"{keys},home=102M", 100e6)[1].any()


def test_the_transmitter_first_comes_on_after_the_time_given():
    on, off = (simulate(f"sim:after=5ms,period=2ms,snr={snr}", Settings())[0] for snr in ("0", "off"))
    expected = np.repeat([0, 0, 0, 0, 0, 1, 0, 1, 0], 1000).astype(bool)

    assert (on.transmitting(0, 9000) == expected).all()
    assert ((on.samples(0, 9000) != off.samples(0, 9000)).any(axis=(1, 2)) == expected).all()


@pytest.mark.parametrize("keys", ["duty=1", "duty=1,signal=narrowband,bandwidth=0.8,coupling=0,spur=0,delay=5"])
def test_a_scan_frees_each_hop_without_waiting_for_the_garbage_collector(keys):
    source = open_source(f"sim:frequency=100M,{keys}", Settings())
    blocks = source.blocks(100)
    frequencies = itertools.cycle([100.3e6, 100e6, 868e6])

    def bytes_held_after(hops):
        for _ in range(hops):
            source.tune(Tuning(frequency=next(frequencies)))
            assert next(blocks).gap == "retune"
        return tracemalloc.get_traced_memory()[0]

    gc.disable()
    tracemalloc.start()
    try:
        at_first = bytes_held_after(6)
        later = bytes_held_after(30)
    finally:
        tracemalloc.stop()
        gc.enable()

    # Every hop makes a chunk, and a late antenna may leave one more in the cache at one time than at another.
    chunk_bytes = CHUNK * source.antennas * 2 * source.dtype.itemsize
    assert later - at_first < 2 * chunk_bytes
