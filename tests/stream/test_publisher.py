import contextlib
import socket
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import zmq

from processes import PATIENCE
from streamsense import InputError
from streamsense.stream import publisher as publishing
from streamsense.stream.publisher import Publisher

ANY_PORT = "tcp://127.0.0.1:*"
FLOOD = 4000  # frames of 8 kB: several times what the queues below and the kernel's buffers hold


@pytest.fixture(autouse=True)
def short_queues(monkeypatch):
    monkeypatch.setattr(publishing, "HIGH_WATER", 100)


@pytest.fixture
def path():
    """Short enough for a Unix socket, which pytest's own need not be."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder) / "sensor"


@contextlib.contextmanager
def listener(endpoint, *prefixes):
    with zmq.Context() as context, context.socket(zmq.SUB) as sub:
        sub.linger, sub.rcvhwm, sub.rcvtimeo = 0, 10, 20_000
        for prefix in prefixes or [b""]:
            sub.subscribe(prefix)
        sub.connect(endpoint)
        yield sub


def send_and_close(publisher, count):
    with publisher:
        publisher.wait_for_subscriber()
        publisher.send_all(b"%8192d" % number for number in range(count))


def test_wants_follows_subscribers_as_they_come_and_go():
    with Publisher(ANY_PORT) as publisher:
        assert (publisher.poll(), publisher.subscribed, publisher.wants(b"decision/")) == ([], False, False)
        with listener(publisher.endpoint, b"decision/roof/"):
            assert publisher.poll(PATIENCE) == [b"decision/roof/"]
            with listener(publisher.endpoint, b"decision/roof/"):
                assert publisher.poll(PATIENCE) == [b"decision/roof/"]
            publisher.poll(0.2)
            asked = [b"decision/", b"decision/roof/0/", b"decision/roof2/", b"status/"]
            assert [publisher.wants(prefix) for prefix in asked] == [True, True, False, False]
        publisher.poll(PATIENCE)
        assert (publisher.subscribed, publisher.wants(b"decision/")) == (False, False)


def test_waiting_for_a_subscriber_takes_in_all_its_subscriptions():
    with Publisher(ANY_PORT) as publisher, listener(publisher.endpoint, b"state/", b"status/"):
        assert publisher.wait_for_subscriber()
        assert sorted(publisher.poll()) == [b"state/", b"status/"]


def test_stop_ends_the_wait_for_a_subscriber():
    stop = threading.Event()
    with Publisher(ANY_PORT, stop=stop) as publisher:
        threading.Timer(0.1, stop.set).start()
        assert not publisher.wait_for_subscriber()


def test_the_last_message_is_delivered_on_closing():
    publisher = Publisher(ANY_PORT)
    with listener(publisher.endpoint) as sub:
        send_and_close(publisher, 50)
        assert [int(sub.recv()) for _ in range(50)] == list(range(50))


def test_a_subscriber_that_never_reads_holds_up_neither_sending_nor_closing():
    publisher = Publisher(ANY_PORT)
    with ThreadPoolExecutor() as pool, listener(publisher.endpoint) as sub:
        pool.submit(send_and_close, publisher, FLOOD).result(PATIENCE)
        assert int(sub.recv()) == 0


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_a_patient_publisher_loses_nothing_to_a_slow_subscriber(transport, path):
    publisher = Publisher(ANY_PORT if transport == "tcp" else f"ipc://{path}", patient=True)
    with ThreadPoolExecutor() as pool, listener(publisher.endpoint) as sub:
        sending = pool.submit(send_and_close, publisher, FLOOD)
        for number in range(FLOOD):
            assert int(sub.recv()) == number
            if number in (0, FLOOD - 90):  # once while it sends, once while it closes
                time.sleep(1.5 * publishing.LINGER)
            elif number > FLOOD - 90:
                time.sleep(0.002)
        sending.result(PATIENCE)


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_a_patient_publisher_does_not_wait_for_a_subscriber_that_left(transport, path):
    stop = threading.Event()
    publisher = Publisher(ANY_PORT if transport == "tcp" else f"ipc://{path}", patient=True, stop=stop)
    with ThreadPoolExecutor() as pool, contextlib.ExitStack() as at_the_end:
        at_the_end.callback(stop.set)
        with listener(publisher.endpoint) as sub:
            sending = pool.submit(send_and_close, publisher, 100)
            assert int(sub.recv()) == 0
            time.sleep(0.2)  # so that it leaves while the publisher closes
        sending.result(PATIENCE)


@pytest.mark.parametrize("stuck_in", ["send", "close"])
def test_stop_ends_the_wait_for_a_slow_subscriber(stuck_in, monkeypatch):
    if stuck_in == "close":
        monkeypatch.setattr(publishing, "HIGH_WATER", 2 * FLOOD)
    stop = threading.Event()
    publisher = Publisher(ANY_PORT, patient=True, stop=stop)
    with ThreadPoolExecutor() as pool, listener(publisher.endpoint):
        sending = pool.submit(send_and_close, publisher, FLOOD)
        with pytest.raises(TimeoutError):
            sending.result(2 * publishing.LINGER)
        stop.set()
        sending.result(PATIENCE)


@pytest.mark.parametrize("endpoint", ["127.0.0.1:0", " localhost:* ", "TCP://127.0.0.1:0/"])
def test_an_endpoint_as_people_type_it_is_bound_and_reported_in_full(endpoint):
    with Publisher(endpoint) as publisher:
        host, port = publisher.endpoint.rsplit(":", 1)
        assert host == "tcp://127.0.0.1"
        socket.create_connection(("127.0.0.1", int(port))).close()


@pytest.mark.parametrize(
    "endpoint",
    ["", "5750", "tcp://127.0.0.1", "127.0.0.1:70000", "127.0.0.1:57o0", "http://127.0.0.1:0", "ipc://" + "x" * 200],
)
def test_a_malformed_endpoint_is_refused(endpoint):
    with pytest.raises(InputError, match="--publish"):
        Publisher(endpoint)


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_an_endpoint_in_use_is_refused_and_its_owner_keeps_it(transport, path):
    with Publisher(ANY_PORT if transport == "tcp" else f"ipc://{path}") as owner:
        with pytest.raises(InputError, match=r"--publish.*in use"):
            Publisher(owner.endpoint)
        with listener(owner.endpoint):
            assert owner.poll(PATIENCE) == [b""]


def test_an_ipc_path_left_by_a_dead_process_is_taken_over(path):
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(path))
    with Publisher(f"ipc://{path}") as publisher, listener(f"ipc://{path}"):
        assert publisher.poll(PATIENCE) == [b""]


def test_a_file_at_the_ipc_path_is_left_alone(path):
    path.write_text("notes")
    with pytest.raises(InputError, match=r"--publish.*file exists"):
        Publisher(f"ipc://{path}")
    assert path.read_text() == "notes"
