"""Gathers the ways in which a SigMF source is not read as it is written, for one warning."""

import logging

from streamsense.text import printable

log = logging.getLogger(__name__)

_MOST_SHOWN = 12
_MOST_CHARACTERS = 60  # of a value from the file


class Notes:
    """Clauses that each say what strays and how it is read. Of several on one topic, only the first is kept."""

    def __init__(self) -> None:
        self._clauses: dict[str, str] = {}

    def add(self, clause: str, topic: str | None = None) -> None:
        """Keep a clause. One that quotes a value needs a topic, or every capture would add its own."""
        self._clauses.setdefault(topic or clause, clause)

    def warn(self, name: object) -> None:
        """Log the one warning about the source of that name, if there is anything to say."""
        clauses = list(self._clauses.values())
        if len(clauses) > _MOST_SHOWN:
            clauses[_MOST_SHOWN:] = [f"and there are {len(clauses) - _MOST_SHOWN} more such things"]
        if clauses:
            log.warning("In %s, %s.", name, printable("; ".join(clauses)))


def quoted(value: object) -> str:
    """Quote the start of a value from the file."""
    return repr(str(value)[:_MOST_CHARACTERS])
