"""The daemon's status is put into one line, and its messages are passed to the console's live view."""

from collections import Counter

from streamsense.cli.terminal.console import Console
from streamsense.stream.messages import State, Status

_REMINDER = 60  # seconds between lines in a pipe while nothing changes


class StatusLine:
    """This shows each status on a console. The daemon's main thread calls it."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._before: Status | None = None
        self._verdicts = ""  # as the last line put them
        self._printed = 0.0  # the uptime, in seconds, at the last line that was news

    def show(self, status: Status, states: list[State]) -> str:
        """Show the states now and the windows since the last status, and return the line that says so."""
        lookout = self._console.lookout
        if lookout:
            for state in states:
                lookout.take(state)
            lookout.take(status)

        verdicts = _verdicts(states)
        line = f"{status.uptime:7.1f} s  {verdicts:<8}  windows: {self._new_windows(status)}  load {status.load:.0%}"
        reminder_due = status.uptime - self._printed >= _REMINDER
        news = verdicts != self._verdicts or reminder_due or not status.running
        self._console.status(line, news)

        self._before = status
        self._verdicts = verdicts
        if news:
            self._printed = status.uptime
        return line

    def _new_windows(self, status: Status) -> str:
        """Say how many windows have had each verdict since the last status."""
        parts = []
        for verdict in ("occupied", "idle", "unknown"):
            count = getattr(status.counters, verdict)
            if self._before:
                count -= getattr(self._before.counters, verdict)
            parts.append(f"{count} {verdict}")
        return ", ".join(parts)


def _verdicts(states: list[State]) -> str:
    """Sum up the states, as "idle" for one channel or as "3 idle, 1 unknown (gap)" for several."""
    words = [f"{state.verdict} ({state.reason})" if state.reason else state.verdict for state in states]
    if len(words) == 1:
        return words[0]
    return ", ".join(f"{count} {word}" for word, count in sorted(Counter(words).items()))
