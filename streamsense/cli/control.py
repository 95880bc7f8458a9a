"""`streamsense control` sends requests to a running sensor."""

import json
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import click
import msgspec

from streamsense import units
from streamsense.cli.options import key_options
from streamsense.errors import InputError
from streamsense.settings import parse_value
from streamsense.stream import lines
from streamsense.stream.control import control
from streamsense.stream.messages import State, Status
from streamsense.stream.requests import DEFAULT_CONTROL
from streamsense.text import printable

_MAX_CHANNEL = 10**9  # the sensor checks that it has the channel


@click.group("control", short_help="Read or change a running sensor.", invoke_without_command=True)
@click.pass_context
def command(context: click.Context) -> None:
    """Send a request to a sensor that runs with --control: status, set, transmit or relearn."""
    if context.invoked_subcommand is None:
        raise click.UsageError("Say which request: status, set, transmit or relearn.", context)


def _common(target: Callable[..., None]) -> Callable[..., None]:
    """Add the options that every request takes."""
    options = (
        click.option("--json", "as_json", is_flag=True, help="Print the reply as one JSON object."),
        key_options,
        click.option("--timeout", default="2s", metavar="TIME", help="How long to wait for the reply. Default: 2s."),
        click.option(
            "--endpoint",
            default=DEFAULT_CONTROL,
            metavar="ENDPOINT",
            help=f"The sensor's --control. Default: {DEFAULT_CONTROL}.",
        ),
    )
    for option in options:
        target = option(target)
    return target


@command.command("status")
@_common
def _status(as_json: bool, **options: Any) -> None:
    """Print the settings, counters and states."""
    reply = control("status", **options)
    if as_json:
        click.echo(json.dumps(reply))
        return
    click.echo(lines.as_text(msgspec.convert(reply["status"], Status, str_keys=True)))
    click.echo(_listed(reply["status"]["settings"]))
    for state in msgspec.convert(reply["states"], list[State]):
        click.echo(lines.as_text(state))


@command.command("set")
@click.option("--pfa", metavar="P", help="False-alarm probability per window.")
@click.option("-n", "--window", metavar="N", help="Snapshots in each decision, or a time such as 2ms.")
@click.option("--frequency", metavar="HZ", help="The centre frequency, such as 433.92MHz.")
@click.option("--gain", metavar="DB", help="The receiver's gain.")
@_common
def _set(as_json: bool, **options: Any) -> None:
    """Change settings without a restart."""
    reply = control("set", **options)
    click.echo(json.dumps(reply) if as_json else _listed(reply["settings"]))


@command.command("transmit")
@click.option("--start", metavar="UNIX_TIME", help="When the transmission starts. Default: now.")
@click.option("--stop", metavar="UNIX_TIME", help="When it stops.")
@click.option("--for", "length", metavar="TIME", help="How long it lasts, such as 50ms, in place of --stop.")
@click.option("--channel", metavar="N", help="The channel's number. Default: every channel.")
@_common
def _transmit(
    start: str | None, stop: str | None, length: str | None, channel: str | None, as_json: bool, **options: Any
) -> None:
    """Declare a transmission of your own, whose windows count neither way."""
    if (stop is None) == (length is None):
        raise InputError("A transmission needs one end. Give either --for, such as --for 50ms, or --stop.")
    number = None
    if channel is not None:
        number = parse_value("--channel", partial(units.integer, low=0, high=_MAX_CHANNEL), channel)
    start_time = time.time() if start is None else parse_value("--start", units.number, start)
    if length is None:
        stop_time = parse_value("--stop", units.number, stop)
    else:
        stop_time = start_time + parse_value("--for", units.seconds, length)

    reply = control("transmit", start=start_time, stop=stop_time, channel=number, **options)
    if as_json:
        click.echo(json.dumps(reply))
    else:
        click.echo(f"Declared a transmission from {start_time:.3f} to {stop_time:.3f}.")


@command.command("relearn")
@_common
def _relearn(as_json: bool, **options: Any) -> None:
    """Take a new noise floor. Do this only when the channels are empty."""
    reply = control("relearn", **options)
    click.echo(json.dumps(reply) if as_json else "The sensor takes a new noise floor from now.")


def _listed(settings: dict[str, Any]) -> str:
    """Put the settings that have a value on one line."""
    words = []
    for name, value in settings.items():
        if isinstance(value, float):
            words.append(f"{name} {value:.12g}")
        elif value is not None:
            words.append(f"{name} {value}")
    return printable("  ".join(words))
