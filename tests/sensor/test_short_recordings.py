"""A recording that can never be idle gets a warning, and the warning's cure works."""

import re

import numpy as np
import pytest

from forms import pair
from processes import free_endpoint, run
from streamsense import Block, Sensor, Source, Tuning

RATE = 256_000  # so that a window of 256 is a millisecond


def noise(seconds):
    return np.random.default_rng(0).normal(0, 300, (round(seconds * RATE), 2, 2)).astype(np.int16)


def recorded(folder, seconds, gaps=()):
    captures = [(round(at * RATE), {"global_index": round(2 * at * RATE)}) for at in (0, *gaps)]
    pair(folder / "short", noise(seconds), *captures, rate=RATE)
    return folder / "short.sigmf-meta"


def looped(caplog, source, **options):
    """The channels that are idle in the second pass, and the warnings that a recording is too short."""
    caplog.clear()
    idle = set()
    joins = set()
    with Sensor(source, loop=True, **options) as sensor:
        for step in sensor:
            if step.batch is not None and step.batch.gap == "loop":
                joins.add(int(step.batch.sample[0]))
                if max(joins) - min(joins) > 20_000:
                    break
            if joins:
                idle.update(state.channel for state in step.states if state.verdict == "idle")
    return idle, [message for message in caplog.messages if "never be idle" in message]


def cure_in(warning):
    return dict(re.findall(r"--(\w+) ([\w.]+)", warning.partition(". Give ")[2]))


PLAN = {"frequency": "100M", "channels": "plan", "channel_plan": "99.9M:99.98M:wide,100.02M:100.04M:narrow"}
CASES = {
    "the default hold": (0.9, (), {"window": 256}, {"hold"}),
    "too few windows": (0.5, (), {}, {"hold", "window"}),
    "too few windows, with no hold": (0.5, (), {"hold": 0}, {"window"}),
    "less than a window": (0.5, (), {"window": "1s"}, {"hold", "window"}),
    "a long hop": (0.5, (), {"window": 256, "hop": 4096}, {"hold", "window", "hop"}),
    "only just room": (0.22, (), {}, {"hold", "window"}),
    "a start": (1.5, (), {"start": "1s"}, {"hold", "window"}),
    "gaps": (1.5, (0.4, 1.0), {}, {"hold", "window"}),
    "channels": (1.2, (), {"channels": 4}, {"hold", "window"}),
}


@pytest.mark.parametrize(("seconds", "gaps", "options", "advised"), CASES.values(), ids=CASES)
def test_the_cure_makes_it_idle(tmp_path, caplog, seconds, gaps, options, advised):
    path = recorded(tmp_path, seconds, gaps)
    idle, (warning,) = looped(caplog, path, **options)

    assert (idle, cure_in(warning).keys(), "between gaps" in warning) == (set(), advised, bool(gaps))
    assert looped(caplog, path, **options | cure_in(warning)) == (set(range(options.get("channels", 1))), [])


def test_a_plans_narrow_channel_may_be_the_only_one(tmp_path, caplog):
    path = recorded(tmp_path, 2)
    idle, (warning,) = looped(caplog, path, **PLAN)

    assert (idle, "its narrowest channel" in warning) == ({0}, True)
    assert looped(caplog, path, **PLAN | cure_in(warning)) == ({0, 1}, [])


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("windows", [199, 200, 201])
def test_it_warns_just_when_it_is_never_idle(tmp_path, caplog, channels, windows):
    path = recorded(tmp_path, windows * channels / 1000)
    idle, warnings = looped(caplog, path, window=256, hold=0, channels=channels, guards="none")

    assert len(warnings) == (0 if idle else 1)
    assert all("Use a longer recording" in warning for warning in warnings)
    assert windows == 200 or bool(idle) == (windows > 200)


def test_gaps_that_show_only_in_reading_are_warned_of_after_a_pass(caplog):
    def blocks(size):
        for number, samples in enumerate(np.split(noise(1.5), 30)):
            yield Block(samples, number * len(samples), gap="overflow" if number in (10, 20) else None)

    source = Source("mine", "replay", 2, np.int16, Tuning(RATE), blocks, length=round(1.5 * RATE))
    idle, (warning,) = looped(caplog, source)

    assert (idle, "mine gives 0.5 s between gaps" in warning) == (set(), True)
    assert looped(caplog, source, **cure_in(warning)) == ({0}, [])


def test_the_daemon_warns_with_a_loop_or_without(tmp_path):
    path = recorded(tmp_path, 0.5)
    checked = run("run", path, "--loop", "--check")
    played = run("run", path, "--speed", "max", "--publish", free_endpoint())

    assert "the hold takes 1 s, and starts again with each pass of --loop. Give --hold 0.2s" in checked.stderr
    assert played.stderr.count("gives 0.5 s, so it can never be idle: the hold takes 1 s. Give --hold 0.2s") == 1
