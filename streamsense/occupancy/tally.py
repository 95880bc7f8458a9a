"""The totals of the verdicts of all windows."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from streamsense.onebit.codes import IDLE, OCCUPIED, REASON_OF
from streamsense.pipeline.decisions import Batch


@dataclass
class Tally:
    """Counts decisions, of which a window has one for each channel. The unknown ones are counted in `reasons`."""

    occupied: int = 0
    idle: int = 0
    reasons: Counter[str] = field(default_factory=Counter)

    def add(self, batch: Batch) -> None:
        """Count a batch's decisions. Those that mark a gap count under the gap's own reason."""
        counts = np.bincount(batch.code, minlength=max(REASON_OF) + 1).tolist()
        self.idle += counts[IDLE]
        self.occupied += counts[OCCUPIED]
        for code, reason in REASON_OF.items():
            if reason is not None and counts[code]:
                self.reasons[batch.gap or reason] += counts[code]

    def totals(self) -> dict[str, int]:
        """Give the number of decisions in all, as `windows`, and the number with each verdict."""
        unknown = self.reasons.total()
        return {
            "windows": self.occupied + self.idle + unknown,
            "occupied": self.occupied,
            "idle": self.idle,
            "unknown": unknown,
        }
