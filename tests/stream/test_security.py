import threading
from pathlib import Path

import pytest
import zmq.auth
from zmq.utils import z85

import streamsense
from keys import KeyRing
from processes import PATIENCE, free_endpoint
from streamsense import InputError
from streamsense.stream.publisher import Publisher
from streamsense.stream.security import make_keys, server_keys
from wire import frame


@pytest.fixture
def pair(tmp_path):
    return make_keys(tmp_path / "roof")


@pytest.mark.parametrize("patient", [False, True])
def test_only_an_allowed_key_receives_and_closing_ends_the_key_check(tmp_path, patient, caplog):
    ring, before = KeyRing(tmp_path), set(threading.enumerate())
    with Publisher("127.0.0.1:*", patient, keys=server_keys(Path(ring.key), Path(ring.allow))) as publisher:
        strangers = [streamsense.subscribe(publisher.endpoint, "state", **keys) for keys in ring.refused]
        client = streamsense.subscribe(publisher.endpoint, "", **ring.allowed)
        assert publisher.poll(PATIENCE) == [b""]
        assert publisher.poll(0.3) == []
        publisher.send(frame("state"))
    assert client.receive(PATIENCE).verdict == "idle"
    assert [stranger.receive(0.03) for stranger in strangers] == [None] * 3
    assert caplog.text.count("Refused a client") == 1
    for thread in set(threading.enumerate()) - before:
        thread.join(PATIENCE)
        assert not thread.is_alive()


def test_pyzmq_reads_our_key_files(pair):
    public, secret = zmq.auth.load_certificate(pair[1])
    assert zmq.auth.load_certificate(pair[0]) == (public, None) == (zmq.curve_public(secret), None)
    keys = server_keys(pair[1], pair[0])
    assert (keys.secret, keys.allowed) == (z85.decode(secret), {z85.decode(public)})
    assert repr(keys.secret) not in repr(keys)


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")])
def test_keys_read_the_same_however_they_were_saved(pair, encoding, newline):
    clean = server_keys(pair[1], pair[0])
    for path in pair:
        path.write_text(path.read_text().replace("    ", "\t"), encoding=encoding, newline=newline)
    assert server_keys(pair[1], pair[0]) == clean


def test_a_folder_allows_each_public_key_in_it(tmp_path, pair):
    other, _ = make_keys(tmp_path / "radio")
    (tmp_path / "notes.txt").write_text("not a key")
    (tmp_path / "._radio.key").write_bytes(b"\x00\x05\x16\x07")
    assert server_keys(pair[1], tmp_path).allowed == {
        z85.decode(zmq.auth.load_certificate(path)[0]) for path in (pair[0], other)
    }


def test_keys_that_would_not_protect_or_not_work_are_refused(tmp_path, pair):
    (public, secret), other = pair, make_keys(tmp_path / "radio")
    (tmp_path / "empty").mkdir()
    texts = {
        "two": public.read_text() + other[0].read_text(),
        "cut": public.read_text()[:-9],
        "mixed": other[0].read_text() + secret.read_text().splitlines()[-1],
        "blank": "",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    for key, allow, words in [
        (secret, None, "let anyone in"),
        (None, public, "Give --key"),
        (public, public, "is a public key"),
        (secret, secret, "is a secret key"),
        (secret, tmp_path / "empty", "nobody could connect"),
        (secret, tmp_path / "absent", "cannot be read"),
        (secret, tmp_path / "two", "more than one"),
        (secret, tmp_path / "cut", "damaged"),
        (secret, tmp_path / "blank", "not a key file"),
        (tmp_path / "mixed", public, "not a pair"),
    ]:
        with pytest.raises(InputError, match=words):
            server_keys(key, allow)
    assert server_keys(None, None) is None


def test_a_client_never_falls_back_to_plain_text(pair):
    for keys in ({"key": pair[1]}, {"server_key": pair[0]}, {"key": pair[0], "server_key": pair[1]}):
        with pytest.raises(InputError, match="--key"):
            streamsense.subscribe(free_endpoint(), **keys)


def test_a_secret_that_others_can_read_is_warned_of(pair, caplog):
    server_keys(pair[1], pair[0])
    assert not caplog.text
    pair[1].chmod(0o644)
    server_keys(pair[1], pair[0])
    assert "chmod 600" in caplog.text
