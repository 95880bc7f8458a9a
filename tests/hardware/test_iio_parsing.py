"""Whatever a server at an `iio://` address sends gives samples or one of our errors, within limits."""

import itertools
import random
import re
import socket
from contextlib import closing

import pytest

from forms import opened
from iio_board import DTD, FakeBoard, shipped, xml_of
from streamsense.errors import InputError, ReceiverError
from streamsense_hardware.iio import link
from streamsense_hardware.iio.description import describe

XML = xml_of(shipped())
ODD = [
    b"",
    b"\n",
    b"-",
    b"-22\n",
    b"0\n",
    b"9" * 40,
    b"9999999999\n",
    b"nan",
    b"\xff\0",
    b"<",
    b"&x;",
    b'"',
    b"\x1b[2J",
]


def damaged(data, rng):
    start = rng.randrange(min(len(data), rng.choice([4, 30, len(data)])))
    end = start + rng.choice([0, 1, 1, 5, len(data)])
    return data[:start] + rng.choice([*ODD, rng.randbytes(3)]) + data[end:]


def first_block(board):
    with board, closing(opened(board.spec, rate="521k", settle=0).blocks(10**6)) as blocks:
        return next(block for block in blocks if block.length)


def board_that(tamper):
    board = FakeBoard(tamper=tamper)
    board.values["iio:device1 INPUT voltage0 sampling_frequency_available"] = "[520833 1 61440000]"
    return board


def test_damage_to_any_reply_gives_an_error_of_ours_or_well_formed_samples(monkeypatch):
    monkeypatch.setattr(link, "REPLY_SECONDS", 0.05)
    monkeypatch.setattr(link, "_POLL_SECONDS", 0.01)
    errors = []
    for seed in range(120):
        rng = random.Random(seed)
        counts = itertools.count(-rng.randrange(70))  # which reaches from PRINT into the second round of samples

        def tamper(command, reply, rng=rng, counts=counts):
            return reply if next(counts) else damaged(reply, rng)

        try:
            assert first_block(board_that(tamper)).samples.shape[1:] == (2, 2)
        except (ReceiverError, InputError) as error:
            errors.append(str(error))
    assert len(errors) > 60
    assert all(text.isprintable() and len(text) < 500 for text in errors)


def test_damage_to_the_list_of_devices_gives_an_error_of_ours_or_ids_that_are_safe_in_a_command():
    rng = random.Random(1)
    refused = 0
    for _ in range(1500):
        try:
            found = describe("board", damaged(XML, rng))
        except (link.LinkError, InputError):
            refused += 1
        else:
            assert re.fullmatch(r"[!-~]+ [!-~]+", f"{found.settings} {found.samples}")
    assert 500 < refused < 1500


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (DTD, '<!DOCTYPE context [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]>', "entity"),
        (DTD, "<!DOCTYPE context [<!ATTLIST a " + "".join(f'a{n} CDATA "x" ' for n in range(300)) + ">]>", "many"),
        ("</context>", "<a/>" * 30_000 + "</context>", "too many parts"),
        ("iio:device3", "x&#13;&#10;EXIT", "gives a device the id"),
        ("cf-ad9361-lpc", "cf-ad9361-A", "FMCOMMS5"),
        ("ad9361-phy", "adrv9009-phy", "not an AD9361 board.* has adrv9009-phy"),
        ("le:S12", "be:S12", "meaning is not known"),
        ('index="3"', 'index="4"', "meaning is not known"),
    ],
    ids=range(8),
)
def test_a_list_of_devices_that_is_unsafe_or_of_another_board_is_refused(old, new, words):
    with pytest.raises((link.LinkError, InputError), match=words):
        describe("board", XML.replace(old.encode(), new.encode()))


@pytest.mark.parametrize(
    ("verb", "reply", "words"),
    [
        ("PRINT", b"1048577\n", "the limit is 1048576"),
        ("PRINT", b"HTTP/1.1 400 Bad Request\r\n", "which iiod would not"),
        ("PRINT", b"1" * 32, "which iiod would not"),
        ("READ", b"4097\n", "the limit is 4096"),
        ("SET", b"-16\n", "another program reads it"),
        ("OPEN", b"-12\n", "refuses OPEN"),
        ("READBUF", b"0\n", "another program reads it"),
        ("READBUF", b"-110\n", "refuses to give samples"),
    ],
)
def test_a_reply_that_cannot_be_right_is_refused_without_waiting_for_more(verb, reply, words):
    with pytest.raises(ReceiverError, match=words):
        first_block(board_that(lambda command, usual: reply if command.split()[0] == verb else usual))


def test_replies_may_come_a_byte_at_a_time(monkeypatch):
    monkeypatch.setattr(link, "_POLL_SECONDS", 1e-6)  # so that it yields before every read
    ours, theirs = socket.socketpair()
    with ours, theirs:
        reading = link.Link(ours).read("first", "second")
        next(reading)
        for byte in b"4\nfdd\0\n13\n71.000000 dB\0":
            theirs.sendall(bytes([byte]))
            next(reading)
        theirs.sendall(b"\n")
        with pytest.raises(StopIteration) as end:
            [next(reading) for _ in range(100)]
    assert end.value.value == ["fdd", "71.000000 dB"]
