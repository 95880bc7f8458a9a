"""What `detect` found, in bounded memory."""

import dataclasses
import heapq
from collections.abc import Iterator
from typing import Any

from streamsense.sensing.decisions import Batch
from streamsense.sensing.intervals import Interval, Intervals
from streamsense.sensing.pipeline import Pipeline
from streamsense.sensing.tally import Tally

_KEPT, _SHOWN = 1000, 20  # of the longest intervals, for JSON and for text


def _longest(intervals: list[Interval], count: int) -> list[Interval]:
    chosen = heapq.nlargest(count, intervals, key=lambda interval: (interval.windows, -interval.start))
    return sorted(chosen, key=lambda interval: (interval.start, interval.channel))


class Summary:
    def __init__(self, name: str, pipeline: Pipeline, tally: Tally) -> None:
        self._name, self._pipeline = name, pipeline
        self._tally, self._finder = tally, Intervals()
        self._intervals: list[Interval] = []
        self._found = 0

    def add(self, batch: Batch) -> None:
        self._keep(self._finder.add(batch))

    def _keep(self, intervals: list[Interval]) -> None:
        self._found += len(intervals)
        self._intervals += intervals
        if len(self._intervals) > 4 * _KEPT:
            self._intervals = _longest(self._intervals, _KEPT)

    def as_dict(self) -> dict[str, Any]:
        self._keep(self._finder.finish())
        setup = self._pipeline.setup
        return self._tally.totals() | {
            "reasons": dict(self._tally.reasons),
            "source": self._name,
            "snapshots": self._pipeline.counters()["received"],
            "antennas": setup.antennas,
            "health": self._pipeline.judge.health(),
            "window": setup.window,
            "hop": setup.hop,
            "channels": setup.split,
            "pfa": setup.pfa,
            "noise": setup.noise,
            "threshold": self._pipeline.judge.threshold,
            "rate": setup.tuning.rate,
            "frequency": setup.tuning.frequency,
            "interval_count": self._found,
            "intervals": [dataclasses.asdict(interval) for interval in _longest(self._intervals, _KEPT)],
        }

    def lines(self) -> Iterator[str]:
        found = self.as_dict()
        rate, windows = found["rate"], found["windows"]
        length = f" ({found['snapshots'] / rate:.6g} s)" if rate else ""
        yield f"{self._name}: {found['antennas']} antennas, {found['snapshots']} snapshots{length}"
        split = f" in {found['channels']} channels" if found["channels"] > 1 else ""
        yield f"{windows} windows of {found['window']}{split}, Pfa {found['pfa']:g}, {found['noise']} noise"
        reasons = ", ".join(f"{count} {reason}" for reason, count in found["reasons"].items())
        notes = {"occupied": f"noise alone gives about {(windows - found['unknown']) * found['pfa']:.3g}", "idle": ""}
        for verdict, note in (notes | {"unknown": reasons}).items():
            yield f"  {verdict:<9}{found[verdict]:>10} {found[verdict] / max(windows, 1):>7.1%}  {note}".rstrip()
        for antenna, health in found["health"].items():
            if health == "excluded":
                yield f"Antenna {antenna} was left out: its signs hardly change."
        if not self._found:
            yield "Never occupied."
            return
        yield f"Occupied (the longest {_SHOWN} of {self._found} intervals):" if self._found > _SHOWN else "Occupied:"
        for run in _longest(self._intervals, _SHOWN):
            when = (
                f"{run.start / rate:.6f} s to {run.stop / rate:.6f} s" if rate else f"samples {run.start} to {run.stop}"
            )
            if found["channels"] > 1 or run.frequency != found["frequency"]:
                when += f"  channel {run.channel}" + (f" ({run.frequency / 1e6:.6g} MHz)" if run.frequency else "")
            yield f"  {when}  {run.windows} window{'s' * (run.windows > 1)}, peak statistic {run.peak:.1f}"
