"""CURVE: key files in ZeroMQ's certificate format, and sockets that let in only the keys on a list."""

import contextlib
import logging
import os
import re
import struct
import threading
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from streamsense.errors import InputError
from streamsense.files import read_text
from streamsense.settings import OPTIONS, parse_value

KeyPath = str | os.PathLike[str] | None

_PUBLIC, _SECRET = ".key", ".key_secret"
_MAX_FILE = 100_000  # bytes
_ENTRY = re.compile(r"""\s*(public|secret)-key\s*=\s*["']?([^\s"']*)""", re.IGNORECASE | re.ASCII)
_MAKE = "`streamsense keygen NAME` makes NAME.key and NAME.key_secret"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Keys:
    """A server's secret key, and the public keys of the clients that it lets in. Each is 32 bytes."""

    secret: bytes = field(repr=False)
    allowed: frozenset[bytes]


def server_keys(key: Path | None, allow: Path | None) -> Keys | None:
    """From a secret key file, and a public key file or a folder of `*.key`. None if neither is given."""
    if key is None and allow is None:
        return None
    if key is None:
        raise InputError(f"--allow needs this sensor's secret key too. Give --key FILE: {_MAKE}.")
    if allow is None:
        raise InputError(
            "--key alone would encrypt, but let anyone in. Give --allow with a client's public key or a folder of them."
        )
    return Keys(_read_secret(key, "--key"), frozenset(_read_public(path, "--allow") for path in _listed(allow)))


def secure_server(sock: zmq.Socket, keys: Keys | None) -> None:
    """Call before binding, for one socket of a context. The thread that checks keys ends with the context."""
    if keys is None:
        return
    # Not `context.socket`, whose sockets `context.destroy` closes from the wrong thread.
    gate: zmq.Socket = zmq.Socket(sock.context, zmq.REP)
    gate.linger = 0
    gate.bind("inproc://zeromq.zap.01")
    threading.Thread(target=_admit, args=(gate, keys.allowed), name="key-check", daemon=True).start()
    sock.zap_domain = b"streamsense"
    sock.curve_secretkey = keys.secret
    sock.curve_server = True


def secure_client(sock: zmq.Socket, key: KeyPath, server_key: KeyPath) -> None:
    """Call before connecting, with the client's secret key file and the sensor's public one, or with neither."""
    if key is None and server_key is None:
        return
    if key is None or server_key is None:
        raise InputError(
            "--key and --server-key go together. Give this client's NAME.key_secret and the sensor's NAME.key."
        )
    as_path = OPTIONS["key"].parse
    secret = _read_secret(parse_value("--key", as_path, key), "--key")
    sock.curve_serverkey = _read_public(parse_value("--server-key", as_path, server_key), "--server-key")
    sock.curve_publickey = zmq.curve_public(z85.encode(secret))
    sock.curve_secretkey = secret


def make_keys(name: Path) -> tuple[Path, Path]:
    """Write NAME.key and NAME.key_secret (mode 600), or neither, and return them. Never overwrites."""
    stem = str(name).removesuffix(_SECRET).removesuffix(_PUBLIC)
    public, secret = (key.decode() for key in zmq.curve_keypair())
    body = f'metadata\ncurve\n    public-key = "{public}"\n'
    files = {
        Path(stem + _SECRET): (
            0o600,
            f'# ZeroMQ CURVE secret key: never share it.\n{body}    secret-key = "{secret}"\n',
        ),
        Path(stem + _PUBLIC): (0o644, f"# ZeroMQ CURVE public key: give it to the other end.\n{body}"),
    }
    with contextlib.ExitStack() as undo:
        for path, (mode, text) in files.items():
            try:
                with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
                    undo.callback(path.unlink)
                    file.write(text)
                    file.flush()
                    os.fsync(file.fileno())
            except FileExistsError:
                raise InputError(f"{path} exists, and a key is never overwritten. Choose another name.") from None
            except OSError as error:
                raise InputError(f"{path} cannot be written: {error.strerror}. Check its folder.") from None
        undo.pop_all()
    return Path(stem + _PUBLIC), Path(stem + _SECRET)


def _admit(gate: zmq.Socket, allowed: frozenset[bytes]) -> None:
    """Answer ZAP requests (ZeroMQ RFC 27). Without a handler libzmq lets everyone in, so only the context ends this."""
    warned = False
    with gate, contextlib.suppress(zmq.ContextTerminated):
        while True:
            version, number, _, address, _, mechanism, *credentials = gate.recv_multipart()
            known = mechanism == b"CURVE" and len(credentials) == 1 and credentials[0] in allowed
            gate.send_multipart([version, number, b"200" if known else b"400", b"", b"", b""])
            if not known and not warned:
                warned = True
                log.warning(
                    "Refused a client at %s: its key is not in --allow. Later refusals are not logged.",
                    address.decode(errors="replace") or "this machine",
                )


def _listed(allow: Path) -> list[Path]:
    if not os.path.isdir(allow):
        return [allow]
    try:
        paths = [p for p in sorted(allow.iterdir()) if p.suffix.lower() == _PUBLIC and p.name[0] != "." and p.is_file()]
    except OSError as error:
        raise InputError(f"{allow} cannot be read: {error.strerror}. Check its permissions.") from None
    if not paths:
        raise InputError(
            f"--allow {allow} holds no *.key file, so nobody could connect. Put clients' public keys there."
        )
    return paths


def _read_public(path: Path, option: str) -> bytes:
    keys = _read(path)
    if "secret" in keys:
        raise InputError(f"{path} is a secret key, and {option} takes a public one. Give the file NAME.key.")
    return keys["public"]


def _read_secret(path: Path, option: str) -> bytes:
    keys = _read(path)
    if "secret" not in keys:
        raise InputError(f"{path} is a public key, and {option} takes a secret one. Give the file NAME.key_secret.")
    if "public" in keys and z85.decode(zmq.curve_public(z85.encode(keys["secret"]))) != keys["public"]:
        raise InputError(f"{path} is damaged: its two keys are not a pair. Restore it, or make new ones: {_MAKE}.")
    with contextlib.suppress(OSError):
        if path.stat().st_mode & 0o044:
            log.warning("Other users can read the secret key %s. Run chmod 600 on it.", path)
    return keys["secret"]


def _read(path: Path) -> dict[str, bytes]:
    """The file's keys, by "public" and "secret". There is at least one."""
    keys: dict[str, bytes] = {}
    for entry in filter(None, map(_ENTRY.match, read_text(path, _MAX_FILE).splitlines())):
        kind = entry[1].lower()
        try:
            key = z85.decode(entry[2])
        except (ValueError, KeyError, struct.error):
            key = b""
        if len(key) != 32:
            raise InputError(f"{path} is damaged: its {kind}-key is not 40 characters of Z85. Copy the file again.")
        if keys.setdefault(kind, key) != key:
            raise InputError(
                f"{path} holds more than one {kind} key. Keep each in its own file; --allow takes a folder."
            )
    if not keys:
        raise InputError(f"{path} is not a key file. {_MAKE}.")
    return keys
