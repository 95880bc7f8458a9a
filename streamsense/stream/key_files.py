"""Reads and writes CURVE keys as files in ZeroMQ's certificate format. In memory, a key is its 32 bytes."""

import contextlib
import logging
import os
import re
import stat
import struct
from pathlib import Path

import zmq
from zmq.utils import z85

from streamsense.errors import InputError
from streamsense.files import read_text, replace_atomically

HOW_TO_MAKE = "`streamsense keygen NAME` makes NAME.key and NAME.key_secret"

_PUBLIC_SUFFIX = ".key"
_SECRET_SUFFIX = ".key_secret"
_KEY_BYTES = 32
_MAX_FILE = 100_000  # bytes
_ENTRY = re.compile(r"""\s*(?P<kind>public|secret)-key\s*=\s*["']?(?P<key>[^\s"']*)""", re.IGNORECASE | re.ASCII)

log = logging.getLogger(__name__)


def make_keys(name: Path) -> tuple[Path, Path]:
    """Write NAME.key and NAME.key_secret (mode 600), or neither, and return their paths. Nothing is overwritten."""
    stem = str(name).removesuffix(_SECRET_SUFFIX).removesuffix(_PUBLIC_SUFFIX)
    public_path = Path(stem + _PUBLIC_SUFFIX)
    secret_path = Path(stem + _SECRET_SUFFIX)

    public, secret = zmq.curve_keypair()
    body = f'metadata\ncurve\n    public-key = "{public.decode()}"\n'
    public_text = f"# ZeroMQ CURVE public key: give it to the other end.\n{body}"
    secret_text = f'# ZeroMQ CURVE secret key: never share it.\n{body}    secret-key = "{secret.decode()}"\n'
    for path in secret_path, public_path:
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and a key is never overwritten. Choose another name.")
    with contextlib.ExitStack() as undo:
        replace_atomically(secret_path, secret_text.encode(), force=False, permissions=0o600)
        undo.callback(secret_path.unlink)
        replace_atomically(public_path, public_text.encode(), force=False, permissions=0o644)
        undo.pop_all()
    return public_path, secret_path


def read_public(path: Path, option: str) -> bytes:
    """The key in a public key file. `option` is named in errors."""
    keys = _read(path)
    if "secret" in keys:
        raise InputError(f"{path} is a secret key, and {option} takes a public one. Give the file NAME.key.")
    return keys["public"]


def read_secret(path: Path, option: str) -> bytes:
    """The secret key in a file, with a warning if other users can read it. `option` is named in errors."""
    keys = _read(path)
    if "secret" not in keys:
        raise InputError(f"{path} is a public key, and {option} takes a secret one. Give the file NAME.key_secret.")
    if "public" in keys and keys["public"] != public_of(keys["secret"]):
        raise InputError(
            f"{path} is damaged: its two keys are not a pair. Restore it, or make new ones: {HOW_TO_MAKE}."
        )
    with contextlib.suppress(OSError):
        if path.stat().st_mode & (stat.S_IRGRP | stat.S_IROTH):
            log.warning("Other users can read the secret key %s. Run chmod 600 on it.", path)
    return keys["secret"]


def read_allowed(allow: Path) -> frozenset[bytes]:
    """The public keys that `--allow` names: that of one file, or those of every `*.key` in a folder."""
    paths = _public_files_in(allow) if os.path.isdir(allow) else [allow]
    return frozenset(read_public(path, "--allow") for path in paths)


def public_of(secret: bytes) -> bytes:
    """The public key that goes with a secret one."""
    return z85.decode(zmq.curve_public(z85.encode(secret)))


def _public_files_in(folder: Path) -> list[Path]:
    try:
        paths = [path for path in sorted(folder.iterdir()) if _is_public_file(path)]
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}. Check its permissions.") from None
    if not paths:
        raise InputError(
            f"--allow {folder} holds no *.key file, so nobody could connect. Put clients' public keys there."
        )
    return paths


def _is_public_file(path: Path) -> bool:
    """Whether the path is a `*.key` file that is not hidden."""
    return path.suffix.lower() == _PUBLIC_SUFFIX and not path.name.startswith(".") and path.is_file()


def _read(path: Path) -> dict[str, bytes]:
    """The file's keys, by "public" and "secret". There is at least one."""
    keys: dict[str, bytes] = {}
    for line in read_text(path, _MAX_FILE).splitlines():
        entry = _ENTRY.match(line)
        if entry is None:
            continue
        kind = entry["kind"].lower()
        key = _decode(entry["key"])
        if key is None:
            raise InputError(f"{path} is damaged: its {kind}-key is not 40 characters of Z85. Copy the file again.")
        if kind in keys and keys[kind] != key:
            raise InputError(
                f"{path} holds more than one {kind} key. Keep each in its own file; --allow takes a folder."
            )
        keys[kind] = key
    if not keys:
        raise InputError(f"{path} is not a key file. {HOW_TO_MAKE}.")
    return keys


def _decode(text: str) -> bytes | None:
    """The key that is written as this Z85 text, or None if the text is not a key."""
    try:
        key = z85.decode(text)
    except (ValueError, KeyError, struct.error):
        return None
    return key if len(key) == _KEY_BYTES else None
