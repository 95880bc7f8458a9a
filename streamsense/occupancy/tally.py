"""Totals of verdicts."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from streamsense.onebit.codes import OCCUPIED
from streamsense.pipeline.decisions import REASONS, Batch


@dataclass
class Tally:
    occupied: int = 0
    idle: int = 0
    reasons: Counter[str] = field(default_factory=Counter)  # of the unknown ones

    def add(self, batch: Batch) -> None:
        idle, occupied, *others = np.bincount(batch.code, minlength=len(REASONS)).tolist()
        self.idle += idle
        self.occupied += occupied
        for reason, count in zip(REASONS[OCCUPIED + 1 :], others, strict=True):
            if count:
                self.reasons[batch.gap or reason] += count

    def totals(self) -> dict[str, int]:
        verdicts = {"occupied": self.occupied, "idle": self.idle, "unknown": self.reasons.total()}
        return {"windows": sum(verdicts.values())} | verdicts
