import time

import numpy as np
import pytest

from streamsense.sources.clock import SampleClock

RATE = 1e6


@pytest.mark.parametrize("ppm", [-100, 100])
def test_times_follow_the_samples_and_do_not_drift_over_days(ppm):
    clock, wall = SampleClock(), time.time() - time.monotonic()
    true = np.arange(1, 3 * 86400, 0.9)  # without slewing, it would end 26 s off
    ends, arrivals = (
        (true * RATE * (1 + ppm * 1e-6)).astype(int),
        true + np.random.default_rng(0).exponential(0.002, len(true)),
    )
    times = np.array(
        [clock.epoch(end, RATE, now, False) for end, now in zip(ends.tolist(), arrivals.tolist(), strict=True)]
    )
    assert np.abs(times + ends / RATE - wall - true).max() < 0.02
    assert np.abs(np.diff(times)).max() < 0.0004


def test_a_step_of_the_system_clock_moves_times_once(monkeypatch):
    clock, real = SampleClock(), time.time
    before = clock.epoch(1000, RATE, 5.0, False)
    monkeypatch.setattr(time, "time", lambda: real() - 3600)
    after = [clock.epoch(int(1000 + k * RATE), RATE, 5.0 + k, False) for k in range(1, 9)]
    assert after == pytest.approx([before - 3600] * 8, abs=0.005)
    assert clock.missing(int(1000 + 9 * RATE), 14.0) == 0


def test_a_late_first_block_does_not_leave_times_in_the_future():
    clock, wall = SampleClock(), time.time() - time.monotonic()
    epochs = [clock.epoch(int(k * 0.1 * RATE), RATE, max(0.6, k * 0.1), False) - wall for k in range(60)]
    assert (epochs[0], epochs[-1]) == pytest.approx((0.6, 0), abs=0.005)


def test_a_source_that_falls_behind_is_never_tied_anew():
    clock, wall = SampleClock(), time.time() - time.monotonic()
    for k in range(1000):
        epoch = clock.epoch(int(k * RATE * 0.9), RATE, k, after_gap=k % 10 == 0)
    assert epoch - wall < 0.3  # what a crystal could explain
    assert clock.delay == pytest.approx(99.9, abs=0.3)
    assert clock.pace == pytest.approx(0.9 * RATE)
    assert not clock.has_lost_samples


def test_a_source_that_is_too_fast_earns_no_credit_and_is_told_its_rate(caplog):
    clock, wall = SampleClock(), time.time() - time.monotonic()
    for k in range(1000):
        end = int(k * 0.1 * RATE * 1.2)
        assert clock.epoch(end, RATE, k * 0.1, False) + end / RATE < wall + k * 0.1 + 0.5
    clock.epoch(end, RATE, k * 0.1 + 1.2, False)
    assert clock.delay == pytest.approx(1.2, abs=0.01)
    assert len(caplog.records) == 1
    assert "about 1.2e+06" in caplog.text
