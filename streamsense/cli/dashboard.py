"""`streamsense dashboard` serves a web page and metrics, made from sensors' streams."""

import contextlib
import logging
import re
import signal
from typing import Any

import click

from streamsense.cli.options import key_options
from streamsense.errors import InputError
from streamsense.settings import DEFAULT_ENDPOINT, DEFAULT_HTTP, OPTIONS, parse_value

log = logging.getLogger(__name__)


@click.command("dashboard", short_help="Show sensors on a web page, and serve their metrics.")
@click.argument("endpoints", nargs=-1, metavar="[ENDPOINT]...")
@click.option("--http", default=DEFAULT_HTTP, metavar="HOST:PORT", help=OPTIONS["http"].help)
@click.option(
    "--allow-host",
    "hosts",
    multiple=True,
    metavar="NAME",
    help="Also answer to this host name, such as a reverse proxy's. May be repeated.",
)
@click.option("--history", metavar="FILE", help=OPTIONS["history"].help)
@key_options
def command(endpoints: tuple[str, ...], http: str, hosts: tuple[str, ...], history: str | None, **keys: Any) -> None:
    """Serve a page, /metrics and /healthz for the sensor at each ENDPOINT, by default the one on this machine.

    ENDPOINT is tcp://HOST:PORT, HOST:PORT or ipc://PATH. The sensors need not be running yet.
    """
    from streamsense.dashboard import address

    address.require_libraries()
    names = [_allowed_name(host) for host in hosts]
    path = None if history is None else parse_value("--history", OPTIONS["history"].parse, history)

    from streamsense.dashboard.feed import Feed
    from streamsense.dashboard.history.keeper import keeping
    from streamsense.dashboard.server import serve

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it stops as cleanly as on Ctrl-C
    with contextlib.suppress(KeyboardInterrupt), address.listen(http) as listener:
        feed = Feed(endpoints or [DEFAULT_ENDPOINT], **keys)
        with keeping(path) as keeper:
            log.info(f"Listening to {', '.join(feed.endpoints)}. The dashboard is at {address.url(listener)}")
            serve(listener, feed, keeper, names)


def _allowed_name(host: str) -> str:
    """Give the host name in one --allow-host, which may have been pasted as a URL."""
    from streamsense.dashboard import address

    name = address.host_name(re.sub(r"(?i)^https?://|/$", "", host.strip()))
    if name is None:
        raise InputError(f"--allow-host cannot be {host[:80]!r}. Give one name, such as sensors.example.org.")
    return name
