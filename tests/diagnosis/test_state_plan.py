import math

import numpy as np
import pytest

import streamsense
from streamsense.diagnosis.plan_check import verify_state
from streamsense.diagnosis.state_plan import Trial, watch_of
from streamsense.occupancy.cusum import Columns, accumulate, fresh_evidence
from streamsense.onebit.codes import BY_RAO, IDLE, NO_DOUBT, OCCUPIED

GOAL = {"antennas": 4, "within": "20ms", "pd": 0.9, "rate": "1M", "channel": "equal"}
TOLERANCE = 0.5  # dB


def plan(**changes):
    return streamsense.plan_state(**(GOAL | changes))


def turns_occupied(answer, snr, seed):
    """Say whether a real sensor's state turns occupied in the plan's time, on a signal that starts within a window."""
    start = int(np.random.default_rng(seed).integers(answer.window, 2 * answer.window))
    source = f"sim:antennas={answer.antennas},fading=equal,spread=0,duty=1,snr={snr},after={start}samples,seed={seed}"
    duration = f"{start + round(answer.within * answer.rate)}samples"
    options = {"window": answer.window, "false_alarm_interval": answer.false_alarm_interval, "duration": duration}
    with streamsense.Sensor(source, **options) as sensor:
        return any(state.verdict == "occupied" for step in sensor for state in step.states)


@pytest.mark.parametrize(("antennas", "window", "within", "interval"), [(2, 256, "30ms", "1d"), (6, 512, "10ms", "5s")])
def test_a_real_sensor_needs_the_planned_snr_to_half_a_decibel(antennas, window, within, interval):
    trials = 30
    answer = plan(antennas=antennas, window=window, within=within, false_alarm_interval=interval, pd=0.5)

    weaker = sum(turns_occupied(answer, answer.snr - TOLERANCE, seed) for seed in range(trials))
    stronger = sum(turns_occupied(answer, answer.snr + TOLERANCE, seed) for seed in range(trials))

    # Half a decibel takes Pd from a half to beyond 0.15 or 0.85, which is five sigmas of these counts from a half.
    assert weaker < trials / 2 < stronger


@pytest.mark.parametrize(("windows", "interval"), [(4, "1h"), (40, "1s"), (400, "1h")])
def test_the_chain_agrees_with_the_real_cusum_on_chi_square_statistics(windows, interval):
    trials = 4000
    window = 2**16  # so long that T is a non-central chi-square, as the paper has it
    options = {"window": window, "rate": "65.536M", "false_alarm_interval": interval, "noise": "white"}
    answer = plan(within=(windows + 1) / 1000, pd=0.5, **options)
    snr = 10 ** (answer.snr / 10)
    centrality = 8 * window / math.pi**2 * 6 * (snr / (1 + snr)) ** 2  # of six pairs
    statistic = np.random.default_rng(3).noncentral_chisquare(12, centrality, windows * trials)

    # Each trial is a channel of its own.
    code, found_by, doubt = (np.full(len(statistic), value, np.uint8) for value in (IDLE, BY_RAO, NO_DOUBT))
    columns = Columns(code, statistic, np.full(len(statistic), 4), found_by, doubt)
    changes = accumulate(watch_of(answer).limits(4, window), fresh_evidence(trials), columns)
    detected = {change.decision % trials for change in changes if change.code == OCCUPIED}

    assert len(detected) / trials == pytest.approx(answer.pd, abs=4 * 0.5 / math.sqrt(trials))


def test_the_mean_over_random_channels_and_a_first_window_partly_filled_agree_with_simulation():
    trials = 400
    answer = plan(antennas=2, window=256, within="1250us", pd=0.6, channel="random")
    assert verify_state(answer, trials).value == pytest.approx(answer.pd, abs=4 * 0.5 / math.sqrt(trials))


def test_the_time_and_the_antennas_are_the_least_that_reach_the_goal():
    timed = plan(within=None, snr=-13)
    assert timed.pd >= 0.9 > plan(within=timed.within - 1024e-6, snr=-13, pd=None).pd
    for snr in -13, -15:
        counted = plan(antennas=None, snr=snr)
        assert counted.pd >= 0.9 > watch_of(counted).pd(Trial(counted.antennas - 1, 1024, 0.02, snr))


def test_a_hold_that_raises_the_limit_counts():
    assert plan(false_alarm_interval="1s", hold="1h").snr > plan(false_alarm_interval="1s").snr + TOLERANCE
    assert plan(hold=0).hold == pytest.approx(200 * 1024e-6)


@pytest.mark.parametrize("weak", [{"within": None, "level": -128}, {"pd": 0.9, "antennas": None, "level": -128}])
def test_each_cure_for_a_goal_that_cannot_be_met_works(weak):
    asked = {"noise_figure": 6, "window": 256} | weak
    with pytest.raises(streamsense.InputError, match="cannot be met") as refusal:
        plan(**asked)
    words = str(refusal.value).partition("With that, ")[2].replace(",", "").split()
    cures = {word[2:]: words[place + 1] for place, word in enumerate(words) if word.startswith("--")}
    assert "level" in cures
    for name, value in cures.items():
        assert plan(**(asked | {name: value})).pd >= 0.9


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rate": None}, "--rate"),
        ({"snr": 0}, "All four are given"),
        ({"pd": None}, "--pd and --snr are missing"),
        ({"within": "2ms"}, "Give --within 0.003072s or more"),
        ({"within": "soon"}, "--within cannot be"),
        ({"within": "2h"}, "longer --false-alarm-interval"),
        ({"within": "1h", "rate": "1G"}, "windows at most"),
        ({"window": 32}, "Give 64 or more"),
        ({"antennas": 1}, "One antenna"),
        ({"pd": 1e-30}, "Noise alone"),
    ],
)
def test_a_question_without_an_answer_is_refused_with_its_cure(changes, words):
    with pytest.raises(streamsense.InputError, match=words):
        plan(**changes)
