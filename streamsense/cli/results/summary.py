"""What `detect` found is gathered here in bounded memory, and given as a JSON object or as lines of text."""

from collections.abc import Iterator
from typing import Any

from streamsense.cli.results.elapsed import Elapsed
from streamsense.cli.results.score_lines import score_lines
from streamsense.cli.results.state_lines import state_lines
from streamsense.cli.results.wording import channel_name, counted
from streamsense.occupancy.durations import Duration, Durations
from streamsense.occupancy.intervals import Interval, Longest, event_row
from streamsense.occupancy.scoring import Score
from streamsense.occupancy.spells import Spell
from streamsense.occupancy.state_scoring import StateScore
from streamsense.occupancy.transmissions import Truth
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.setup import Setup
from streamsense.sensor.notices import GUARD_OF, Cause
from streamsense.sensor.sensor import Sensor
from streamsense.settings import Settings

_KEPT = 1000  # of the longest intervals, for JSON
_SHOWN = 20  # of those, as text


class Findings:
    """The summary of one source. Its owner gives it the sensor's batches, and the intervals and spells in them."""

    def __init__(self, name: str, sensor: Sensor, settings: Settings, truth: Truth | None) -> None:
        """`name` is the source's. With a `truth`, the summary has a score."""
        self._name = name
        self._sensor = sensor
        self._settings = settings
        self._intervals = Longest(_KEPT)
        self._durations = Durations()
        self._elapsed = Elapsed(sensor.view().setup.tuning.rate)
        self._score = Score(truth) if truth else None
        self._state_score = StateScore(truth, self._hold_in_samples) if truth else None

    def add_batch(self, batch: Batch) -> None:
        self._durations.count_windows(batch)
        self._elapsed.add(batch)
        if self._score:
            self._score.add(batch)

    def add_intervals(self, intervals: list[Interval]) -> None:
        self._intervals.add(intervals)

    def add_spells(self, spells: list[Spell]) -> None:
        self._durations.add(spells)
        if self._state_score:
            self._state_score.add(spells)

    def as_dict(self) -> dict[str, Any]:
        """Give the summary as `--json` prints it."""
        view = self._sensor.view()
        setup = view.setup
        tally = self._sensor.tally
        found = tally.totals() | {
            "reasons": dict(tally.reasons),
            "source": self._name,
            "snapshots": view.counters.received,
            "antennas": setup.antennas,
            "health": view.health,
            "window": setup.window,
            "hop": setup.hop,
            "channels": setup.split,
            "pfa": setup.pfa,
            "noise": setup.noise,
            "threshold": view.threshold,
            "rate": setup.tuning.rate,
            "frequency": setup.tuning.frequency,
            "interval_count": self._intervals.count,
            "intervals": [event_row(interval) for interval in self._intervals.chosen()],
            "states": self._states(setup),
            "guards": list(view.guards),
            "vetoes": [self._veto_row(cause, windows) for cause, windows in self._sensor.causes.weightiest()],
        }
        if self._score and self._state_score:
            found["score"] = self._score.as_dict(setup) | {"state": self._state_score.as_dict(setup.tuning.rate)}
        return found

    def lines(self) -> Iterator[str]:
        """Yield the summary as lines for people."""
        found = self.as_dict()
        yield from _heading_lines(found, self._elapsed)
        yield from _verdict_lines(found)
        for antenna, health in found["health"].items():
            if health == "excluded":
                yield f"Antenna {antenna} was left out: its signs hardly change."
        for veto in found["vetoes"]:
            yield f"{counted(veto['windows'], 'window')} unknown ({veto['reason']}). {veto['text']}"
        yield from state_lines(found["states"])
        if "score" in found:
            yield from score_lines(found["score"])
        yield from self._interval_lines(found)

    def _veto_row(self, cause: Cause, windows: int) -> dict[str, Any]:
        return {
            "reason": cause.reason,
            "guard": GUARD_OF[cause.reason],
            "antenna": cause.antenna,
            "windows": windows,
            "text": self._sensor.causes.explain(cause),
        }

    def _states(self, setup: Setup) -> dict[str, Any]:
        durations = self._durations
        hold_windows = setup.hold_windows
        return {
            "unit": durations.unit,
            "hold": _length_of(hold_windows, setup).in_unit(durations.unit),
            "hold_windows": hold_windows,
            "least_hold_windows": setup.least_hold_windows,
            "sensed_windows": durations.most_windows,
            "complete": durations.is_complete,
            "channels": durations.rows(),
        }

    def _hold_in_samples(self, setup: Setup) -> int:
        return _length_of(setup.hold_windows, setup).snapshots

    def _interval_lines(self, found: dict[str, Any]) -> Iterator[str]:
        count = self._intervals.count
        if not count:
            yield "Never occupied."
            return
        yield f"Occupied (the longest {_SHOWN} of {count} intervals):" if count > _SHOWN else "Occupied:"
        for interval in self._intervals.chosen(_SHOWN):
            yield _interval_line(interval, found, self._elapsed)


def _length_of(windows: int, setup: Setup) -> Duration:
    """Give the length of the signal that so many consecutive windows take."""
    snapshots = (windows - 1) * setup.stride + setup.span
    rate = setup.tuning.rate
    return Duration(snapshots, snapshots / rate if rate else 0.0)


def _heading_lines(found: dict[str, Any], elapsed: Elapsed) -> Iterator[str]:
    length = f" ({found['snapshots'] / found['rate']:.6g} s)" if found["rate"] else ""
    if elapsed.has_several_rates:
        length = " at several rates"
    yield f"{found['source']}: {counted(found['antennas'], 'antenna')}, {found['snapshots']} snapshots{length}"
    channels = max(found["channels"], len(found["states"]["channels"]))  # a scan has those of every tuning
    split = f" in {channels} channels" if channels > 1 else ""
    terms = f"Pfa {found['pfa']:g}, {found['noise']} noise"
    if found["antennas"] == 1:
        terms = "with no promised Pfa"
    yield f"{found['windows']} windows of {found['window']}{split}, {terms}"


def _verdict_lines(found: dict[str, Any]) -> Iterator[str]:
    known = found["occupied"] + found["idle"]
    notes = {
        "occupied": f"noise alone gives about {known * found['pfa']:.3g}",
        "idle": "",
        "unknown": ", ".join(f"{count} {reason}" for reason, count in found["reasons"].items()),
    }
    if found["antennas"] == 1:
        notes["occupied"] = ""
    for verdict, note in notes.items():
        share = found[verdict] / max(found["windows"], 1)
        yield f"  {verdict:<9}{found[verdict]:>10} {share:>7.1%}  {note}".rstrip()


def _interval_line(interval: Interval, found: dict[str, Any], elapsed: Elapsed) -> str:
    start = elapsed.seconds(interval.start)
    if start is not None:
        parts = [f"{start:.6f} s to {elapsed.seconds(interval.stop):.6f} s"]
    else:
        parts = [f"samples {interval.start} to {interval.stop}"]
    if found["channels"] > 1 or interval.frequency != found["frequency"]:
        parts.append(channel_name(interval.channel, interval.frequency))
    if interval.label:
        parts.append(interval.label)
    peak = "" if interval.peak is None else f", peak statistic {interval.peak:.1f}"
    parts.append(counted(interval.windows, "window") + peak)
    return "  " + "  ".join(parts)
