"""What `detect` found, in bounded memory."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from streamsense.occupancy.intervals import Longest, event_row
from streamsense.occupancy.tally import Tally
from streamsense.sensor.sensor import Sensor

if TYPE_CHECKING:
    from streamsense.occupancy.scoring import Score

_KEPT, _SHOWN = 1000, 20  # of the longest intervals, for JSON and for text


def _score_lines(score: dict[str, Any]) -> Iterator[str]:
    yield "Score:"
    for name, kind in ("Pd", "with a signal"), ("Pfa", "with no signal"):
        if (rate := score[name.lower()])["windows"]:
            measured = "{value:.4g} (95%: {low:.4g} to {high:.4g}), {occupied} of {windows}".format_map(rate)
            yield f"  {name:<7}{measured} windows {kind}"
        else:
            yield f"  {name:<7}not measured: there is no window {kind}"
    yield f"  Events {score['found']} found, {score['missed']} missed"
    if delay := score["delay"]:
        unit, word = ("seconds", "s") if delay["max_seconds"] else ("samples", "samples")
        yield f"  Delay  mean {delay[f'mean_{unit}']:.6g} {word}, longest {delay[f'max_{unit}']:.6g} {word}"
    yield f"  In neither rate: {score['partial']} partly covered and {score['unknown']} unknown windows"


class Findings:
    """Its owner adds to the tally, the score and `intervals`."""

    def __init__(self, name: str, pipeline: Sensor, tally: Tally, score: "Score | None" = None) -> None:
        self._name, self._pipeline, self._tally, self._score = name, pipeline, tally, score
        self.intervals = Longest(_KEPT)

    def as_dict(self) -> dict[str, Any]:
        setup = self._pipeline.view().setup
        found = self._tally.totals() | {
            "reasons": dict(self._tally.reasons),
            "source": self._name,
            "snapshots": self._pipeline.view().counters.received,
            "antennas": setup.antennas,
            "health": self._pipeline.view().health,
            "window": setup.window,
            "hop": setup.hop,
            "channels": setup.split,
            "pfa": setup.pfa,
            "noise": setup.noise,
            "threshold": self._pipeline.view().threshold,
            "rate": setup.tuning.rate,
            "frequency": setup.tuning.frequency,
            "interval_count": self.intervals.count,
            "intervals": [event_row(interval) for interval in self.intervals.chosen()],
        }
        return found | {"score": self._score.as_dict(setup)} if self._score else found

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
        if "score" in found:
            yield from _score_lines(found["score"])
        if not (count := self.intervals.count):
            yield "Never occupied."
            return
        yield f"Occupied (the longest {_SHOWN} of {count} intervals):" if count > _SHOWN else "Occupied:"
        for run in self.intervals.chosen(_SHOWN):
            when = (
                f"{run.start / rate:.6f} s to {run.stop / rate:.6f} s" if rate else f"samples {run.start} to {run.stop}"
            )
            if found["channels"] > 1 or run.frequency != found["frequency"]:
                when += f"  channel {run.channel}" + (f" ({run.frequency / 1e6:.6g} MHz)" if run.frequency else "")
            when += f"  {run.label}" if run.label else ""
            yield f"  {when}  {run.windows} window{'s' * (run.windows > 1)}, peak statistic {run.peak:.1f}"
