"""`streamsense listen` shows a sensor's messages, as a live view or one a line."""

import contextlib
import itertools
import logging
import math
import sys
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from streamsense import units
from streamsense.cli.options import key_options
from streamsense.settings import DEFAULT_ENDPOINT, parse_value

if TYPE_CHECKING:
    from streamsense.cli.terminal.lookout import Lookout
    from streamsense.stream.messages import Message
    from streamsense.stream.subscriber import Subscription

_QUIET = 3.0  # seconds; a running sensor sends its status every second
_VIEWED = ("state", "status")  # with nobody subscribed to decisions, the sensor need not make them
_MAX_COUNT = 10**15

log = logging.getLogger(__name__)


@click.command("listen", short_help="Watch a sensor, or print its messages.")
@click.argument("endpoint", default=DEFAULT_ENDPOINT)
@click.option(
    "--topic",
    "topics",
    multiple=True,
    metavar="TOPIC",
    help="Only this kind or prefix, such as status or decision/roof/0. May be repeated. "
    "Default: decision, state, status and summary.",
)
@click.option("--count", metavar="N", help="Stop after this many messages.")
@click.option("--timeout", metavar="TIME", help="Stop after this much silence: seconds, or a time such as 500ms.")
@key_options
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line, with its kind.")
@click.option("--lines", "as_lines", is_flag=True, help="Print a line for each message, also on a terminal.")
def command(
    endpoint: str,
    topics: tuple[str, ...],
    count: str | None,
    timeout: str | None,
    as_json: bool,
    as_lines: bool,
    **keys: Any,
) -> None:
    """Listen to the sensor at ENDPOINT, by default the one on this machine, until Ctrl-C.

    A terminal shows a live view of its states and health. A pipe gets a line for each message, as does a terminal with
    --lines, --json, --count, or a --topic other than state and status.

    ENDPOINT is tcp://HOST:PORT, HOST:PORT or ipc://PATH. Lost messages and restarts are reported on standard error.
    """
    limit = None
    if count is not None:
        limit = parse_value("--count", partial(units.integer, low=1, high=_MAX_COUNT), count)
    patience = math.inf if timeout is None else parse_value("--timeout", units.seconds, timeout)

    from streamsense.stream import lines
    from streamsense.stream.continuity import Continuity
    from streamsense.stream.subscriber import subscribe

    wants_lines = as_json or as_lines or limit is not None
    view = not wants_lines and all(_is_viewed(topic) for topic in topics) and _has_view()
    if view and not topics:
        topics = _VIEWED
    show = lines.as_json if as_json else lines.as_text
    with (
        contextlib.suppress(KeyboardInterrupt),
        subscribe(endpoint, topics or None, **keys) as subscription,
        _viewer() if view else contextlib.nullcontext() as lookout,
        contextlib.closing(Continuity()) as continuity,
    ):
        for message in itertools.islice(_hear(subscription, patience), limit):
            continuity.check(message)
            if lookout:
                lookout.take(message)
            else:
                sys.stdout.write(show(message) + "\n")


def _is_viewed(topic: str) -> bool:
    """Tell whether a --topic is of a kind that the live view shows."""
    kind, _, _ = topic.strip().lower().partition("/")
    return kind in _VIEWED


def _has_view() -> bool:
    """Tell whether standard output can show the live view."""
    if not sys.stdout.isatty():  # a pipe does not wait for the view's imports
        return False
    from streamsense.cli.terminal.screen import has_view

    return has_view(sys.stdout.fileno())


@contextlib.contextmanager
def _viewer() -> "Iterator[Lookout | None]":
    """Keep the live view on the terminal, and yield the lookout that takes the messages for it."""
    from streamsense.cli.terminal.console import console

    with console() as output:
        yield output.lookout


def _hear(subscription: "Subscription", patience: float) -> "Iterator[Message]":
    """Yield messages until `patience` seconds of silence.

    Output is flushed before each wait, not after each line. A silence gets a warning if it outlasts a sensor's
    heartbeat, or if nothing was ever heard.
    """
    heard = False
    while True:
        message = subscription.receive(0)
        if message is None:
            sys.stdout.flush()
            message = subscription.receive(min(patience, _QUIET))
        if message is None and (patience > _QUIET or not heard):
            log.warning(
                "Nothing heard from %s for %g s. Check that a sensor is running there, and any --topic and keys.",
                subscription.endpoint,
                min(patience, _QUIET),
            )
            message = subscription.receive(max(0, patience - _QUIET))
        if message is None:
            return
        heard = True
        yield message
