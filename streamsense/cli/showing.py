"""All that a command prints passes through here, so that no text of a user's or a file's can drive the terminal."""

import sys
from typing import Any, TextIO

import click

from streamsense.text import printable, printable_json


def say(*lines: str, err: bool = False) -> None:
    """Print each text as one line, on standard output or, with `err`, on standard error."""
    click.echo("\n".join(map(printable, lines)), err=err)


def say_json(encoded: bytes) -> None:
    """Print JSON on standard output, with its values unchanged."""
    click.echo(printable_json(encoded))


def guard_streams() -> None:
    """Escape whatever else is written to standard output and error as text, such as CSV or a library's warning."""
    if not isinstance(sys.stdout, _Guarded):
        sys.stdout = _Guarded(sys.stdout)
    if sys.stderr is not None and not isinstance(sys.stderr, _Guarded):
        sys.stderr = _Guarded(sys.stderr)


def unguarded(stream: TextIO) -> TextIO:
    """Give the stream itself, for one that draws with escape codes of its own and makes its text `printable`."""
    return stream.inner if isinstance(stream, _Guarded) else stream


class _Guarded:
    """A text stream that lets no control character through but the end of a line."""

    def __init__(self, inner: TextIO) -> None:
        self.inner = inner

    def __getattr__(self, name: str) -> Any:
        return getattr(self.inner, name)

    def write(self, text: str) -> int:
        if not isinstance(text, str):  # Click tries bytes, to learn what kind of stream this is
            raise TypeError("a text stream takes only str")
        is_one_safe_line = text.removesuffix("\n").isprintable()
        self.inner.write(text if is_one_safe_line else "\n".join(map(printable, text.split("\n"))))
        return len(text)
