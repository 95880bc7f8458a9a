import os
import pty
import subprocess
import sys
import threading

import pytest

from streamsense.errors import InputError
from streamsense.settings import Settings
from streamsense.sources.opening import open_source

OPEN = """
import threading, time
from streamsense.settings import Settings
from streamsense.sources.opening import open_source
blocks = open_source("-", Settings(antennas=2, datatype="cu8")).blocks(1000)
"""


def run(script, **streams):
    return subprocess.run([sys.executable, "-c", OPEN + script], capture_output=True, timeout=30, **streams)


def test_whole_snapshots_are_delivered_at_once_and_the_rest_is_carried(tmp_path, caplog):
    os.mkfifo(path := tmp_path / "a.cu8")
    source = open_source(path, Settings(antennas=2))
    blocks = source.blocks(1000)
    with path.open("r+b", buffering=0) as writer:
        writer.write(bytes(range(7)))
        assert next(blocks).samples.tobytes() == bytes(range(4))
        writer.write(bytes(range(7, 13)))
        assert next(blocks).samples.tobytes() == bytes(range(4, 12))
    assert list(blocks) == []
    assert len(caplog.records) == 1
    assert (source.origin, source.repeatable, source.length) == ("replay", False, None)


def test_a_blocked_reader_does_not_hold_up_or_crash_the_exit():
    out, into = os.pipe()
    with open(out, "rb") as stdin, open(into, "wb"):
        done = run("threading.Thread(target=next, args=[blocks], daemon=True).start(); time.sleep(0.2)", stdin=stdin)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_non_blocking_pipe_is_waited_for(tmp_path):
    out, into = os.pipe()
    os.set_blocking(out, False)
    before = os.dup(0)
    os.dup2(out, 0)
    writer = threading.Timer(0.1, os.write, (into, b"abcd"))
    writer.start()
    try:
        assert next(open_source("-", Settings(antennas=2, datatype="cu8")).blocks(9)).samples.tobytes() == b"abcd"
    finally:
        writer.join()
        os.dup2(before, 0)
        for descriptor in (before, out, into):
            os.close(descriptor)


def test_a_terminal_is_refused():
    ours, theirs = pty.openpty()
    with open(ours, "rb"), open(theirs, "rb") as stdin:
        assert b"InputError: Standard input is a terminal" in run("", stdin=stdin).stderr


def test_an_empty_pipe_is_an_error():
    assert b"InputError: There is not one whole snapshot" in run("next(blocks)", input=b"").stderr


def test_a_pipe_carries_only_raw_samples(tmp_path):
    os.mkfifo(tmp_path / "a.npy")
    with pytest.raises(InputError, match="only raw samples"):
        open_source(tmp_path / "a.npy", Settings(antennas=2, datatype="cf32"))
