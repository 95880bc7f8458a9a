"""A JSON Schema of the messages, made from their types. `python -m streamsense.stream.schema` prints it."""

import json
from typing import Any, get_args

import msgspec

from streamsense.stream.messages import VERSION, Message


def schema() -> dict[str, Any]:
    """The schema that every message's JSON object matches. `$defs` has each kind, such as State."""
    kinds = get_args(Message)
    references, definitions = msgspec.json.schema_components(kinds, ref_template="#/$defs/{name}")
    for kind in kinds:
        definitions[kind.__name__]["properties"]["v"] = {"const": VERSION}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"streamsense messages, version {VERSION}",
        "anyOf": list(references),
        "$defs": definitions,
    }


if __name__ == "__main__":
    print(json.dumps(schema(), indent=2))
