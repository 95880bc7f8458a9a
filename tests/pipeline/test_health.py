import numpy as np
import pytest

import streamsense
import twin
from streamsense.onebit.gate import REFRESH

N = 256


def windows_of_noise(antennas, windows, seed=0):
    return twin.noise(np.random.default_rng(seed), antennas, windows * N)


@pytest.mark.parametrize(
    ("spoil", "guards"),
    [
        (lambda x: 0 * x + 1e-3, "all"),  # exact zeros would first be a fill
        (lambda x: 0 * x - 1, "all"),
        (lambda x: x + 4 + 4j, "none"),  # its level rose, so the level guard would veto
        (lambda x: x.real + 0j, "all"),
    ],
    ids=range(4),
)
def test_a_bad_antenna_is_unknown_then_left_out_then_taken_back(spoil, guards):
    x = windows_of_noise(4, 4100)
    x[1, 50 * N : 4050 * N] = spoil(x[1, 50 * N : 4050 * N])
    found = streamsense.Detector(4, N, 0.05, guards=guards).feed(x)
    assert found.reason.tolist() == [None] * 50 + ["bad_antenna"] * 1000 + [None] * 3050
    assert found.antennas.tolist() == [4] * 1050 + [3] * 3000 + [4] * 50
    others = streamsense.Detector(3, N, 0.05).feed(x[[0, 2, 3]])
    same = slice(1050 + -1050 % REFRESH, 4050)  # until a refresh, the two may keep the kappas of different windows
    for column in "statistic", "threshold", "p_value":
        assert getattr(found, column)[same] == pytest.approx(getattr(others, column)[same])
    twin.assert_binomial(found.occupied[1050:4050].sum(), 3000, 0.05, low=0.8)


def test_one_healthy_antenna_is_never_enough():
    x = windows_of_noise(2, 1100)
    x[0] = 0
    assert set(streamsense.Detector(2, N).feed(x).reason) == {"bad_antenna"}


def test_overlapping_windows_do_not_shorten_the_wait():
    x = windows_of_noise(3, 1010)
    x[0] = 0
    found = streamsense.Detector(3, N, hop=N // 4).feed(x)
    assert found.sample[found.verdict != "unknown"][0] == 1000 * N


def test_a_carrier_near_the_centre_is_never_idle():
    carrier = np.exp(2j * np.pi * np.arange(3000 * N) / (200 * N))
    x = windows_of_noise(4, 3000) + np.array([30, 20j, 0.3, 0.2])[:, None] * carrier
    assert not streamsense.Detector(4, N).feed(x).idle.any()


def test_antennas_that_agree_bit_for_bit_stay_occupied():
    assert streamsense.Detector(2, N).feed(windows_of_noise(1, 1100).repeat(2, axis=0)).occupied.all()


def test_p_values_agree_with_verdicts_at_any_pfa():
    x = windows_of_noise(4, 2000) + np.linspace(0, 0.7, 2000 * N) * windows_of_noise(1, 2000, seed=1)
    p_value = streamsense.Detector(4, N).feed(x).p_value
    for pfa in 0.5, 1e-2, 1e-5, 1e-9:
        found = streamsense.Detector(4, N, pfa).feed(x)
        assert np.array_equal(found.occupied, found.p_value < pfa)
        # A window may have kept an earlier kappa, which moves T by a few percent, and the p-value's logarithm with it.
        clear = np.abs(np.log(p_value / pfa)) > 0.05 * found.threshold / 2
        assert np.array_equal(found.occupied[clear], p_value[clear] < pfa)


def test_a_setting_that_could_never_say_idle_is_refused():
    with pytest.raises(streamsense.InputError, match="never say idle"):
        streamsense.Detector(2, 16, 1e-6)


@pytest.mark.parametrize(
    ("options", "warned"), [({}, False), ({"window": 64}, True), ({"pfa": 1e-9}, True), ({"noise": "white"}, False)]
)
def test_a_setting_outside_what_was_verified_gets_a_warning(caplog, options, warned):
    streamsense.Detector(4, **options)
    assert bool(caplog.records) == warned


@pytest.mark.parametrize(("antennas", "window", "warned"), [(16, 256, True), (64, 512, True), (64, 1024, False)])
def test_many_antennas_are_verified_in_a_long_enough_window(caplog, antennas, window, warned):
    streamsense.Detector(antennas, window)
    assert ("not verified" in caplog.text) == warned
