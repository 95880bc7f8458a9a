import json

import pytest
from scipy.stats import chi2

import streamsense
from processes import assert_refused, run


def test_a_long_window_gives_the_chi_squared_limit():
    result = run("threshold", "-m", 4, "-n", 2**24, "--pfa", 0.01)
    # T tends to chi-squared with m(m - 1) degrees of freedom; the finite window corrects it by about T / n.
    assert float(result.stdout) == pytest.approx(chi2.isf(0.01, 12), rel=1e-5)


def test_a_window_given_as_a_time_is_counted_at_the_rate():
    result = run("threshold", "--antennas", 3, "--window", "2ms", "--rate", "2.4M", "--json")
    expected = {"threshold": streamsense.threshold(3, 4800, 0.001), "antennas": 3, "window": 4800, "pfa": 0.001}
    assert json.loads(result.stdout) == expected


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        ("", "--antennas"),
        ("-m 1", "no false-alarm rate can be promised"),
        ("-m 4 --pfa 1", "--pfa"),
        ("-m 4 -n 2ms", "--rate"),
        ("-m 4 -n 8", "16"),
    ],
)
def test_a_wrong_setting_is_refused(arguments, cure):
    assert_refused(run("threshold", *arguments.split()), cure)
