"""Encrypts sockets with CURVE, and lets in only the clients whose keys are on a list."""

import contextlib
import logging
import os
import threading
from dataclasses import dataclass, field
from pathlib import Path

import zmq

from streamsense.errors import InputError
from streamsense.settings import OPTIONS, parse_value
from streamsense.stream.key_files import HOW_TO_MAKE, make_keys, public_of, read_allowed, read_public, read_secret

__all__ = ["KeyPath", "Keys", "make_keys", "secure_client", "secure_server", "server_keys"]

KeyPath = str | os.PathLike[str] | None

# libzmq asks whether to let a client in by ZAP (ZeroMQ RFC 27), which fixes this endpoint and these answers.
_ZAP_ENDPOINT = "inproc://zeromq.zap.01"
_ADMITTED = b"200"
_REFUSED = b"400"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Keys:
    """A server's secret key, and the public keys of the clients that it lets in. Each is 32 bytes."""

    secret: bytes = field(repr=False)
    allowed: frozenset[bytes]


def server_keys(key: Path | None, allow: Path | None) -> Keys | None:
    """A server's keys from the files that `--key` and `--allow` name, or None if neither is given.

    key:   a secret key file.
    allow: a public key file, or a folder of `*.key`.
    """
    if key is None and allow is None:
        return None
    if key is None:
        raise InputError(f"--allow needs this sensor's secret key too. Give --key FILE: {HOW_TO_MAKE}.")
    if allow is None:
        raise InputError(
            "--key alone would encrypt, but let anyone in. Give --allow with a client's public key or a folder of them."
        )
    return Keys(read_secret(key, "--key"), read_allowed(allow))


def secure_server(sock: zmq.Socket, keys: Keys | None) -> None:
    """Make a socket encrypt, and let in only the allowed clients. Without keys, it is left as it is.

    Call it before binding, and for only one socket of a context. It starts a thread, which ends with the context.
    """
    if keys is None:
        return
    # Not `context.socket`, whose sockets `context.destroy` closes from the wrong thread.
    gate: zmq.Socket = zmq.Socket(sock.context, zmq.REP)
    gate.linger = 0
    gate.bind(_ZAP_ENDPOINT)
    threading.Thread(target=_admit, args=(gate, keys.allowed), name="key-check", daemon=True).start()
    sock.zap_domain = b"streamsense"
    sock.curve_secretkey = keys.secret
    sock.curve_server = True


def secure_client(sock: zmq.Socket, key: KeyPath, server_key: KeyPath) -> None:
    """Make a socket's next connections encrypted. Without keys, it is left as it is.

    key:        the client's secret key file.
    server_key: the sensor's public key file.
    """
    if key is None and server_key is None:
        return
    if key is None or server_key is None:
        raise InputError(
            "--key and --server-key go together. Give this client's NAME.key_secret and the sensor's NAME.key."
        )
    as_path = OPTIONS["key"].parse
    secret = read_secret(parse_value("--key", as_path, key), "--key")
    sock.curve_serverkey = read_public(parse_value("--server-key", as_path, server_key), "--server-key")
    sock.curve_publickey = public_of(secret)
    sock.curve_secretkey = secret


def _admit(gate: zmq.Socket, allowed: frozenset[bytes]) -> None:
    """Answer ZAP requests, in a thread. Without a handler libzmq lets everyone in, so only the context ends this."""
    warned = False
    with gate, contextlib.suppress(zmq.ContextTerminated):
        while True:
            version, number, _domain, address, _identity, mechanism, *credentials = gate.recv_multipart()
            known = _is_allowed(mechanism, credentials, allowed)
            status = _ADMITTED if known else _REFUSED
            gate.send_multipart([version, number, status, b"", b"", b""])  # with no text, user or metadata
            if not known and not warned:
                warned = True
                log.warning(
                    "Refused a client at %s: its key is not in --allow. Later refusals are not logged.",
                    address.decode(errors="replace") or "this machine",
                )


def _is_allowed(mechanism: bytes, credentials: list[bytes], allowed: frozenset[bytes]) -> bool:
    """Whether a client used CURVE, whose one credential is its public key, and that key is on the list."""
    if mechanism != b"CURVE" or len(credentials) != 1:
        return False
    (public_key,) = credentials
    return public_key in allowed
