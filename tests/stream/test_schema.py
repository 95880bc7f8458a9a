import json
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
import zmq

from processes import PATIENCE, free_endpoint, started
from streamsense.stream.messages import KINDS, ON_REQUEST
from wire import EXAMPLES

DOCS = Path(__file__).parents[2] / "docs"
SCHEMA = json.loads((DOCS / "messages.schema.json").read_text())


def check(frame):
    """Validate a frame against its kind's definition, which must name every field. Returns the kind."""
    topic, body = frame.split(" ", 1)
    kind, message = topic.split("/")[0].title(), json.loads(body)
    jsonschema.Draft202012Validator({"$ref": f"#/$defs/{kind}", "$defs": SCHEMA["$defs"]}).validate(message)
    assert message.keys() <= SCHEMA["$defs"][kind]["properties"].keys()
    return kind


def test_the_published_schema_is_the_one_that_the_types_give():
    printed = subprocess.check_output([sys.executable, "-m", "streamsense.stream.schema"])

    assert json.loads(printed) == SCHEMA, "python -m streamsense.stream.schema > docs/messages.schema.json"


def test_every_message_of_a_real_run_matches_the_schema():
    endpoint, frames = free_endpoint(), [""]
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger, socket.rcvtimeo = 0, PATIENCE * 1000
        for prefix in "", *ON_REQUEST:
            socket.subscribe(prefix)
        socket.connect(endpoint)
        with started(
            "run", "sim", "--duration", "120ms", "--channels", 2, "--publish", endpoint, "--wait-for-subscriber"
        ):
            while '"running":false' not in frames[-1]:
                frames.append(socket.recv_string())

    assert set(map(check, frames[1:])) >= {"Decision", "State", "Status", "Summary", "Counts"}


def test_the_reference_shows_valid_messages_and_names_every_field():
    text = (DOCS / "protocol.md").read_text()
    shown = [line for line in text.splitlines() if line.startswith(tuple(f"{kind}/" for kind in KINDS))]

    assert set(map(check, shown)) == {kind.title() for kind in KINDS}
    assert [name for kind in SCHEMA["$defs"].values() for name in kind["properties"] if f"`{name}`" not in text] == []


@pytest.mark.parametrize("change", [{"verdict": "free"}, {"v": 2}, {"valid_for": None}])
def test_the_schema_allows_new_fields_and_refuses_wrong_ones(change):
    jsonschema.validate(EXAMPLES["state"] | {"new": 1}, SCHEMA)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(EXAMPLES["state"] | change, SCHEMA)
