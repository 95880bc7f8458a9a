"""One run of `detect`: a Sensor's steps are handed to each of the results that were asked for."""

import contextlib
import sys
from collections.abc import Callable

from streamsense.blocks import Source
from streamsense.cli.outputs import check_output
from streamsense.cli.progress import progress
from streamsense.cli.results.elapsed import Elapsed
from streamsense.cli.results.events import event_writer
from streamsense.cli.results.plot import Plotted, write_plot
from streamsense.cli.results.printing import decision_printer, state_printer
from streamsense.cli.results.spectra import RecordingSpectra
from streamsense.cli.results.summary import Findings
from streamsense.cli.results.truth import prepare, write_annotations
from streamsense.cli.results.wishes import Wishes
from streamsense.cli.showing import say, say_json
from streamsense.occupancy.intervals import Interval, Intervals, Longest
from streamsense.occupancy.overview import Overview
from streamsense.occupancy.spells import Spell, Spells
from streamsense.pipeline.decisions import Batch
from streamsense.recordings import annotations
from streamsense.sensor.advice import explain_vetoes, suggest_doctor
from streamsense.sensor.preflight import check_finite, planned_length
from streamsense.sensor.sensor import Manner, Sensor, Step
from streamsense.settings import Settings
from streamsense.sources.opening import open_source
from streamsense.sources.sigterm import closing_on_sigterm
from streamsense.stream.messages import to_json

_ENOUGH_FOR_ADVICE = 20  # windows


class _Takers:
    """Hands each step to those who take it: whole, or as its batch, or as the intervals or the spells that it ends."""

    def __init__(self, spells: Spells) -> None:
        self.of_steps: list[Callable[[Step], object]] = []
        self.of_batches: list[Callable[[Batch], object]] = []
        self.of_intervals: list[Callable[[list[Interval]], object]] = []
        self.of_spells: list[Callable[[list[Spell]], object]] = []
        self._intervals = Intervals()
        self._spells = spells

    def add(self, step: Step) -> None:
        for take_step in self.of_steps:
            take_step(step)
        if step.batch is not None:
            for take_batch in self.of_batches:
                take_batch(step.batch)
            if self.of_intervals:
                self._give_intervals(self._intervals.add(step.batch))
        if self.of_spells:
            self._give_spells(self._spells.add(step.batch, step.changes))

    def finish(self) -> None:
        """Hand over the intervals and the spells that the end of the source has left open."""
        self._give_intervals(self._intervals.finish())
        self._give_spells(self._spells.finish())

    def _give_intervals(self, intervals: list[Interval]) -> None:
        for take in self.of_intervals:
            take(intervals)

    def _give_spells(self, spells: list[Spell]) -> None:
        for take in self.of_spells:
            take(spells)


def detect(settings: Settings, wishes: Wishes) -> None:
    """Sense the source to its end, and print and write the results. All that can be refused is refused first."""
    opened = open_source(settings.source, settings)
    for output in wishes.events_file, wishes.plot_file:
        if output is not None:
            check_output(output, wishes.force, opened.name, settings)
    source, to_annotate, truth = prepare(opened, settings, wishes.annotate, wishes.score)
    sensor = Sensor.from_settings(source, settings, Manner(command=True))
    if wishes.printed == "summary" or wishes.plot_file:
        check_finite(source, settings)

    findings = Findings(source.name, sensor, settings, truth)
    longest = Longest(annotations.MAX_ANNOTATIONS)
    takers = _Takers(Spells(sensor.view().setup, is_scan=bool(settings.scan)))
    if wishes.plot_file:
        spectra = RecordingSpectra(sensor, settings, planned_length(source, settings))
        plotted = Plotted(Overview(), spectra, Elapsed(sensor.view().setup.tuning.rate))
        takers.of_batches += [plotted.overview.add, plotted.elapsed.add]
        takers.of_spells.append(plotted.overview.add_spells)
    if to_annotate:
        takers.of_intervals.append(longest.add)
    with contextlib.ExitStack() as outputs:
        if wishes.events_file:
            form = wishes.events_file.suffix.lower().removeprefix(".")
            takers.of_intervals.append(outputs.enter_context(event_writer(wishes.events_file, form, wishes.force)))
        match wishes.printed:
            case "summary":
                takers.of_batches.append(findings.add_batch)
                takers.of_intervals.append(findings.add_intervals)
                takers.of_spells.append(findings.add_spells)
            case "decisions":
                takers.of_batches.append(decision_printer(wishes.form, sensor.messages))
            case "states":
                takers.of_steps.append(state_printer(wishes.form, sensor.view().setup))
            case "events":
                takers.of_intervals.append(outputs.enter_context(event_writer(None, wishes.form, wishes.force)))
        _sense(source, sensor, settings, takers, prints_meanwhile=wishes.printed != "summary")

    if to_annotate:
        write_annotations(to_annotate, longest, sensor.view().setup)
    if wishes.plot_file:
        write_plot(wishes.plot_file, wishes.force, plotted, source.name, sensor.tally.totals())
    suggest_doctor(sensor.tally, settings.pfa, enough=_ENOUGH_FOR_ADVICE)
    if wishes.printed != "summary":
        explain_vetoes(sensor.causes, sensor.tally)
    elif wishes.form == "json":
        say_json(to_json(findings.as_dict()))
    else:
        say(*findings.lines())


def _sense(source: Source, sensor: Sensor, settings: Settings, takers: _Takers, prints_meanwhile: bool) -> None:
    """Run the sensor to the end of its source, with a progress bar unless results would be printed across it."""
    sensor.prepare()  # first, so that its notice is not written across the bar
    shares_the_terminal = prints_meanwhile and sys.stdout.isatty()
    bar = progress(source.name, planned_length(source, settings), shown=not shares_the_terminal)
    sensor.prepare()  # the compiler could swallow an interruption
    with closing_on_sigterm(source), bar as show, sensor:
        for step in sensor:
            takers.add(step)
            sys.stdout.flush()
            if step.batch is not None:
                show(step.batch.sample[-1])
    takers.finish()
