"""Decisions and changes of state are printed as they come, one on each line."""

import csv
import sys
from collections.abc import Callable

from msgspec.json import Encoder

from streamsense.channel_plan import Reach
from streamsense.cli.results.elapsed import Elapsed
from streamsense.cli.results.wording import channel_name
from streamsense.occupancy.state import ChannelState
from streamsense.pipeline.decisions import COLUMNS, Batch
from streamsense.pipeline.setup import Setup
from streamsense.sensor.messages import MessageMaker
from streamsense.sensor.sensor import Step
from streamsense.stream.lines import range_text
from streamsense.stream.messages import State
from streamsense.text import csv_cell, printable, printable_json

_STATE_COLUMNS = State.__struct_fields__


def decision_printer(form: str, messages: MessageMaker) -> Callable[[Batch], object]:
    """Give a function that prints a batch's decisions as jsonl or csv. The header of CSV is printed at once."""
    if form == "jsonl":
        encoder = Encoder()
        return lambda batch: sys.stdout.buffer.write(printable_json(encoder.encode_lines(messages.decisions(batch))))
    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(COLUMNS)
    return lambda batch: table.writerows(zip(*map(batch.values, COLUMNS), strict=True))


def state_printer(form: str, setup: Setup) -> Callable[[Step], object]:
    """Give a function that prints a step's changes as text, jsonl or csv. The header of CSV is printed at once."""
    if form == "text":
        return _StateLines(setup).print
    if form == "jsonl":
        encoder = Encoder()
        return lambda step: sys.stdout.buffer.write(printable_json(encoder.encode_lines(step.states)))
    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(_STATE_COLUMNS)
    return lambda step: table.writerows(map(_state_cells, step.states))


def _state_cells(message: State) -> list[object]:
    return [csv_cell(getattr(message, name)) for name in _STATE_COLUMNS]


class _StateLines:
    """Prints changes of state for people. Their times count from sample 0, as those of the summary do."""

    def __init__(self, setup: Setup) -> None:
        self._elapsed = Elapsed(setup.tuning.rate)

    def print(self, step: Step) -> None:
        if step.batch is not None:
            self._elapsed.add(step.batch)
        for change in step.changes:
            sys.stdout.write(self._line(change) + "\n")

    def _line(self, change: ChannelState) -> str:
        seconds = self._elapsed.seconds(change.from_sample)
        when = f"sample {change.from_sample}" if seconds is None else f"{seconds:.6f} s"
        words = [when, _name(change)]
        if change.channel.labels:
            words.append(printable(change.channel.labels[0]))
        words.append(f"{change.verdict} ({change.reason})" if change.reason else change.verdict)
        return "  ".join(words)


def _name(state: ChannelState) -> str:
    """Name a channel by its number and its centre, or a part of a label that is not sensed by its edges."""
    channel = state.channel
    if state.is_uncovered:
        return f"channel {state.number} ({range_text(Reach.around(channel.frequency, channel.bandwidth))})"
    return channel_name(state.number, channel.frequency)
