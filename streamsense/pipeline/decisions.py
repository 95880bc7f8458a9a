"""Decisions as columns: `Batch` inside the pipeline, and `Decisions` for users of the library."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from streamsense.onebit.codes import BY_RAO, IDLE, NO_DOUBT, OCCUPIED, REASON_OF, TEST_OF, VERDICT_OF
from streamsense.pipeline.setup import Setup
from streamsense.theory.corrected import corrected_tail
from streamsense.theory.null import beta_tail

REASONS = np.array(list(REASON_OF.values()), object)
VERDICTS = np.array(list(VERDICT_OF.values()))
_TESTS = np.array(list(TEST_OF.values()), object)

NO_ANTENNA = -1

# The columns, in the order of a message, and their types. Where a message has null, a float column has NaN.
COLUMNS: dict[str, Any] = {
    "channel": np.int64,
    "verdict": VERDICTS.dtype,
    "reason": object,
    "statistic": float,
    "threshold": float,
    "p_value": float,
    "pfa": float,
    "antennas": np.int64,
    "window": np.int64,
    "sample": np.int64,
    "time": float,
    "frequency": float,
    "bandwidth": float,
    "test": object,
}


class Doubts(NamedTuple):
    """What the guards found in each decision of a batch, whatever its verdict.

    code:    uint8; why the window could not be idle, or NO_DOUBT.
    antenna: int8; the place in `setup.use` of the antenna that showed it, or NO_ANTENNA.
    """

    code: np.ndarray
    antenna: np.ndarray

    @classmethod
    def none(cls, decisions: int) -> "Doubts":
        return cls(np.full(decisions, NO_DOUBT, np.uint8), np.full(decisions, NO_ANTENNA, np.int8))


@dataclass
class Batch:
    """Consecutive windows of one group of channels, each with a decision for every channel of the group in turn.

    A column is an array, or one value for all; most are made on demand.

    epoch:     Unix time of snapshot 0.
    sample:    int64; the number of the source's sample at which the window starts.
    code:      uint8; IDLE, OCCUPIED or why it is unknown.
    effective: under `measured`, the length of a window of white noise that holds as much information.
    gap:       if this is the one window that marks a gap, the reason.
    found_by:  uint8; which test made it occupied.
    doubts:    what the guards found, or None if there are none.
    unvetoed:  `statistic` as it was before a guard made some windows unknown, or None if none did.
    origin:    the number of the sample at which the first window since the last gap started, in every group.
    renewed:   bool; with one antenna, the window replaced what had been taken for the noise until then.
    """

    setup: Setup
    epoch: float
    sample: np.ndarray
    code: np.ndarray
    statistic: np.ndarray
    threshold: Any
    antennas: Any
    effective: np.ndarray | None = None
    gap: str | None = None
    found_by: Any = BY_RAO
    doubts: Doubts | None = None
    unvetoed: np.ndarray | None = None
    origin: int = 0
    renewed: np.ndarray | None = None

    @classmethod
    def empty(cls, setup: Setup) -> "Batch":
        """Make a batch with no decisions."""
        return cls(setup, 0.0, np.empty(0, np.int64), np.empty(0, np.uint8), np.empty(0), 0.0, setup.antennas)

    def __len__(self) -> int:
        return len(self.code)

    @property
    def windows(self) -> int:
        return len(self) // len(self.setup.channels)

    @property
    def channel(self) -> Any:
        if not self.setup.is_split:
            return self.setup.base
        return np.tile(self.setup.numbers, self.windows)

    @property
    def verdict(self) -> np.ndarray:
        return VERDICTS[self.code]

    @property
    def reason(self) -> Any:
        return self.gap or REASONS[self.code]

    @functools.cached_property
    def p_value(self) -> np.ndarray:
        if self.setup.antennas == 1:
            return np.full(len(self), np.nan)
        if self.effective is None:
            tail = beta_tail(self.statistic, self.antennas, self.window)
        else:
            tail = corrected_tail(self.statistic, self.antennas, self.effective)
        # Rounding must never make a p-value contradict its verdict.
        below_pfa = np.minimum(tail, self.pfa * (1 - 1e-12))
        from_pfa_up = np.maximum(tail, self.pfa)
        fired = (self.code == OCCUPIED) & (self.statistic > self.threshold)
        return np.where(fired, below_pfa, from_pfa_up)

    @property
    def test(self) -> np.ndarray:
        names = _TESTS[self.column("found_by", np.uint8)]
        names[self.code != OCCUPIED] = None
        return names

    @property
    def pfa(self) -> float:
        return self.setup.pfa

    @property
    def window(self) -> int:
        return self.setup.window

    @property
    def time(self) -> np.ndarray | None:
        rate = self.setup.tuning.rate
        return self.epoch + self.sample / rate if rate else None

    @property
    def frequency(self) -> Any:
        if not self.setup.is_split:
            return self.setup.channels[0].frequency
        return np.tile(self.setup.frequencies, self.windows)

    @property
    def bandwidth(self) -> Any:
        if not self.setup.planned:
            return self.setup.channels[0].bandwidth
        return np.tile(self.setup.bandwidths, self.windows)

    def column(self, name: str, dtype: Any) -> np.ndarray:
        """Give a column as an array, even if it is one value for all."""
        values = getattr(self, name)
        return values if isinstance(values, np.ndarray) else np.full(len(self), values, dtype)

    def values(self, name: str) -> list[Any]:
        """Give a column as Python values, with None for null."""
        column = getattr(self, name)
        if not isinstance(column, np.ndarray):
            return [column] * len(self)
        values = column.tolist()
        if column.dtype.kind == "f" and math.isnan(sum(values)):
            return [None if math.isnan(value) else value for value in values]
        return values


class Decisions:
    """NumPy columns with one element for each decision, named as in a `decision/` message.

    The columns are channel, verdict, reason, statistic, threshold, p_value, pfa, antennas, window, sample, time,
    frequency, bandwidth and test. There are also `idle` and `occupied`, which are both false where the verdict is
    unknown. A null number is NaN.
    """

    def __init__(self, batches: Sequence[Batch]) -> None:
        self._batches = batches

    def _join(self, name: str, dtype: Any) -> np.ndarray:
        column = np.empty(len(self), dtype)
        at = 0
        for batch in self._batches:
            column[at : at + len(batch)] = getattr(batch, name)
            at += len(batch)
        return column

    def __len__(self) -> int:
        return sum(map(len, self._batches))

    def __getattr__(self, name: str) -> np.ndarray:
        if name not in COLUMNS:
            raise AttributeError(f"Decisions have no column {name!r}. They have {', '.join(COLUMNS)}, idle, occupied.")
        return self.__dict__.setdefault(name, self._join(name, COLUMNS[name]))

    def __dir__(self) -> list[str]:
        return [*COLUMNS, "idle", "occupied"]

    @functools.cached_property
    def idle(self) -> np.ndarray:
        return self._join("code", np.uint8) == IDLE

    @functools.cached_property
    def occupied(self) -> np.ndarray:
        return self._join("code", np.uint8) == OCCUPIED

    def __repr__(self) -> str:
        occupied = self.occupied.sum()
        idle = self.idle.sum()
        return f"<Decisions: {occupied} occupied, {idle} idle, {len(self) - occupied - idle} unknown>"
