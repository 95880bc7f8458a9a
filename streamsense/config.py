"""The settings file: TOML, with the options' names as keys."""

import re
import tomllib
from pathlib import Path
from typing import Any

from streamsense.errors import InputError
from streamsense.files import read_text

VERSION = 1
_MAX_BYTES = 10**6


def read_config(path: Path) -> dict[str, Any]:
    """Values by setting name. `use-antennas`, `use_antennas` and `--use-antennas` are one key."""
    text = read_text(path, _MAX_BYTES).replace("\r\n", "\n").replace("\r", "\n")
    text = re.sub(r"(?m)^[^\"'#\n]*", lambda bare: bare[0].replace("\xa0", " "), text)  # as pasted from a web page
    try:
        document = tomllib.loads(text)
    except (RecursionError, ValueError) as error:
        raise InputError(
            f"{path} is not valid TOML: {str(error)[:200]}. Write one `name = value` a line, with straight quotes "
            'around text and around numbers that have a unit, such as rate = "2.4M".'
        ) from None
    values: dict[str, Any] = {}
    for key, value in document.items():
        name = key.strip().lstrip("-").lower().replace("-", "_")
        if name in values:
            raise InputError(f"{path} gives {name} twice. Keep one.")
        values[name] = value
    if str(version := values.pop("version", VERSION)) not in (str(VERSION), f"{VERSION}.0"):
        raise InputError(f"{path} has version {version!s:.20}, and this streamsense reads {VERSION}. Upgrade it.")
    return values
