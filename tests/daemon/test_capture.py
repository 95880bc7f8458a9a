import ctypes
import resource
import threading

import numpy as np

import streamsense
from processes import assert_refused, free_endpoint, run
from streamsense.blocks import Block, Signs
from streamsense.daemon import capture_folder
from streamsense.onebit.gate import REFRESH
from streamsense.settings import Settings
from streamsense.sources.opening import open_source

# On for 0.1 s in each 0.8, from 0.5 s.
SOURCE = "sim:after=0.5s,period=0.8s,duty=0.125"


def sense(folder, *options, **how):
    times = ("--duration", 2.4, "--hold", 0, "--capture-before", 0.2, "--capture-after", 0.15, "--speed", "max")
    result = run(
        "run", SOURCE, *times, "--capture", folder, "--sensor", "roof", "--publish", free_endpoint(), *options, **how
    )
    assert result.returncode == 0, result.stderr
    return result


def test_each_change_to_occupied_is_kept_and_replays_to_the_same_decisions(tmp_path):
    sense(tmp_path)
    whole, files = streamsense.detect(SOURCE, duration=2.4), sorted(tmp_path.iterdir())
    assert len(files) == 3
    for onset, file in zip((500_000, 1_300_000, 2_100_000), files, strict=True):
        found = streamsense.detect(file)
        assert abs(found.sample[0] - (onset - 200_000)) < 3000
        assert abs(found.sample[-1] - (onset + 150_000)) < 3000
        numbers = found.sample // 1024
        assert np.array_equal(found.verdict, whole.verdict[numbers])
        refreshed = -numbers[0] % REFRESH  # before this, the run may have kept a kappa from before the capture
        assert np.array_equal(found.statistic[refreshed:], whole.statistic[numbers[refreshed:]])
        signs = next(open_source(file, Settings()).blocks(2**20)).samples
        assert signs.levels[: len(signs) // 64].all()


def test_the_quota_deletes_only_our_own_oldest_captures(tmp_path):
    stamp = "_20200101T000000.000000Z_0123abcd.onebit"
    others = {"notes.txt": b"x", "kept.onebit": b"SSONEBIT", "mast" + stamp: b"SSONEBIT", "roof" + stamp: b"other"}
    for name, data in others.items():
        (tmp_path / name).write_bytes(data)
    sense(tmp_path, "--capture-quota", "800kB")
    ours = sorted(path for path in tmp_path.iterdir() if path.name not in others)
    assert [streamsense.detect(path).sample[0] // 100_000 for path in ours] in ([10, 18], [11, 19], [10, 19], [11, 18])
    assert sum(path.stat().st_size for path in ours) <= 800_000
    assert all((tmp_path / name).read_bytes() == data for name, data in others.items())


def test_a_full_disk_stops_nothing(tmp_path):
    result = sense(tmp_path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)))
    assert result.stderr.count("cut short or lost") == 3
    assert result.stderr.count(".onebit cannot be written: File too large") == 3


def test_a_disk_that_hangs_costs_bounded_memory_and_no_time(tmp_path, monkeypatch):
    monkeypatch.setattr(capture_folder, "Writer", lambda _: threading.Event().wait())
    folder = capture_folder.CaptureFolder(tmp_path, "roof", 10**12)
    block = Block(Signs(np.zeros((2**17, 8), np.int64), np.zeros(0, np.int64), 2**23), 0)
    assert folder.begin("a")
    assert sum(folder.add(block) for _ in range(100)) == capture_folder.MAX_WAITING // 2**23 - 1
    assert (folder.begin("b"), folder.failed) == (False, 1)
    folder.close()


def test_a_capture_larger_than_the_quota_deletes_no_other(tmp_path):
    older = tmp_path / "roof_20200101T000000.000000Z_0123abcd.onebit"
    older.write_bytes(b"SSONEBIT".ljust(50_000))
    assert sense(tmp_path, "--capture-quota", "300kB").stderr.count("larger than --capture-quota") == 3
    assert older.exists()
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 300_000
    assert all(len(streamsense.detect(path)) for path in tmp_path.iterdir() if path != older)


def obey_permissions():
    """Take from the next program root's right to write anywhere. For another user this fails, and is not needed."""
    drop_capability = 24  # PR_CAPBSET_DROP
    override_permissions = 1  # CAP_DAC_OVERRIDE
    ctypes.CDLL(None).prctl(drop_capability, override_permissions, 0, 0, 0)


def test_check_refuses_a_folder_that_cannot_be_written_and_makes_none(tmp_path):
    assert run("run", "sim", "--check", "--capture", tmp_path / "new" / "captures").returncode == 0
    assert not list(tmp_path.iterdir())
    tmp_path.chmod(0o555)
    for folder in tmp_path, tmp_path / "new":
        result = run("run", "sim", "--check", "--capture", folder, preexec_fn=obey_permissions)
        assert_refused(result, f"--capture {folder} cannot be written: Permission denied")
