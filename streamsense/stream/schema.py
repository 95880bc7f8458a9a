"""A JSON Schema of the messages, made from their types. `python -m streamsense.stream.schema` prints it."""

import json
from typing import Any

import msgspec

from streamsense.stream.messages import VERSION, Message


def schema() -> dict[str, Any]:
    """Any message's JSON object matches it. `$defs` has each kind: Decision, State, Status and Summary."""
    references, definitions = msgspec.json.schema_components(Message.__args__, ref_template="#/$defs/{name}")
    for kind in Message.__args__:
        definitions[kind.__name__]["properties"]["v"] = {"const": VERSION}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"streamsense messages, version {VERSION}",
        "anyOf": list(references),
        "$defs": definitions,
    }


if __name__ == "__main__":
    print(json.dumps(schema(), indent=2))
