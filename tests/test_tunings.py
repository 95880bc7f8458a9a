import itertools
import random

import pytest

import streamsense
from streamsense.errors import InputError
from streamsense.settings import Settings

TELEVISION = "474M+8M:21..48:E{n}"


def tunings(plan, rate, **options):
    """The frequencies that `--scan plan` picks, in megahertz."""
    settings = Settings.parse({"scan": "plan", "channel_plan": plan, "rate": rate} | options)
    assert isinstance(settings.scan, tuple)
    assert settings.frequency == settings.scan[0]
    return [frequency / 1e6 for frequency in settings.scan]


@pytest.mark.parametrize(
    ("rate", "options", "expected"),
    [
        ("20M", {}, range(478, 694, 16)),  # two channels, with the centre on their border
        ("40M", {}, range(486, 694, 32)),
        ("40M", {"bandwidth": "20M"}, range(478, 694, 16)),
        ("16M", {}, range(474, 694, 8)),  # a centre on a border would put both channels on the edges
        ("8M", {"channels": "plan"}, range(474, 694, 8)),
    ],
)
def test_television_is_tuned_on_its_borders_if_there_is_room(rate, options, expected):
    assert tunings(TELEVISION, rate, **options) == list(expected)


@pytest.mark.parametrize("seed", range(40))
def test_no_search_finds_fewer_tunings_that_place_the_ranges_as_well(seed):
    rng = random.Random(seed)
    starts = [rng.randrange(100, 125) for _ in range(6)]
    ranges = [(start, start + rng.randint(1, 4)) for start in starts]  # which may overlap

    def is_flat(span, centre):
        return centre - 4 <= span[0] and span[1] <= centre + 4

    def is_free(centre):
        return not any(start < centre < stop for start, stop in ranges)

    # Every limit is a whole number, so whole numbers are all that need be tried.
    grid = range(95, 135)
    can_be_free = {span: any(is_flat(span, centre) and is_free(centre) for centre in grid) for span in ranges}

    def served(centre):
        return frozenset(
            span for span in ranges if is_flat(span, centre) and (is_free(centre) or not can_be_free[span])
        )

    picked = tunings([f"{start}M:{stop}M:a" for start, stop in ranges], "10M")

    assert set().union(*map(served, picked)) == set(ranges)
    fewer = itertools.combinations(set(map(served, grid)), len(picked) - 1)
    assert not any(set().union(*choice) == set(ranges) for choice in fewer)


def test_ignored_ranges_get_no_tuning():
    assert tunings("474M+8M:21..24:E{n},486M:502M:-", "20M") == [478]


def test_equal_channels_sense_a_wide_range_in_pieces():
    assert tunings("100M:124M:wide", "10M", channels=4) == [104, 112, 120]


@pytest.mark.parametrize(
    ("plan", "rate", "channels", "cure"),
    [
        (TELEVISION, None, 1, "Give --rate"),
        (None, "20M", 1, "needs a channel plan"),
        ("1M:2M:-", "20M", 1, "needs a channel plan"),
        (TELEVISION, "2.4M", "plan", "'E21' is 8 MHz wide, and one tuning holds 2.4 MHz.* --rate 10M or more"),
        ("1M:900G:all", "1", 4, "more than the 256"),
        ("100M+10M/1k:1..257:a{n}", "1M", "plan", "more than the 256"),
    ],
)
def test_a_plan_that_cannot_be_scanned_is_told_its_cure(plan, rate, channels, cure):
    with pytest.raises(InputError, match=cure):
        tunings(plan, rate, channels=channels)


@pytest.mark.parametrize("channels", [10, "plan"])
def test_a_scan_of_a_plan_finds_the_one_range_with_a_transmitter(channels, caplog):
    source = "sim:home=100.25M,signal=tone,signal_at=0,duty=1,snr=-5"
    options = {"channel_plan": "100.01M+40k:1..8:c{n}", "scan": "plan", "rate": "200k", "channels": channels}
    with streamsense.Sensor(source, window=256, hold=0, dwell="2s", duration="8s", **options) as sensor:
        states = {state.channel: state for step in sensor for state in step.states if state.reason != "stopped"}

    assert {state.label for state in states.values() if state.verdict == "occupied"} == {"c7"}
    assert {state.label for state in states.values() if state.verdict == "idle"} >= {f"c{n}" for n in (1, 2, 4, 5, 8)}
    assert not [state for state in states.values() if state.verdict == "unknown"]
    assert "receiver's" not in caplog.text
