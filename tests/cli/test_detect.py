import csv
import io
import json
import os
import pty

import numpy as np
import pytest

import twin
from processes import assert_refused, run, started, without_notice

RAW = ("--antennas", 3, "--window", 100, "--noise", "white")


@pytest.fixture
def recording(tmp_path):
    """Ten windows, of which the fourth to sixth are occupied."""
    samples = np.random.default_rng(2).integers(-999, 999, (1000, 3, 2), np.int16)
    samples[300:600] = samples[300:600, :1]
    samples.tofile(tmp_path / "roof.cs16")
    return tmp_path / "roof.cs16", samples


def test_the_summary_says_when_the_channel_was_occupied(recording):
    result = run("detect", recording[0], *RAW, "--rate", "1k")
    assert (result.returncode, result.stderr) == (0, "")
    assert "0.300000 s to 0.600000 s  3 windows" in result.stdout
    found = json.loads(run("detect", recording[0], *RAW, "--json").stdout)
    assert [found[key] for key in ("windows", "occupied", "idle", "unknown")] == [10, 3, 7, 0]
    assert [(each["start"], each["stop"], each["time"]) for each in found["intervals"]] == [(300, 600, None)]


def test_jsonl_from_a_pipe_and_csv_from_a_file_hold_the_same_decisions(recording):
    path, samples = recording
    with path.open() as pipe:
        lines = run("detect", "-", *RAW, "--datatype", "cs16", "--format", "jsonl", stdin=pipe).stdout
    messages = [json.loads(line) for line in lines.splitlines()]
    rows = list(csv.DictReader(io.StringIO(run("detect", path, *RAW, "--format", "csv").stdout)))
    assert [m["statistic"] for m in messages] == [twin.white(y) for y in twin.windows(twin.signs(samples), 100, 100)]
    assert [(m["seq"], m["time"], m["origin"]) for m in messages] == [(k, None, "replay") for k in range(10)]
    assert rows == [{key: "" if m[key] is None else str(m[key]) for key in rows[0]} for m in messages]


def test_a_cut_file_and_a_short_one_say_so(recording):
    path, samples = recording
    path.write_bytes(samples.tobytes()[:-5])
    result = run("detect", path, *RAW, "--json")
    assert (json.loads(result.stdout)["windows"], "cut short" in result.stderr) == (9, True)
    assert "999 snapshots hold no whole window of 1024" in run("detect", path, "-m", 3).stderr


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ((), "--antennas"),
        (("-m", 1, "--noise", "white"), "two or more"),
        (("-m", 3, "--pfa", 1), "--pfa"),
        (("-m", 3, "--datatype", "cs17"), "cs17"),
        (("-m", 3, "-n", 2**24 + 1), "--window"),
        (("-m", 3, "--json", "--format", "csv"), "one of them"),
    ],
)
def test_bad_input_is_one_sentence_and_status_2(recording, options, word):
    assert_refused(run("detect", recording[0], *options), word)


@pytest.mark.parametrize("form", ["jsonl", "csv"])
def test_a_closed_pipe_ends_it_quietly(form):
    with started("detect", "sim", "--format", form) as process:
        assert process.stdout.readline()
        process.stdout.close()
        assert (process.wait(60), without_notice(process.stderr.read())) == (0, "")


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    result = run("detect", "sim", "--duration", 0.1, "--json", stderr=theirs, env=os.environ | {"TERM": "xterm"})
    assert json.loads(result.stdout)["windows"] == 97
    assert b"%" in os.read(ours, 9999)
