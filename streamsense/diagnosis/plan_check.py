"""Checks a plan by simulation: Gaussian samples, with a new channel in each trial, through the real Rao test.

A trial is one window or, for a plan of the state, the windows in its time, which then go through the real CUSUM.
"""

from collections.abc import Callable, Iterator

import numpy as np

from streamsense.blocks import Block, Tuning, from_complex
from streamsense.diagnosis.state_plan import StatePlan, watch_of
from streamsense.occupancy.cusum import Columns, accumulate, fresh_evidence
from streamsense.onebit.codes import OCCUPIED
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.pipeline import Pipeline
from streamsense.settings import Settings
from streamsense.theory.binomial import Rate, measured_rate
from streamsense.theory.planning import Plan, conditions_of
from streamsense.units import Span

_MAX_SAMPLES = 2 * 10**8  # the most to draw, which takes some seconds
_MIN_WINDOWS = 100
_MAX_WINDOWS = 10_000
_MIN_STATE_TRIALS = 30
_MAX_STATE_TRIALS = 1000
_BLOCK_SNAPSHOTS = 2**16  # drawn at a time, or a window if that is longer


def affordable_windows(answer: Plan) -> int:
    """Give how many of a plan's windows can be simulated in bounded time, or 0 if that is too few to tell anything."""
    windows = _MAX_SAMPLES // (answer.window * (answer.antennas + answer.users))
    if windows < _MIN_WINDOWS:
        return 0
    return min(windows, _MAX_WINDOWS)


def verify(answer: Plan, windows: int, report: Callable[[float], None] = lambda _: None, seed: int = 1) -> Rate:
    """Simulate `windows` windows under a plan's conditions, and give the share that were occupied: its Pd.

    report: is called after each block with the number of windows done so far.
    """
    rng = np.random.default_rng(seed)
    settings = Settings(window=Span(answer.window), pfa=answer.pfa, noise=answer.noise, guards=())
    pipeline = Pipeline(settings, answer.antennas, Tuning())
    fading = conditions_of(answer).fading
    windows_in_a_block = max(1, _BLOCK_SNAPSHOTS // answer.window)
    occupied = 0
    for done in range(0, windows, windows_in_a_block):
        count = min(windows_in_a_block, windows - done)
        streams = _gaussian(rng, answer.antennas + answer.users, count * answer.window, answer.noise_bandwidth)
        gains = fading.draw(rng, count, answer.antennas) * 10 ** (answer.snr / 20)
        received = _received(streams, gains.astype(np.complex64), answer)
        for batch in pipeline.feed(Block(from_complex(received), done * answer.window)):
            occupied += int(np.count_nonzero(batch.code == OCCUPIED))
        report(done + count)
    return measured_rate(occupied, windows)


def affordable_trials(answer: StatePlan) -> int:
    """Give how many trials of a plan for the state can be simulated in bounded time, or 0 if that is too few."""
    trials = _MAX_SAMPLES // (round(answer.within * answer.rate) * (answer.antennas + answer.users))
    if trials < _MIN_STATE_TRIALS:
        return 0
    return min(trials, _MAX_STATE_TRIALS)


def verify_state(
    answer: StatePlan, trials: int, report: Callable[[float], None] = lambda _: None, seed: int = 1
) -> Rate:
    """Simulate a signal coming on `trials` times, and give the share in which the state was occupied in time.

    report: is called with the number of trials done so far.
    """
    rng = np.random.default_rng(seed)
    limits = watch_of(answer).limits(answer.antennas, answer.window)
    detected = 0
    for trial in range(trials):
        evidence = fresh_evidence(1)
        for batch in _trial(rng, answer):
            if any(change.code == OCCUPIED for change in accumulate(limits, evidence, Columns.of(batch))):
                detected += 1
                break
        report(trial + 1)
    return measured_rate(detected, trials)


def _trial(rng: np.random.Generator, answer: StatePlan) -> Iterator[Batch]:
    """Yield the decisions in a plan's time, on a signal that starts at the worst moment and has one new channel."""
    windows, first_filled = divmod(round(answer.within * answer.rate), answer.window)
    settings = Settings(window=Span(answer.window), noise=answer.noise, guards=())
    pipeline = Pipeline(settings, answer.antennas, Tuning())
    gains = watch_of(answer).conditions.fading.draw(rng, 1, answer.antennas) * 10 ** (answer.snr / 20)
    windows_in_a_block = max(1, _BLOCK_SNAPSHOTS // answer.window)
    for done in range(0, windows, windows_in_a_block):
        count = min(windows_in_a_block, windows - done)
        streams = _gaussian(rng, answer.antennas + answer.users, count * answer.window, answer.noise_bandwidth)
        if done == 0:
            streams[answer.antennas :, : answer.window - first_filled] = 0
        received = _received(streams, gains.astype(np.complex64), answer)
        yield from pipeline.feed(Block(from_complex(received), done * answer.window))


def _received(streams: np.ndarray, gains: np.ndarray, answer: Plan | StatePlan) -> np.ndarray:
    """Add each user's signal to each antenna's noise, and give the sums as (antennas, snapshots).

    streams: (antennas + users, snapshots); the noises and then the signals. The noises may be overwritten.
    gains:   (windows, antennas, users), or (1, antennas, users) for the same in every window.
    """
    by_window = streams.reshape(len(streams), -1, answer.window)
    received = by_window[: answer.antennas]
    signals = by_window[answer.antennas :]
    for gain, signal in zip(gains.T, signals, strict=True):
        received += gain[:, :, None] * signal
    return received.reshape(answer.antennas, -1)


def _gaussian(rng: np.random.Generator, rows: int, count: int, bandwidth: float) -> np.ndarray:
    """Draw Gaussian noise that fills the share `bandwidth` of the band, as complex64, (rows, count)."""
    if bandwidth == 1:
        return rng.standard_normal((rows, 2 * count), np.float32).view(np.complex64)
    size = 1 << (count - 1).bit_length()  # the next power of two
    bins = round(size * bandwidth)
    spectrum = np.zeros((rows, size), np.complex64)
    spectrum[:, np.arange(bins) - bins // 2] = _gaussian(rng, rows, bins, 1)
    return np.fft.ifft(spectrum, norm="ortho")[:, :count]
