import re

import pytest

import streamsense
from processes import run

PLAN = "99.6M:99.7M:flat,99.9M:100.05M:middle,100.3M:100.45M:rim"


def warned(text, trouble):
    """The labels that the warnings about one trouble name."""
    return [label for line in text.splitlines() if trouble in line for label in re.findall(r" '(\w+)'", line)]


def log_of(caplog, plan, **options):
    streamsense.detect("sim:snr=off", channel_plan=plan, rate="1M", duration="0.25s", dwell="50ms", **options)
    return caplog.text


@pytest.mark.parametrize("channels", [4, "plan"])
def test_the_log_names_once_the_range_on_the_centre_and_the_one_on_the_edge(channels, caplog):
    text = log_of(caplog, PLAN, frequency="100M", channels=channels)

    assert warned(text, "own centre") == ["middle"]
    assert warned(text, "rolled-off edge") == ["rim"]


@pytest.mark.parametrize("channels", [4, "plan"])
def test_an_edge_is_no_trouble_if_another_tuning_senses_that_range_well(channels, caplog):
    text = log_of(caplog, PLAN, scan="100M,100.5M", channels=channels)

    assert warned(text, "own centre") == ["middle"]
    assert warned(text, "rolled-off edge") == []


def test_a_centre_on_a_border_is_in_neither_range(caplog):
    assert log_of(caplog, "99.8M+400k:1..2:c{n}", frequency=100_000_003, channels=4) == ""


def test_check_says_the_tunings_and_what_they_could_not_avoid():
    plan = "100M:100.2M:narrow,200M:200.6M:middling,300M:300.9M:full,400M:401.6M:wide"
    result = run("run", "sim", "--rate", "1M", "--channels", 4, "--channel-plan", plan, "--scan", "plan", "--check")

    assert result.returncode == 0
    assert "200.3, 300.45, 400.4, 401.2 MHz" in result.stdout
    assert warned(result.stderr, "own centre") == ["middling", "full", "wide"]
    assert warned(result.stderr, "rolled-off edge") == ["full"]
    assert warned(result.stderr, "is narrower than") == ["wide"]
