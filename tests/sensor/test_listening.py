"""The requests that wait for fresh windows, against a plain reference that takes one window at a time."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from streamsense.onebit.codes import IDLE, OCCUPIED, PULSE, TRANSMITTING
from streamsense.pipeline.decisions import Batch
from streamsense.sensor.listening import MAX_LISTENERS, Listener, Listeners

SPAN = 8
NUMBERS = np.array([4, 5, 6])
REASONS = {OCCUPIED: "occupied", PULSE: "pulse", TRANSMITTING: "transmitting"}


def batch(starts, codes=None, gap=None):
    """Windows at these starts, with codes of the shape (windows, channels). They are all idle by default."""
    codes = np.zeros((len(starts), len(NUMBERS)), np.uint8) if codes is None else codes
    setup = SimpleNamespace(numbers=NUMBERS, span=SPAN)
    return Batch(setup, 0.0, np.repeat(starts, len(NUMBERS)), codes.ravel(), np.zeros(codes.size), 0, 2, gap=gap)


def ask(listeners, start, length, channels=(4,), deadline=np.inf):
    """Give the list into which the request's outcomes go."""
    outcomes = []
    listeners.add(Listener(frozenset(channels), start, length, deadline, outcomes.append))
    return outcomes


def plain_answer(starts, codes, start, length):
    """Give one channel's reason, or None if it is clear, with the window that settles that."""
    for window, (first, code) in enumerate(zip(starts, codes, strict=True)):
        if first + SPAN <= start:
            continue
        if code != IDLE:
            return REASONS[code], window
        if first >= start and first + SPAN >= start + length:
            return None, window
    raise AssertionError("too few windows")


@pytest.mark.parametrize("hop", [SPAN, 3])
@pytest.mark.parametrize("seed", range(10))
def test_each_request_is_answered_once_as_the_reference_says_and_as_soon_as_it_can_be(seed, hop):
    rng = np.random.default_rng(seed)
    starts = hop * np.arange(300)
    codes = rng.choice([IDLE, *REASONS], (len(starts), len(NUMBERS)), p=[0.94, 0.02, 0.02, 0.02]).astype(np.uint8)
    cuts = [0, *sorted(rng.choice(np.arange(1, len(starts)), 120, replace=False)), len(starts)]
    listeners = Listeners(is_scan=False)
    waiting = []
    answers = []
    start = 0
    for first, last in itertools.pairwise(cuts):
        for _ in range(rng.integers(3) if first < 250 else 0):
            start = max(start, int(starts[first]) + SPAN - hop + int(rng.integers(20)))
            length = int(rng.integers(1, 60))
            places = rng.choice(len(NUMBERS), rng.integers(1, 3), replace=False)
            expected = [plain_answer(starts, codes[:, place], start, length) for place in places]
            waiting.append((ask(listeners, start, length, NUMBERS[places].tolist()), places, expected))

        listeners.hear(batch(starts[first:last], codes[first:last]))
        listeners.confirm()

        still_waiting = []
        for outcomes, places, expected in waiting:
            refusals = {reason for reason, window in expected if reason and window < last}
            if not refusals and any(window >= last for _, window in expected):
                assert outcomes == []
                still_waiting.append((outcomes, places, expected))
                continue
            # One that has heard enough is still refused if the newest window is not idle.
            refusals = refusals or {REASONS[code] for code in codes[last - 1, places] if code != IDLE}
            (outcome,) = outcomes
            assert outcome.reason in (refusals or {None})
            assert outcome.reason or outcome.heard == starts[last - 1] + SPAN
            answers.append(outcome.reason)
        waiting = still_waiting

    assert not waiting
    assert {None, "occupied"} <= set(answers)


def test_a_gap_refuses_whoever_waits():
    listeners = Listeners(is_scan=False)
    outcomes = ask(listeners, 0, 100)

    listeners.hear(batch([0]))
    listeners.hear(batch([8], gap="lost"))

    assert [outcome.reason for outcome in outcomes] == ["lost"]


def test_a_scan_listens_again_at_the_next_visit_for_the_whole_duration():
    listeners = Listeners(is_scan=True)
    outcomes = ask(listeners, 0, 3 * SPAN)

    for each in batch([0, 8]), batch([16], gap="retune"), batch([1000, 1008]):
        listeners.hear(each)
        listeners.confirm()
    assert outcomes == []

    listeners.hear(batch([1016]))
    listeners.confirm()
    assert [outcome.reason for outcome in outcomes] == [None]


def test_only_those_whose_time_is_up_are_told_so():
    listeners = Listeners(is_scan=False)
    early = ask(listeners, 0, 100, deadline=1.0)
    late = ask(listeners, 0, 100, deadline=2.0)

    listeners.expire(1.5)

    assert ([outcome.reason for outcome in early], late) == (["timeout"], [])
    assert listeners.next_deadline == 2.0


def test_a_request_beyond_the_limit_is_refused_at_once():
    listeners = Listeners(is_scan=False)
    outcomes = [ask(listeners, 0, 100) for _ in range(MAX_LISTENERS + 1)]

    assert not any(outcomes[:-1])
    assert outcomes[-1][0].reason == "busy"
