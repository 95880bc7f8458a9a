"""The kinds of message that are made, and yielded, only for a subscription that names them."""

import pytest

import streamsense
from processes import PATIENCE
from streamsense.stream.messages import ON_REQUEST
from streamsense.stream.publisher import Publisher
from wire import frame, plain_sensor


@pytest.mark.parametrize("kind", ON_REQUEST)
def test_a_subscription_to_everything_does_not_ask_for_it(kind):
    topic = f"{kind}/roof/".encode()
    with Publisher("tcp://127.0.0.1:*") as publisher, streamsense.subscribe(publisher.endpoint) as heard:
        publisher.poll(PATIENCE)
        assert publisher.wants(b"summary/roof/")
        assert not publisher.wants(topic)

        for prefix, is_wanted in [(kind[0], False), (f"{kind}/mast/", False), (f"{kind}/", True)]:
            heard._socket.subscribe(prefix)
            publisher.poll(PATIENCE)
            assert publisher.wants(topic) == is_wanted


@pytest.mark.parametrize("kind", ON_REQUEST)
def test_what_another_subscriber_asked_for_is_passed_over_in_silence(kind, caplog):
    with plain_sensor() as (sensor, endpoint), streamsense.subscribe(endpoint, timeout=PATIENCE) as heard:
        sensor.recv()
        sensor.send(f"{kind}/roof/ {{}}".encode())
        sensor.send(frame("status"))

        assert next(heard).kind == "status"
    assert caplog.records == []
