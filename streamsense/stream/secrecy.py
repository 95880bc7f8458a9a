"""Keeps a password out of a status. A driver or a plug-in may take one in the source's name."""

import re

from streamsense.stream.messages import Fault, Notice, Status

_HIDDEN = "***"
_USER = r"(?<=://)[^/\s]*(?=@)"  # as in scheme://user:password@host
_SECRET_KEY = r"(?<=[:,;?&])[\w.-]{0,32}(?:pass|pwd|secret|token|key|auth|credential)[\w.-]{0,32}="
_IN_A_NAME = re.compile(rf"{_USER}|(?P<key>{_SECRET_KEY})[^,&]*", re.IGNORECASE)
_IN_A_SENTENCE = re.compile(rf"{_USER}|(?P<key>{_SECRET_KEY})[^,&\s]*", re.IGNORECASE)


def hide_secrets(status: Status) -> None:
    """Put `***` for a URL's user and password, and for the value of a key such as `token`, in the source and texts."""
    name = status.source
    status.source = _IN_A_NAME.sub(_hide, name)
    if status.source == name:
        return
    explained: list[Notice | Fault] = [*status.notices, *status.faults]
    for each in explained:
        each.text = each.text.replace(name, status.source)
        each.text = _IN_A_SENTENCE.sub(_hide, each.text)  # a message may quote only a part of the name


def _hide(secret: re.Match[str]) -> str:
    return (secret["key"] or "") + _HIDDEN
