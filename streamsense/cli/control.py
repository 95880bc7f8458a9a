"""`streamsense control` sends requests to a running sensor."""

import json
import re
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
from streamsense.text import plain, printable

_LABEL = "label:"
_MAX_CHANNEL = 10**9  # the sensor checks that it has the channel


@click.group("control", short_help="Read or change a running sensor.", invoke_without_command=True)
@click.pass_context
def command(context: click.Context) -> None:
    """Send a request to a sensor that runs with --control: status, set, clear, transmit, cancel or relearn."""
    if context.invoked_subcommand is None:
        raise click.UsageError("Say which request: status, set, clear, transmit, cancel or relearn.", context)


def _common(target: Callable[..., None], timeout: str | None = "2s") -> Callable[..., None]:
    """Add the options that every request takes. With no default `timeout`, the request's own applies."""
    default = timeout or "2s more than the duration"
    options = (
        click.option("--json", "as_json", is_flag=True, help="Print the reply as one JSON object."),
        key_options,
        click.option(
            "--timeout", default=timeout, metavar="TIME", help=f"How long to wait for the reply. Default: {default}."
        ),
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
@click.option("--hold", metavar="TIME", help="How long a channel must be quiet before its state is idle.")
@click.option("--frequency", metavar="HZ", help="The centre frequency, such as 433.92MHz.")
@click.option("--gain", metavar="DB", help="The receiver's gain.")
@_common
def _set(as_json: bool, **options: Any) -> None:
    """Change settings without a restart."""
    reply = control("set", **options)
    click.echo(json.dumps(reply) if as_json else _listed(reply["settings"]))


@command.command("clear")
@click.option("--channel", default="0", metavar="N|LABEL", help="A channel's number, or a label. Default: 0.")
@click.option("--duration", "--for", required=True, metavar="TIME", help="How long to listen, such as 5ms.")
@partial(_common, timeout=None)
@click.pass_context
def _clear(context: click.Context, channel: str, as_json: bool, **options: Any) -> None:
    """Listen from now, and say whether a channel is clear. The exit status is 0 only if it is."""
    given = {name: value for name, value in options.items() if value is not None}
    reply = control("clear", channel=_number_or_label(channel), **given)
    if as_json:
        click.echo(json.dumps(reply))
    elif reply["clear"]:
        click.echo(printable(f"Clear, by {reply['origin']} samples that are at most {1000 * reply['age']:.1f} ms old."))
    else:
        where = "" if reply.get("channel") is None else f" in channel {reply['channel']}"
        click.echo(printable(f"Not clear: {reply['reason']}{where}. {reply.get('error', '')}".rstrip()))
    if not reply["clear"]:
        context.exit(1)


@command.command("transmit")
@click.option("--start", metavar="UNIX_TIME", help="When the transmission starts. Default: now.")
@click.option("--stop", metavar="UNIX_TIME", help="When it stops.")
@click.option("--for", "length", metavar="TIME", help="How long it lasts, such as 50ms, in place of --stop.")
@click.option("--channel", metavar="N|LABEL", help="A channel's number, or a label. Default: every channel.")
@_common
def _transmit(
    start: str | None, stop: str | None, length: str | None, channel: str | None, as_json: bool, **options: Any
) -> None:
    """Declare a transmission of your own, so that it is not taken for another user's."""
    if (stop is None) == (length is None):
        raise InputError("A transmission needs one end. Give either --for, such as --for 50ms, or --stop.")
    start_time = time.time() if start is None else parse_value("--start", units.number, start)
    if length is None:
        stop_time = parse_value("--stop", units.number, stop)
    else:
        stop_time = start_time + parse_value("--for", units.seconds, length)

    reply = control("transmit", start=start_time, stop=stop_time, channel=_number_or_label(channel), **options)
    if as_json:
        click.echo(json.dumps(reply))
    else:
        click.echo(f"Declared a transmission from {start_time:.3f} to {stop_time:.3f}.")


@command.command("cancel")
@click.option("--channel", metavar="N|LABEL", help="Only those that were declared for this.")
@click.option("--start", metavar="UNIX_TIME", help="Only the one that was declared to start then.")
@_common
def _cancel(channel: str | None, start: str | None, as_json: bool, **options: Any) -> None:
    """End declared transmissions now, so that the sensor listens again."""
    start_time = None if start is None else parse_value("--start", units.number, start)
    reply = control("cancel", channel=_number_or_label(channel), start=start_time, **options)
    click.echo(json.dumps(reply) if as_json else f"Transmissions cancelled: {reply['cancelled']}.")


@command.command("relearn")
@_common
def _relearn(as_json: bool, **options: Any) -> None:
    """Take a new noise floor. Do this only when the channels are empty."""
    reply = control("relearn", **options)
    click.echo(json.dumps(reply) if as_json else "The sensor takes a new noise floor from now.")


def _number_or_label(channel: str | None) -> int | str | None:
    """Read --channel. Digits are a number, so a label that is all digits is written as label:21."""
    if channel is None:
        return None
    if channel.startswith(_LABEL):
        return channel.removeprefix(_LABEL)
    if re.fullmatch(r"[+-]?\d+", plain(channel).strip()):
        return parse_value("--channel", partial(units.integer, low=0, high=_MAX_CHANNEL), channel)
    return channel


def _listed(settings: dict[str, Any]) -> str:
    """Put the settings that have a value on one line."""
    words = []
    for name, value in settings.items():
        if isinstance(value, float):
            words.append(f"{name} {value:.12g}")
        elif value is not None:
            words.append(f"{name} {value}")
    return printable("  ".join(words))
