"""The rules that turn the measured statistic into a verdict."""

import math
from typing import NamedTuple

import numpy as np

from streamsense.errors import InputError
from streamsense.onebit.codes import BAD_ANTENNA, BAD_SAMPLES, IDLE, INCONCLUSIVE, OCCUPIED
from streamsense.onebit.compiling import kernel
from streamsense.onebit.measured import UNUSABLE
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import Setup
from streamsense.theory.corrected import STRONG, threshold_table

# Over few independent snapshots a strong signal's |rho|^2 can come out far below STRONG, and lower still if the mean
# takes much of it. So these are never `idle` either: a third of STRONG, and a large mean in a short window.
_SUSPECT_SHARE = 1 / 3
_SHORT_WINDOW, _STEADY_VARIANCE = 128, 1.6


class Rules(NamedTuple):
    """trust: what T is multiplied by. strong: the |rho|^2 that a window must be able to detect.

    table: thresholds by antennas and by kappa, from 1 in steps of `step`. A row is NaN until it is needed.
    """

    window: int
    trust: float
    strong: float
    step: float
    table: np.ndarray


def rules_for(setup: Setup) -> Rules:
    m, n, trust, strong = setup.antennas, setup.window, 1.0, STRONG
    if (standing := setup.correction.standing) is not None:
        trust = 1 / (1 + n / setup.correction.snapshots)  # the estimate's own error adds to the variance
        strong = trust * max(0.0, math.sqrt(STRONG) - float(np.abs(standing).max())) ** 2
    step, thresholds = threshold_table(m, n, setup.pfa)
    if thresholds[0] > m * (m - 1) * (n - 1) * strong:
        raise InputError(
            f"With {m} antennas and Pfa {setup.pfa:g}, a window of {n} could miss even a strong signal, so it "
            "could never say idle. Use a longer --window or a higher --pfa."
        )
    table = np.full((m + 1, len(thresholds)), np.nan)
    table[m] = thresholds
    return Rules(n, trust, strong, step, table)


def apply_rules(rules: Rules, found: np.ndarray, variance: np.ndarray, antennas: np.ndarray, batch: Batch) -> None:
    """Fill in a batch. found: T and kappa, (2, channels or more, windows). The next two are (windows,)."""
    batch.threshold, batch.effective = np.empty(len(batch)), np.empty(len(batch))
    batch.antennas = np.empty(len(batch), np.int64)
    columns = batch.code, batch.statistic, batch.threshold, batch.effective, batch.antennas
    while missing := _apply(*rules, len(batch.setup.channels), found, variance, antennas, *columns):
        rules.table[missing] = threshold_table(missing, rules.window, batch.setup.pfa)[1]


@kernel
def _apply(
    n: int,
    trust: float,
    strong: float,
    step: float,
    table: np.ndarray,
    channels: int,
    found: np.ndarray,
    variance: np.ndarray,
    used: np.ndarray,
    code: np.ndarray,
    statistic: np.ndarray,
    threshold: np.ndarray,
    effective: np.ndarray,
    antennas: np.ndarray,
) -> int:
    """Returns 0, or a number of antennas whose row of the table is needed first."""
    for window in range(len(used)):
        m = used[window] if used[window] > 0 else len(table) - 1
        if np.isnan(table[m, 0]):
            return m
        for channel in range(channels):
            at, t, kappa = window * channels + channel, trust * found[0, channel, window], found[1, channel, window]
            place = (kappa - 1) / step
            below = min(int(place), table.shape[1] - 2)
            limit = table[m, below] + (place - below) * (table[m, below + 1] - table[m, below])
            reach = m * (m - 1) * (n / kappa - 1) * strong
            if used[window] <= 0:
                verdict = BAD_SAMPLES if used[window] == UNUSABLE else BAD_ANTENNA
            elif t > limit:
                verdict = OCCUPIED
            elif limit > reach or t > _SUSPECT_SHARE * reach:
                verdict = INCONCLUSIVE
            else:
                verdict = INCONCLUSIVE if n < _SHORT_WINDOW and variance[window] < _STEADY_VARIANCE else IDLE
            code[at], statistic[at] = verdict, t if verdict <= OCCUPIED else np.nan
            threshold[at], effective[at], antennas[at] = limit, n / kappa, m
    return 0
