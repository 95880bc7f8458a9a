import json
import os
import resource
import signal
import subprocess
import time

import numpy as np
import pytest
import sigmf

import streamsense
from forms import opened
from live_blocks import joined, take
from processes import PATIENCE, assert_refused, run, started
from streamsense.cli.outputs import check_output
from streamsense.errors import InputError
from streamsense.settings import Settings

SCAN = ("sim:sigma=99", "--scan", "433M,434M", "--dwell", "2ms")


def wait_for(path, size):
    deadline = time.monotonic() + PATIENCE
    while not path.exists() or path.stat().st_size < size:
        assert time.monotonic() < deadline
        time.sleep(0.005)


def assert_every_block_is_where_the_simulator_had_it(stem):
    sigmf.validate.validate(json.loads(stem.with_suffix(".sigmf-meta").read_text()))
    blocks = take(source := opened(stem), source.length)
    assert len(blocks) > 3
    for k, block in enumerate(blocks):
        assert (block.first, block.tuning.frequency) == (k * 12000, (433e6, 434e6)[k % 2])  # 2 ms, and 10 to settle
        assert len(block.samples) <= 2000
    return blocks


def test_a_recording_replays_to_the_same_decisions_in_both_formats(tmp_path):
    spec = "sim:period=8192samples"
    direct = streamsense.detect(spec, duration="20ms", use_antennas="1,3")
    for name in "a.sigmf-data", "a.onebit":
        result = run("record", spec, tmp_path / name, "--duration", "20ms", "--use-antennas", "1,3")
        assert (result.returncode, result.stderr, "20000 snapshots" in result.stdout) == (0, "", True)
        np.testing.assert_array_equal(streamsense.detect(tmp_path / name).statistic, direct.statistic)
    assert run("record", tmp_path / "a.onebit", tmp_path / "b", "--use-antennas", "3").returncode == 0
    signs, samples = (joined(opened(tmp_path / stem).blocks(10**6)) for stem in "ba")
    np.testing.assert_array_equal(signs, np.where(samples[:, 1:] < 0, -1, 1))


def test_sigkill_leaves_a_recording_with_every_gap_in_it(tmp_path):
    with started("record", *SCAN, tmp_path / "a") as process:
        wait_for(tmp_path / "a.sigmf-data", 10**6)
        process.kill()
    assert_every_block_is_where_the_simulator_had_it(tmp_path / "a")


def test_a_full_disk_leaves_whole_blocks_and_says_so(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_001, 200_001))

    result = run("record", *SCAN, tmp_path / "a", preexec_fn=limit)
    assert (result.returncode, "12000 snapshots are kept" in result.stderr) == (1, True)
    assert len(joined(assert_every_block_is_where_the_simulator_had_it(tmp_path / "a"))) == 12000


@pytest.mark.parametrize(("number", "live"), [(signal.SIGINT, ()), (signal.SIGTERM, ("--live", "--rate", "1k"))])
def test_a_signal_ends_it_cleanly_though_the_pipe_is_silent(tmp_path, number, live):
    arguments = "-", tmp_path / "a", "-m", 1, "--datatype", "cu8", *live
    with started("record", *arguments, stdin=subprocess.PIPE) as process:
        os.write(process.stdin.fileno(), bytes(range(200)))
        wait_for(tmp_path / "a.sigmf-data", 200)
        process.send_signal(number)
        assert process.wait(PATIENCE) == 0
    assert (tmp_path / "a.sigmf-data").read_bytes() == bytes(range(200))
    assert ("core:datetime" in sigmf.fromfile(tmp_path / "a.sigmf-meta").get_captures()[0]) == bool(live)


def test_only_force_overwrites_and_filters_need_one_bit(tmp_path):
    (tmp_path / "a.sigmf-data").write_text("old")
    arguments = "record", "sim", tmp_path / "a", "--duration", "10samples"
    assert_refused(run(*arguments), "--force")
    assert_refused(run(*arguments, "--force", "--channels", 4), "--one-bit")
    assert_refused(run(*arguments, "--force", "--use-antennas", 9), "antenna 9")
    assert (tmp_path / "a.sigmf-data").read_text() == "old"
    assert run(*arguments, "--force").returncode == 0
    assert opened(tmp_path / "a").length == 10


@pytest.mark.parametrize("spec", ["a", "a.sigmf-meta", "link.cs16", "stack:b.cs16,a.sigmf-data", "c.sigmf-collection"])
def test_the_source_is_never_overwritten(tmp_path, monkeypatch, spec):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.sigmf-data").write_text("samples")
    (tmp_path / "link.cs16").symlink_to("a.sigmf-data")
    (tmp_path / "c.sigmf-collection").write_text('{"collection": {"core:streams": [{"name": "a"}]}}')
    with pytest.raises(InputError, match="never overwritten"):
        check_output(tmp_path / "a.sigmf-data", True, spec, Settings(source=spec))
