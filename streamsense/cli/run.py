"""`streamsense run`: the daemon."""

from typing import Any

import click

from streamsense.cli.options import Command, setting_options, source_argument
from streamsense.cli.showing import say
from streamsense.settings import Settings

_DEMO = "sim:duty=0.35"  # quiet for long enough that the state is seen to be idle, after its hold


@click.command(
    "run",
    cls=Command,
    short_help="Sense in real time and publish the decisions.",
    first="--frequency --rate --pfa --publish --config",
)
@source_argument
@setting_options("Detection", "Source", "Receiver", "State", "Daemon", "Capture", "config")
@click.option("--check", is_flag=True, help="Check the settings and exit. Opens no socket and no receiver.")
def command(check: bool, **options: Any) -> None:
    """Sense SOURCE in real time, and publish each channel's state and decisions over ZeroMQ.

    SOURCE is soapy:driver=..., iio://host, heimdall://host, zmq://host:port, a recording, - for standard input,
    or sim[:key=value,...]. With none, it is a simulated array whose transmitter comes and goes.
    """
    from streamsense.daemon.signals import stop_on_signals

    stop = stop_on_signals()
    settings = Settings.parse(options)

    from streamsense.cli.terminal.console import console
    from streamsense.cli.terminal.status_line import StatusLine
    from streamsense.daemon.service import prepare, serve
    from streamsense.sensor.preflight import outlook, warn_if_not_covered
    from streamsense.sources.opening import open_source

    # A daemon that was configured, but with no source, must not pass a simulation off as its receiver.
    source = open_source(settings.source or (None if settings.config else _DEMO), settings)
    if check:
        sensor, _ = prepare(source, settings)
        setup = sensor.view().setup
        warn_if_not_covered(settings, setup)
        sensor.warn_of_replay()
        for line in outlook(settings, setup):
            say(line)
        say(f"The settings for {source.name} are valid.")
        return
    with console() as output:
        serve(source, settings, stop, StatusLine(output).show)
