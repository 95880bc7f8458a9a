"""No command destroys what is stored, whatever befalls it."""

import concurrent.futures
import json
import os
import re
import resource
import stat
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import streamsense
from forms import opened
from processes import PATIENCE, assert_refused, environment, free_endpoint, run, started
from streamsense import files
from streamsense.cli import calibrate
from streamsense.errors import InputError
from streamsense.pipeline import calibration
from streamsense.recordings.annotations import Annotations
from streamsense.settings import Settings

OLD = b"what was there before"
BURSTS = ("sim:period=8192samples", "--duration", "0.1s")
PIPED = ("-m", 2, "--datatype", "cu8")
PAIR = ("a.sigmf-meta", "a.sigmf-data")


def old_files(folder, names):
    for name in names:
        (folder / name).write_bytes(OLD)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def run_on_a_disk_of(size, *arguments):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    # Python would leave its own cache cut short, and then fail to read it.
    return run(*arguments, preexec_fn=limit, env=environment(PYTHONDONTWRITEBYTECODE="1"))


def wait_for(folder, pattern, size):
    deadline = time.monotonic() + PATIENCE
    while not any(path.stat().st_size >= size for path in folder.glob(pattern)):
        assert time.monotonic() < deadline
        time.sleep(0.005)


def partial_named_in(text):
    return Path(re.search(r"\S+\.partial-\w+\.[\w-]+", text).group())


@pytest.mark.parametrize("names", [("a.onebit",), PAIR])
def test_an_absent_receiver_costs_no_old_recording(tmp_path, names):
    old_files(tmp_path, names)
    nobody = free_endpoint().replace("tcp", "heimdall")
    result = run("record", nobody, tmp_path / names[0], "--force", "--duration", 1)
    assert result.returncode == 1, result.stderr
    assert contents(tmp_path) == dict.fromkeys(names, OLD)


@pytest.mark.parametrize("names", [("a.onebit",), PAIR])
def test_a_full_disk_leaves_the_old_recording_and_names_what_there_is_of_the_new(tmp_path, names):
    old_files(tmp_path, names)
    error = run_on_a_disk_of(3 * 10**6, "record", "sim", tmp_path / names[0], "--force").stderr.splitlines()[-1]
    assert error.startswith(f"error: {tmp_path / names[-1]} cannot be written: File too large.")
    assert all((tmp_path / name).read_bytes() == OLD for name in names)
    assert f"The first {opened(partial_named_in(error)).length} snapshots are kept" in error


@pytest.mark.parametrize("names", [("a.onebit",), PAIR])
def test_a_kill_leaves_the_old_recording_and_the_new(tmp_path, names):
    old_files(tmp_path, names)
    with started("record", "sim", tmp_path / names[0], "--force") as process:
        partial = partial_named_in(process.stderr.readline())
        wait_for(tmp_path, "*partial*", 10**5)
    assert all((tmp_path / name).read_bytes() == OLD for name in names)
    assert opened(partial).length > 0


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("a.png", ("detect", *BURSTS, "--force", "--plot")),
        ("a.csv", ("detect", *BURSTS, "--force", "--events")),
        ("a.svg", ("plan", "-m", 4, "--pfa", 0.1, "--pd", 0.9, "--snr", -10, "--plot")),
    ],
)
def test_a_full_disk_leaves_an_old_result_and_is_reported_with_its_name(tmp_path, name, arguments):
    old_files(tmp_path, [name])
    result = run_on_a_disk_of(50, *arguments, tmp_path / name)
    assert result.returncode == 1
    assert f"error: {tmp_path / name} cannot be written" in result.stderr
    assert contents(tmp_path) == {name: OLD}


def test_a_source_that_fails_early_costs_no_old_events(tmp_path):
    old_files(tmp_path, ["a.json"])
    nobody = free_endpoint().replace("tcp", "heimdall")
    assert run("detect", nobody, "--duration", 1, "--events", tmp_path / "a.json", "--force").returncode == 1
    assert contents(tmp_path) == {"a.json": OLD}


def test_new_events_can_be_followed_and_are_not_overwritten_meanwhile(tmp_path):
    with started("detect", BURSTS[0], "--duration", "1h", "--events", tmp_path / "a.jsonl"):
        wait_for(tmp_path, "a.jsonl", 1)
        assert_refused(run("detect", *BURSTS, "--events", tmp_path / "a.jsonl", "--force"), "still being written")


def test_links_and_permissions_are_kept(tmp_path):
    names = ["a.csv", "a.onebit", *PAIR]
    (tmp_path / "disk").mkdir()
    old_files(tmp_path / "disk", names)
    for name in names:
        (tmp_path / "disk" / name).chmod(0o640)
        (tmp_path / name).symlink_to(f"disk/{name}")

    assert run("detect", *BURSTS, "--events", tmp_path / "a.csv", "--force").returncode == 0
    for name in "a.onebit", "a":
        assert run("record", *BURSTS, tmp_path / name, "--force").returncode == 0
        assert opened(tmp_path / name).length == 100_000
    assert (tmp_path / "a.csv").read_text().startswith("channel,")
    assert all((tmp_path / name).is_symlink() for name in names)
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in (tmp_path / "disk").iterdir()}
    assert modes == dict.fromkeys(names, 0o640)


def test_a_named_pipe_and_standard_output_are_written_as_they_are(tmp_path):
    os.mkfifo(tmp_path / "a.csv")
    with subprocess.Popen(["cat", tmp_path / "a.csv"], stdout=subprocess.PIPE, text=True) as reader:
        try:
            assert run("detect", *BURSTS, "--events", tmp_path / "a.csv").returncode == 0
            assert reader.stdout.read() == run("detect", *BURSTS, "--events").stdout
        finally:
            reader.kill()
    assert (tmp_path / "a.csv").is_fifo()

    (tmp_path / "out").symlink_to("/dev/stdout")
    with (tmp_path / "b.onebit").open("wb") as output:
        assert run("record", *BURSTS, tmp_path / "out", "--one-bit", stdout=output).returncode == 0
    assert (tmp_path / "b.onebit").read_bytes().count(b"snapshots") == 0
    assert opened(tmp_path / "b.onebit").length == 100_000


def test_a_pipe_that_nothing_reads_is_an_error_and_no_hang(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_READER_SECONDS", 0)
    os.mkfifo(tmp_path / "a")
    with pytest.raises(InputError, match="nothing reads"):
        files.replace_atomically(tmp_path / "a", b"new")


def test_without_force_a_file_that_came_meanwhile_is_kept(tmp_path):
    with pytest.raises(InputError, match="exists"), files.replacing(tmp_path / "a", force=False):
        old_files(tmp_path, ["a"])
    assert contents(tmp_path) == {"a": OLD}


def test_a_recording_is_annotated_only_once_our_recorder_has_ended(tmp_path):
    with started("record", "-", tmp_path / "a", *PIPED, stdin=subprocess.PIPE) as recorder:
        os.write(recorder.stdin.fileno(), os.urandom(2**22))
        wait_for(tmp_path, "a.sigmf-data", 2**20)
        before = (tmp_path / "a.sigmf-meta").read_bytes()
        assert_refused(run("detect", tmp_path / "a", "--annotate"), "still being written")
        assert (tmp_path / "a.sigmf-meta").read_bytes() == before
        recorder.stdin.close()
        assert recorder.wait(PATIENCE) == 0
    assert run("detect", tmp_path / "a", "--annotate", "--pfa", 0.1).returncode == 0
    assert json.loads((tmp_path / "a.sigmf-meta").read_text())["annotations"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows who has a file open")
@pytest.mark.parametrize("name", PAIR)
def test_a_recording_that_another_program_has_open_is_not_annotated(tmp_path, name):
    run("record", *BURSTS, tmp_path / "a")
    with (tmp_path / name).open("ab"):
        assert_refused(run("detect", tmp_path / "a", "--annotate"), "still being written")


def test_a_recording_that_another_program_adds_to_now_and_then_is_not_annotated(tmp_path):
    run("record", *BURSTS, tmp_path / "a")
    before = (tmp_path / "a.sigmf-meta").read_bytes()
    annotations = Annotations(tmp_path / "a.sigmf-meta", opened(tmp_path / "a"), Settings())
    with (tmp_path / "a.sigmf-data").open("ab") as data:
        data.write(bytes(64))
    with pytest.raises(InputError, match="still being written"):
        annotations.write([])
    assert (tmp_path / "a.sigmf-meta").read_bytes() == before


def test_calibrations_that_overlap_keep_each_other_s_entries(tmp_path, monkeypatch):
    frequencies = [433e6, 434e6, 435e6]
    all_have_listened = threading.Barrier(len(frequencies), timeout=PATIENCE)
    one_at_a_time = threading.Lock()
    learn = calibrate._learn_each_tuning
    save = calibration.save

    def learn_and_wait(*arguments):
        with one_at_a_time:
            lessons = learn(*arguments)
        all_have_listened.wait()
        return lessons

    def save_slowly(*arguments):
        time.sleep(0.05)
        save(*arguments)

    def add(frequency):
        arguments = ["sim:snr=off", "--duration", "0.3", "--frequency", str(frequency), "-o", str(tmp_path / "c.json")]
        calibrate.command.main(arguments, standalone_mode=False)

    monkeypatch.setattr(calibrate, "_learn_each_tuning", learn_and_wait)
    monkeypatch.setattr(calibration, "save", save_slowly)
    with concurrent.futures.ThreadPoolExecutor(len(frequencies)) as pool:
        list(pool.map(add, frequencies))
    assert sorted(entry.frequency for entry in calibration.load(tmp_path / "c.json")) == frequencies
    assert len(streamsense.detect("sim", duration=0.1, frequency=434e6, calibration=tmp_path / "c.json"))
