"""Text from users, files and the network: how it is shown safely, and how it is read as people paste it."""

import json
import re
import unicodedata

_JOINERS = "\u200c\u200d"  # which Persian, Indic scripts and emoji need in order to be spelt

# These come along unseen from web pages, documents and Windows's dialogues: the soft hyphen, spaces of no width, and
# marks of direction that reverse nothing.
_UNSEEN = dict.fromkeys(map(ord, "\u00ad\u200b\u2060\ufeff\u200e\u200f\u202a\u202c"))

_MINUS_SIGNS = "\u2010\u2011\u2012\u2013\u2014\u2015\u2212\ufe63"
_SPACES = "\u00a0\u1680\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
_FULL_WIDTH = range(0xFF01, 0xFF5F)
_SQUARED_UNITS = range(0x3380, 0x33E0)  # such as MHz in one character
_KELVIN = 0x212A

# Unicode's own NFKC would do more, and too much: it reads ten squared as 102.
_PLAIN: dict[int, str | None] = {
    **_UNSEEN,
    **dict.fromkeys(map(ord, _MINUS_SIGNS), "-"),
    **dict.fromkeys(map(ord, _SPACES), " "),
    **{code: unicodedata.normalize("NFKC", chr(code)) for code in (*_FULL_WIDTH, *_SQUARED_UNITS, _KELVIN)},
    ord("\N{IDEOGRAPHIC COMMA}"): ",",
}

_FORMULA_STARTS = ("=", "+", "-", "@")  # a spreadsheet takes text that starts with one of these for a formula
_BEYOND_ASCII = re.compile(r"[^\x00-\x7e]")


def is_printable(text: str) -> bool:
    """Say whether text is free of control characters, line breaks and marks of direction. Any space is printable."""
    return text.isprintable() or all(each.isprintable() or each in _SPACES or each in _JOINERS for each in text)


def printable(text: str) -> str:
    r"""Give text that is safe on a terminal, and on one line. What is not printable becomes its escape, as in \x1b."""
    if text.isprintable():
        return text
    return "".join(each if is_printable(each) else each.encode("unicode_escape").decode() for each in text)


def printable_json(encoded: bytes) -> bytes:
    """Give JSON, or lines of it, with the same values but safe on a terminal. Encoders escape only ASCII's first 32."""
    if encoded.isascii() and b"\x7f" not in encoded:
        return encoded

    def escaped(match: re.Match[str]) -> str:
        character = match.group()
        return character if is_printable(character) else json.dumps(character).strip('"')

    return _BEYOND_ASCII.sub(escaped, encoded.decode()).encode()


def csv_cell(value: object) -> object:
    """Give a value as a cell of CSV in which text stays text, and a list is JSON."""
    if isinstance(value, list):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value


def plain(value: object) -> str:
    """Give a number, a unit or a keyword as it would be typed in ASCII. A name or a path must not go through this."""
    return str(value).translate(_PLAIN)


def without_unseen(text: str) -> str:
    """Give a name without the invisible characters that pasting brings along, and that nobody could type again."""
    return text.translate(_UNSEEN)
