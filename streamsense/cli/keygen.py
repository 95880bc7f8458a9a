"""`streamsense keygen` makes a pair of CURVE keys."""

import os

import click

from streamsense.cli.showing import say
from streamsense.errors import InputError
from streamsense.settings import OPTIONS, parse_value


@click.command("keygen", short_help="Make a pair of keys for a sensor or a client.")
@click.argument("name")
def command(name: str) -> None:
    """Write NAME.key, to give to the other end, and NAME.key_secret, which only you can read.

    NAME may be a path. An existing file is never overwritten.
    """
    if os.path.basename(name) in ("", ".", "..", "~"):
        raise InputError(f"{name[:80]!r} gives the keys no name. Give one such as roof or keys/roof.")

    from streamsense.stream.security import make_keys

    public, secret = make_keys(parse_value("NAME", OPTIONS["key"].parse, name))
    say(f"Public key, to give to the other end: {public}", f"Secret key, to keep: {secret}")
