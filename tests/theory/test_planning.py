import dataclasses
import math

import pytest

import streamsense
from streamsense.diagnosis.plan_check import verify

BASE = {"antennas": 4, "window": 1024, "pfa": 0.001, "snr": -9}


@pytest.mark.parametrize("pd", [0.2, 0.9])
@pytest.mark.parametrize(
    ("m", "n", "options"),
    [
        (2, 256, {"noise": "white"}),
        (2, 128, {"channel": "equal", "pfa": 1e-6}),
        (3, 256, {"channel": [1, 0.5j, -0.3]}),
        (4, 256, {"noise_bandwidth": 0.5}),
        (8, 128, {"users": 3}),
        (16, 64, {"noise": "white"}),
    ],
)
def test_the_pipeline_detects_as_often_as_planned(m, n, options, pd):
    answer, windows = streamsense.plan(**{"antennas": m, "window": n, "pfa": 0.001, "pd": pd} | options), 4000
    assert answer.pd == pytest.approx(pd, abs=0.003)
    assert verify(answer, windows).value == pytest.approx(pd, abs=0.02 + 3 * math.sqrt(pd * (1 - pd) / windows))


@pytest.mark.parametrize("seed", [1, 2])
def test_a_plan_has_the_simulators_meaning_of_snr(seed):
    answer, windows = streamsense.plan(antennas=4, window=256, pfa=0.01, pd=0.6, channel="equal"), 3000
    source = f"sim:antennas=4,users=1,snr={answer.snr},duty=1,spread=0,fading=equal,seed={seed}"
    found = streamsense.detect(source, window=256, pfa=0.01, duration=f"{256 * windows}samples")
    assert found.occupied.mean() == pytest.approx(0.6, abs=0.02 + 3 * math.sqrt(0.24 / windows))


@pytest.mark.parametrize("name", BASE)
def test_each_quantity_comes_back_from_the_other_four(name):
    pd = streamsense.plan(**BASE).pd - 1e-9
    answer = streamsense.plan(**BASE | {name: None, "pd": pd})
    assert (answer.solved, getattr(answer, name)) == (name, pytest.approx(BASE[name], rel=1e-3))
    with pytest.raises(dataclasses.FrozenInstanceError):
        answer.pd = 1


def test_the_shortest_window_planned_is_the_shortest_that_the_detector_takes():
    window = streamsense.plan(antennas=2, pfa=1e-6, pd=0.5, snr=30).window
    streamsense.Detector(2, window, 1e-6)
    with pytest.raises(streamsense.InputError, match="never say idle"):
        streamsense.Detector(2, window - 1, 1e-6)
    with pytest.raises(streamsense.InputError, match=f"--window of {window} or more"):
        streamsense.plan(antennas=2, window=window - 1, pfa=1e-6, snr=30)


def test_the_cure_for_a_goal_out_of_reach_meets_it():
    with pytest.raises(streamsense.InputError, match="cannot be met") as refusal:
        streamsense.plan(antennas=2, pfa=0.001, pd=0.9, snr=-32)
    words = str(refusal.value).partition("With that")[2].replace(",", "").split()
    cures = {word[2:]: float(words[k + 1]) for k, word in enumerate(words) if word.startswith("--")}
    assert {"antennas", "snr"} <= set(cures)
    for name, value in cures.items():
        assert streamsense.plan(**{"antennas": 2, "window": 2**24, "pfa": 0.001, "snr": -32, name: value}).pd >= 0.9


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{"noise": "white"}, {"noise_bandwidth": 0.1}, {"channel": "equal"}])
@pytest.mark.parametrize(("m", "n"), [(2, 16), (2, 2**24), (64, 16), (64, 2**24)])
def test_every_corner_gives_a_probability_or_a_refusal(m, n, options):
    for pfa in (1e-100, 0.999):
        for snr in (-80, 60):
            try:
                found = streamsense.plan(antennas=m, window=n, pfa=pfa, snr=snr, **options).pd
            except streamsense.InputError as error:
                found = str(error)
            assert "never say idle" in found if isinstance(found, str) else 0 <= found <= 1


TELEVISION = {"antennas": 4, "pfa": 0.1, "pd": 0.9, "rate": "6M", "noise_figure": 6}
TELEVISION_NOISE = -100.194  # dBm: 4.004e-21 W/Hz over 6 MHz, and 6 dB


@pytest.mark.parametrize("level", [-114, "-114", "-114dBm", " \N{MINUS SIGN}114 dbm", "\N{EN DASH}114.0\xa0dBm"])
def test_a_level_is_an_snr_over_the_receivers_noise(level):
    answer = streamsense.plan(**TELEVISION, level=level)
    assert answer.level == -114
    assert answer.snr == pytest.approx(-114 - TELEVISION_NOISE, abs=0.001)
    assert answer.window == streamsense.plan(antennas=4, pfa=0.1, pd=0.9, snr=answer.snr).window


def test_an_snr_that_was_found_is_also_a_level_if_there_is_a_noise_figure():
    answer = streamsense.plan(**TELEVISION, window=1024)
    assert answer.level == pytest.approx(answer.snr + TELEVISION_NOISE, abs=0.001)
    assert streamsense.plan(antennas=4, pfa=0.1, pd=0.9, window=1024).level is None


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"noise_figure": None}, "such as --noise-figure 6[.]"),
        ({"rate": None}, "such as --rate 6M"),
        ({"rate": None, "level": None, "snr": -10}, "such as --rate 6M"),
        ({"snr": -10}, "Give one of them"),
        ({"level": 114}, "Give -180 to -41, with its sign"),
        ({"level": "-114dB"}, "a power in dBm"),
        ({"level": "nan"}, "a power in dBm"),
        ({"noise_figure": -3}, "--noise-figure cannot be"),
        ({"level": -150}, r"--level -1\d\d.* would meet it"),
    ],
)
def test_a_level_that_cannot_be_used_is_refused_with_its_cure(changes, words):
    with pytest.raises(streamsense.InputError, match=words):
        streamsense.plan(**(TELEVISION | {"level": -114} | changes))
