"""What every guard is given, and what it may do.

A guard looks for what the Rao test cannot see. It raises a doubt about a window, which then cannot be `idle`. Only the
coherence guard, whose false alarms are negligible, may make a window `occupied`.
"""

from typing import NamedTuple, Protocol

import numpy as np

from streamsense.onebit.ring import Ring
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.repeats import Repeats


class Sight(NamedTuple):
    """Where a batch's windows lie, and which antennas count in them. Bit k of a mask is antenna `setup.use[k]`.

    position: of the first window in the ring. The others follow a hop apart.
    start:    of their stretch, which is on a word. It equals `position` for the first batch after a gap. The ring
              still holds `setup.lookback` snapshots before `position`, as far as they lie in the stretch.
    in_use:   int64, (windows,); the antennas whose signs were good.
    left_out: int64, (windows,); those that have been bad for so long that the test goes on without them.
    repeats:  where the stretch's samples were found to repeat.
    """

    ring: Ring
    position: int
    start: int
    in_use: np.ndarray
    left_out: np.ndarray
    repeats: Repeats | None = None


class Guard(Protocol):
    """One setup's guard, which sees every window once and in order, in the thread that reads decisions."""

    def review(self, sight: Sight, batch: Batch) -> None:
        """Fill in `batch.doubts` where there is cause and no earlier guard has. The batch may be empty.

        `batch.code` holds the Rao test's verdicts, and TRANSMITTING for declared transmissions. What a guard finds
        must depend on the samples alone, and not on where batches begin.
        """
