"""What comes back on the control socket, as every caller reads it."""

from typing import Any

import msgspec

from streamsense.errors import InputError, RunError
from streamsense.text import printable

MAX_REPLY = 2**26  # bytes: the states of every channel of a long scan
_MAX_ERROR = 1000  # characters of a refusal that are passed on


def read_reply(frame: bytes, address: str) -> dict[str, Any]:
    """The reply in a frame. Raises InputError if it is a refusal, and RunError if it is not a sensor's."""
    try:
        reply = msgspec.json.decode(frame, type=dict)
    except (ValueError, msgspec.DecodeError, RecursionError):
        raise not_a_sensor(address) from None
    if reply.get("ok") is True:
        return reply
    if "error" not in reply:
        raise not_a_sensor(address)
    raise InputError(printable(str(reply["error"]))[:_MAX_ERROR])


def not_a_sensor(address: str) -> RunError:
    return RunError(f"The reply from {address} is not a sensor's. Give the endpoint that the sensor has as --control.")


def no_reply(address: str) -> RunError:
    return RunError(
        f"No reply from {address}. Check that a sensor runs with --control there and, if it has keys, "
        "that --key is one that it allows and --server-key is its own."
    )
