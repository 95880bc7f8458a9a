import numpy as np
import pytest

import streamsense
from processes import free_endpoint, run


def sensed(source, **options):
    """The time at which the last channel first turned idle, and the last status's settings."""
    first_idle = {}
    with streamsense.Sensor(source, guards="none", **options) as sensor:
        start = None
        for step in sensor:
            if start is None and len(step.decisions):
                start = step.decisions.time[0]
            for state in step.states:
                if state.verdict == "idle":
                    first_idle.setdefault(state.channel, state.since - start)
        assert len(first_idle) == len(sensor.states())
        return max(first_idle.values()), sensor.status().settings


@pytest.mark.parametrize(
    ("options", "seconds"),
    [({"window": 256, "hold": 2}, 2), ({"window": 256, "channels": 4}, 200 * 256 * 4 / 64e3)],
)
def test_the_status_has_the_time_that_idle_took(options, seconds):
    took, settings = sensed("sim:snr=off", rate="64k", duration="3.5s", **options)

    assert settings.hold == settings.wall_hold == pytest.approx(seconds)
    assert took == pytest.approx(seconds, abs=1e-3)


@pytest.mark.parametrize("tuned", [{"frequency": "100M"}, {"scan": "plan", "dwell": "0.5s"}])
def test_the_hold_of_a_plan_is_its_narrowest_channels(tuned):
    far = ",101M:101.024M:far" if "scan" in tuned else ""  # in the scan's last tuning, which has no narrow range
    plan = "99.976M:100M:wide,100M:100.012M:narrow" + far
    options = {"channel_plan": plan, "channels": "plan", "window": 256, "hold": 0}
    took, settings = sensed("sim:snr=off", rate="64k", duration="8s", **options, **tuned)

    assert settings.hold == pytest.approx(200 * 256 / 16e3)
    assert settings.wall_hold - 1.02 < took <= settings.wall_hold + 0.05  # a round early, or a filter's start late


def test_in_a_scan_the_wall_hold_is_the_time_that_the_last_channel_took():
    options = {"scan": "100M,101M,102M", "dwell": "100ms", "settle": "50ms", "window": 2048, "hold": 0}
    took, settings = sensed("sim:snr=off", rate="500k", duration="3s", **options)

    assert settings.hold == pytest.approx(200 * 2048 / 500e3)
    assert settings.wall_hold - 0.15 < took <= settings.wall_hold  # the last visit need not run to its end


def test_the_wall_hold_counts_the_time_that_a_receiver_takes_to_retune():
    wished = []

    def blocks(size):
        rng = np.random.default_rng(0)
        for visit in range(6):  # each is 0.1 s of signal, and then 0.9 s of none
            tuning = streamsense.Tuning(rate=1e5, frequency=wished[-1].frequency)
            yield streamsense.Block(
                rng.normal(size=(10_000, 2, 2)), visit * 100_000, tuning, "retune" if visit else None
            )

    tuning = streamsense.Tuning(rate=1e5, frequency=1e8)
    source = streamsense.Source("slow", "replay", 2, np.dtype(float), tuning, blocks, tune=wished.append)
    with streamsense.Sensor(source, scan="100M,200M", window=1000, guards="none") as sensor:
        assert sensor.status().settings.wall_hold == pytest.approx(20 * 2 * 0.11)
        list(sensor)
        assert sensor.status().settings.wall_hold == pytest.approx(20 * 2.0)


def test_the_hold_follows_a_change_of_window():
    with streamsense.Sensor("sim", rate="100k", duration="3s") as sensor:
        sensor.set(window=2000)
        list(sensor)
        assert sensor.status().settings.hold == 4


def test_without_a_rate_the_hold_has_no_length():
    source = streamsense.Source("bare", "replay", 2, np.dtype(float), streamsense.Tuning(), lambda size: iter(()))
    settings = streamsense.Sensor(source).status().settings
    assert (settings.hold, settings.wall_hold) == (None, None)


def test_the_daemon_says_the_hold_as_it_starts():
    result = run("run", "sim", "--rate", "12.8k", "--duration", "0.1s", "--publish", free_endpoint())
    assert "The hold is 16 s: idle takes 200 quiet windows." in result.stderr


@pytest.mark.parametrize(("antennas", "is_said"), [(1, True), (2, False)])
def test_check_says_that_one_antenna_without_a_calibration_is_never_idle(antennas, is_said):
    result = run("run", f"sim:antennas={antennas}", "--check")

    assert ("no channel can be idle" in result.stdout) == is_said
