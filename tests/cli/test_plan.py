import json

import pytest

import streamsense
from processes import assert_refused, run

GOAL = ("-m", 4, "--pfa", 0.1, "--pd", 0.9)


def test_it_says_how_long_to_listen():
    answer = json.loads(run("plan", *GOAL, "--snr", -20, "--rate", "6M", "--json").stdout)
    assert (answer["antennas"], answer["pfa"], answer["snr"], answer["time"]) == (4, 0.1, -20, answer["window"] / 6e6)
    assert answer["pd"] >= 0.9 > streamsense.plan(antennas=4, window=answer["window"] - 1, pfa=0.1, snr=-20).pd


def test_a_window_may_be_a_time():
    assert "12000 snapshots (2 ms)" in run("plan", *GOAL, "-n", "2ms", "--rate", "6M").stdout


def test_gains_say_how_many_antennas_there_are_and_the_answer_can_be_verified():
    result = run("plan", "--channel", "1, 0.5-0.2i, 1j", "-n", 256, "--pfa", 0.01, "--pd", 0.8, "--verify", "--json")
    answer, found = json.loads(result.stdout), json.loads(result.stdout)["verified"]
    assert (answer["antennas"], answer["channel"][1], result.stderr) == (3, [0.5, -0.2], "")
    assert found["low"] - 0.02 < 0.8 < found["high"] + 0.02
    assert found["high"] - found["low"] == pytest.approx(2 * 1.96 * (0.16 / found["windows"]) ** 0.5, rel=0.05)


def test_a_window_too_long_to_verify_still_gets_its_answer():
    result = run("plan", *GOAL, "--snr", -30, "--verify", "--json")
    assert (result.returncode, json.loads(result.stdout)["verified"]) == (0, None)
    assert "too long to verify" in result.stderr


def test_the_plot_marks_the_answer(tmp_path):
    pytest.importorskip("matplotlib")
    answer = json.loads(run("plan", *GOAL, "--snr", -20, "--plot", tmp_path / "a.svg", "--json").stdout)
    assert f"Pd 0.900 at {answer['window']} snapshots" in (tmp_path / "a.svg").read_text()
    assert_refused(run("plan", *GOAL, "--snr", -20, "--plot", tmp_path / "no" / "a.png"), "Cannot write")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((), "--window and --snr are missing"),
        (("-n", 1024, "--snr", 0), "All five"),
        (("--snr", -50), "cannot be met"),
        (("--snr", "nan"), "--snr cannot be"),
        (("-n", "2ms"), "--rate"),
        (("-n", 8), "Give 16 to"),
        (("-n", 1024, "--pd", 0.05), "above the --pfa"),
        (("-n", 1024, "--noise", "white", "--noise-bandwidth", 0.5), "--noise measured"),
        (("-n", 1024, "--channel", "1,1"), "gains for 2 antennas"),
        (("-n", 1024, "--channel", "1,0,0,0"), "two antennas"),
        (("-n", 1024, "--plot", "curve.txt"), ".png"),
    ],
)
def test_a_question_without_an_answer_is_refused_with_its_cure(arguments, words):
    assert_refused(run("plan", *GOAL, *arguments), words)


def test_the_state_has_a_plan_that_can_be_verified():
    question = ("-m", 2, "-n", 64, "--within", "1ms", "--pd", 0.5, "--rate", "1M", "--noise-figure", 4)
    result = run("plan", *question, "--false-alarm-interval", "1min", "--verify", "--json")
    answer = json.loads(result.stdout)
    assert (answer["solved"], answer["false_alarm_interval"], result.stderr) == ("snr", 60, "")
    assert answer["level"] == pytest.approx(answer["snr"] - 110, abs=0.03)
    assert answer["verified"]["pd"] == pytest.approx(0.5, abs=4 * 0.5 / answer["verified"]["trials"] ** 0.5)


def test_the_state_takes_no_pfa():
    assert_refused(run("plan", *GOAL, "--state"), "--false-alarm-interval")
