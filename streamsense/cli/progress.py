"""A long command shows a progress bar on standard error, if that is a terminal."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from streamsense.cli.showing import unguarded
from streamsense.text import printable


@contextlib.contextmanager
def progress(title: str, total: float | None, shown: bool = True) -> Iterator[Callable[[float], None]]:
    """Show a bar while the block runs, and yield a function that takes how much of `total` is done.

    total: in any unit, or None if it is not known.
    shown: False leaves the bar out even on a terminal.
    """
    if not (shown and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(file=unguarded(sys.stderr), emoji=False)
    with Progress(console=console, transient=True, redirect_stdout=False, redirect_stderr=False) as bar:
        task = bar.add_task(escape(printable(title)), total=total)
        yield lambda done: bar.update(task, completed=done)
