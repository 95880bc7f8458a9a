"""`streamsense run`: the daemon."""

from typing import TYPE_CHECKING, Any

import click

from streamsense.cli.options import Command, setting_options
from streamsense.settings import Settings

if TYPE_CHECKING:
    from streamsense.stream.messages import Status


def _status_line(status: "Status", before: "Status | None") -> str:
    """The verdicts since the last line."""
    counts = {
        name: getattr(status.counters, name) - (getattr(before.counters, name) if before else 0)
        for name in ("occupied", "idle", "unknown")
    }
    verdict = max(counts, key=counts.__getitem__) if any(counts.values()) else "no decision"
    windows = ", ".join(f"{count} {name}" for name, count in counts.items())
    return f"{status.uptime:7.1f} s  {verdict:<8}  windows: {windows}  load {status.load:.0%}"


@click.command("run", cls=Command, short_help="Sense in real time and publish the decisions.")
@click.argument("source", default="sim")
@setting_options("Detection", "Source", "Daemon")
def command(source: str, **options: Any) -> None:
    """Sense SOURCE in real time, and publish decisions over ZeroMQ.

    SOURCE is a recording, - for standard input, or sim[:key=value,...]. With none, it is a simulated array whose
    transmitter comes and goes.
    """
    from streamsense.daemon.signals import stop_on_signals

    stop, settings = stop_on_signals(), Settings.parse(options)

    from streamsense.cli.console import console
    from streamsense.daemon.service import serve
    from streamsense.sources.opening import open_source

    with console() as output:
        last = None

        def show(status: "Status") -> None:
            nonlocal last
            output.status(_status_line(status, last))
            last = status

        serve(open_source(source, settings), settings, stop, show)
