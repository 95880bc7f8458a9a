"""`streamsense fuse` publishes many sensors as one."""

from dataclasses import replace
from typing import Any

import click

from streamsense import hertz
from streamsense.cli.options import Command, setting_options
from streamsense.settings import Settings


@click.command(
    "fuse",
    cls=Command,
    short_help="Combine sensors, and publish as one.",
    first="--publish --sensor --pfa --min-sensors --config",
)
@click.argument("endpoints", nargs=-1, required=True, metavar="ENDPOINT...")
@setting_options(
    *("pfa", "publish", "sensor", "slot", "false_alarm_interval", "hold", "key", "allow", "Fusion", "config"),
    pfa="False-alarm probability per slot. Default: 0.001.",
    sensor="The fused sensor's name in topics and messages. Default: the host name, -fused- and a random suffix.",
    hold="How long a channel must be quiet before its state is idle; at least 10 slots. Default: 1s.",
    config="A TOML file of settings, with the names of these options. Options win.",
)
@click.option(
    "--server-key",
    "server_keys",
    multiple=True,
    metavar="FILE",
    help="The sensors' public key: once for all, or once for each endpoint. Needs --key.",
)
def command(endpoints: tuple[str, ...], server_keys: tuple[str, ...], **options: Any) -> None:
    """Subscribe to the sensors at each ENDPOINT, and publish their combined decisions and states as a sensor.

    Channels are matched by frequency range, and the machines' clocks must be synchronised. Here a slot takes the
    place of a window.
    """
    from streamsense.daemon.signals import stop_on_signals

    stop = stop_on_signals()  # before the slow imports, so that a signal during them is a clean stop too
    settings = Settings.parse(options)
    hertz.check_settings(settings)

    from streamsense.cli.terminal.console import console
    from streamsense.cli.terminal.status_line import StatusLine
    from streamsense.daemon.fusing import fuse
    from streamsense.stream.identity import Identity

    if not settings.sensor:
        # The bare host name will not do, since a sensor on this machine may have it.
        host = Identity(None, "")
        settings = replace(settings, sensor=f"{host.name}-fused-{host.run[:4]}")
    with console() as output:
        fuse(endpoints, server_keys, settings, stop, StatusLine(output).show)
