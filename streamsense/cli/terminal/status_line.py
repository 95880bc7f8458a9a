"""The daemon's status in one line, and its messages for the console's live view."""

from collections import Counter

from streamsense.cli.terminal.console import Console
from streamsense.stream.messages import State, Status

_REMINDER = 60  # seconds between lines in a pipe while nothing changes


class StatusLine:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._before: Status | None = None
        self._verdict, self._printed = "", 0.0

    def show(self, status: Status, states: list[State]) -> str:
        """The states now, and the windows since the last status."""
        if lookout := self._console.lookout:
            for state in states:
                lookout.take(state)
            lookout.take(status)
        counts = {
            name: getattr(status.counters, name) - (getattr(self._before.counters, name) if self._before else 0)
            for name in ("occupied", "idle", "unknown")
        }
        words = Counter(state.verdict + (f" ({state.reason})" if state.reason else "") for state in states)
        verdict = ", ".join(f"{count} {word}" if len(states) > 1 else word for word, count in sorted(words.items()))
        windows = ", ".join(f"{count} {name}" for name, count in counts.items())
        line = f"{status.uptime:7.1f} s  {verdict:<8}  windows: {windows}  load {status.load:.0%}"
        news = verdict != self._verdict or status.uptime - self._printed >= _REMINDER or not status.running
        self._console.status(line, news)
        self._before, self._verdict, self._printed = status, verdict, status.uptime if news else self._printed
        return line
