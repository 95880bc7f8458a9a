import json
import math
import re
from pathlib import Path

import pytest

from streamsense.stream import messages
from wire import EXAMPLES, frame


@pytest.mark.parametrize(
    ("kind", "topic"), [("decision", b"decision/roof/0/"), ("state", b"state/roof/0/"), ("status", b"status/roof/")]
)
def test_a_frame_is_a_topic_a_space_and_the_contracts_fields_in_order(kind, topic):
    message = messages.decode(frame(kind, added_later=[1, 2]))

    head, body = messages.encode(message).split(b" ", 1)

    assert (message.kind, head) == (kind, topic)
    assert list(json.loads(body).items()) == list(EXAMPLES[kind].items())


def test_numbers_that_json_lacks_are_sent_as_null():
    decision = messages.Decision(**EXAMPLES["decision"] | {"statistic": math.nan, "time": math.inf})
    fields = json.loads(messages.encode(decision).split(b" ", 1)[1])
    assert (fields["statistic"], fields["time"]) == (None, None)


def test_the_protocol_page_has_every_field_and_examples_that_decode():
    page = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text(encoding="utf-8")
    examples = [messages.decode(line.encode()) for line in re.findall(r"^\w+/\S+/ \{.*", page, re.MULTILINE)]
    structs = (*messages.KINDS.values(), messages.StatusSettings, messages.Counters)

    assert {example.kind for example in examples} >= {"decision", "status"}
    assert [name for struct in structs for name in struct.__struct_fields__ if f"`{name}`" not in page] == []
