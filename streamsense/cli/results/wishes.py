"""The results that the user has asked of `detect`."""

from pathlib import Path
from typing import Literal, NamedTuple

Printed = Literal["summary", "decisions", "states", "events"]


class Wishes(NamedTuple):
    """`printed` goes to standard output, in the `form` text, json, jsonl or csv. `force` lets files be overwritten."""

    printed: Printed
    form: str
    events_file: Path | None
    plot_file: Path | None
    annotate: bool
    score: bool
    force: bool
