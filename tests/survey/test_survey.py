"""The survey as a user runs it, against `detect` on the same files."""

import contextlib
import csv
import io
import json
import os
import sqlite3
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from distributed import Client

import streamsense
from processes import PATIENCE, environment, free_endpoint, started, without_notice
from streamsense.cli.main import main
from streamsense.errors import RunError
from streamsense.occupancy import bins
from streamsense.settings import Settings
from streamsense.survey import cluster, dispatch, tables, task
from streamsense.survey.finding import find
from streamsense.survey.ledger import open_ledger
from streamsense.survey.report import write_report
from streamsense.units import Span

FORMATS = Path(__file__).parents[1] / "formats"
OPTIONS = ["--antennas", "4", "--rate", "100k", "--frequency", "433M", "--window", "256"]
SETTINGS = {"antennas": 4, "rate": "100k", "frequency": "433M", "window": 256}


def record(path, seed=0):
    """Noise, with a signal in a third of the stretches of 2048 snapshots."""
    rng = np.random.default_rng(seed)
    signal = rng.normal(0, 1000, (2**15, 1, 2)) * (rng.random(16) < 1 / 3).repeat(2048)[:, None, None]
    path.parent.mkdir(exist_ok=True)
    path.write_bytes((rng.normal(0, 1000, (2**15, 4, 2)) + signal).astype("<i2").tobytes())
    return path


def rows(folder, table):
    return pq.read_table(folder / f"{table}.parquet").to_pylist()


def say(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = main(list(map(str, arguments)))
    return status, out.getvalue()


def detected(paths):
    lines = [
        (path, line)
        for path in sorted(paths)
        for line in say("detect", path, *OPTIONS, "--events", "--json")[1].splitlines()
    ]
    assert lines
    return [{"recording": str(path)} | json.loads(line) for path, line in lines]


def hooked(tmp_path, code):
    """An environment in which Python runs `code` whenever it opens a .cs16 file, with its `name`."""
    (tmp_path / "hook").mkdir()
    (tmp_path / "hook" / "sitecustomize.py").write_text(
        "import os, sys, time\ndef hook(event, arguments):\n"
        f"    if event == 'open' and (name := str(arguments[0])).endswith('.cs16'):\n        {code}\n"
        "sys.addaudithook(hook)\n"
    )
    return environment(PYTHONPATH=str(tmp_path / "hook"))


@pytest.fixture
def here(monkeypatch):
    """Tasks run in this process, for the tests that are not about Dask. Lists their names."""
    ran = []

    def results(client, tasks, job):
        for each in tasks:
            if each.path.name == "interrupt.cs16" and each.path.name not in ran:
                ran.append(each.path.name)
                raise KeyboardInterrupt
            ran.append(each.path.name)
            yield each, task.survey_recording(each.path, each.size, job)

    monkeypatch.setattr(cluster, "connect", lambda *_: contextlib.nullcontext())
    monkeypatch.setattr(dispatch, "results", results)
    monkeypatch.setattr("streamsense.survey.report.draw", lambda *_: None)
    return ran


def test_a_cluster_gives_the_events_of_detect_although_a_worker_is_killed_half_way(tmp_path):
    paths, address, held = (
        [record(tmp_path / "in" / f"{k}.cs16", k) for k in range(8)],
        free_endpoint(),
        tmp_path / "held",
    )
    # The first worker to open recording 4 stays in it, and says who it is.
    stay = f"if name.endswith('4.cs16') and not os.path.lexists({str(held)!r}): os.symlink(str(os.getpid()), {str(held)!r}); time.sleep(600)"  # noqa: E501
    env, local = hooked(tmp_path, stay), ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path]
    with contextlib.ExitStack() as stack:
        processes = {}
        for words in ["scheduler", "--port", address.rpartition(":")[2]], worker, worker:
            process = stack.enter_context(subprocess.Popen([sys.executable, "-m", "dask", *words, *local], env=env))
            stack.callback(process.kill)
            processes[process.pid] = process
        with Client(address, timeout=PATIENCE, set_as_default=False) as client:
            client.wait_for_workers(2, PATIENCE)
            with started("survey", tmp_path / "in", *OPTIONS, "-o", tmp_path / "out", "--scheduler", address) as survey:
                deadline = time.monotonic() + PATIENCE
                while not held.is_symlink():
                    assert survey.poll() is None, survey.stderr.read()
                    assert time.monotonic() < deadline
                    time.sleep(0.02)
                processes[int(os.readlink(held))].kill()
                assert survey.communicate(timeout=PATIENCE)[1] == ""
                assert survey.returncode == 0

            with pytest.raises(RunError, match="same paths"):
                cluster._check_cluster(client, [tmp_path / "elsewhere"])
            client.run(exec, "import streamsense; streamsense.__version__ = '0.0.1'", {})
            with pytest.raises(RunError, match=r"has streamsense 0\.0\.1"):
                cluster._check_cluster(client, [])

    assert rows(tmp_path / "out", "events") == detected(paths)


def test_files_that_are_unreadable_or_kill_their_worker_do_not_stop_the_rest(tmp_path):
    good = [record(tmp_path / "in" / name, k) for k, name in enumerate(["a.cs16", "z =$1$ [red]\n.cs16"])]
    record(tmp_path / "in" / "fatal.cs16")
    (tmp_path / "in" / os.fsdecode(b"\xff.sigmf-meta")).write_text("{")
    env = hooked(tmp_path, "if name.endswith('fatal.cs16'): os._exit(9)")

    with started("survey", "in", *OPTIONS, "--workers", 2, "--json", cwd=tmp_path, env=env) as survey:
        out, errors = survey.communicate(timeout=PATIENCE)

    assert (survey.returncode, without_notice(errors)) == (1, "")
    failed = {
        Path(row["recording"]).name: row["reason"] for row in rows(tmp_path / "survey", "recordings") if row["reason"]
    }
    assert list(failed) == ["fatal.cs16", r"\xff.sigmf-meta"]
    assert "killed" in failed["fatal.cs16"]
    assert [each["reason"] for each in json.loads(out)["failures"]] == list(failed.values())
    assert rows(tmp_path / "survey", "events") == detected(good)
    assert (tmp_path / "survey" / "occupancy.png").read_bytes().startswith(b"\x89PNG")


def test_occupancy_is_the_decisions_of_detect_counted_by_channel_and_bin(tmp_path, here):
    path, options = record(tmp_path / "a.cs16"), [*OPTIONS, "--channels", "4", "--hop", "100"]
    path.write_bytes(path.read_bytes() + bytes(2**17))  # dead antennas: unknown
    decisions = csv.DictReader(io.StringIO(say("detect", path, *options, "--format", "csv")[1]))
    expected = Counter((int(d["channel"]), int(d["sample"]) // 5000 * 5000, d["verdict"]) for d in decisions)

    say("survey", path, *options, "--bin", "50ms", "-o", tmp_path / "out")

    table = rows(tmp_path / "out", "occupancy")
    assert {verdict for *_, verdict in expected} == set(tables.VERDICTS)
    assert Counter({(r["channel"], r["start"], v): r[v] for r in table for v in tables.VERDICTS}) == expected
    assert all((r["time"], r["seconds"]) == (r["start"] / 1e5, 0.05) for r in table)


def test_a_second_run_does_only_what_is_missing_changed_or_failed(tmp_path, here):
    a, b, c, d = (record(tmp_path / "in" / f"{name}.cs16", k) for k, name in enumerate(["a", "b", "interrupt", "z"]))
    (bad := tmp_path / "in" / "bad.npy").write_bytes(b"no")
    out = tmp_path / "in" / "out"

    def survey(*more):
        before = len(here)
        return say("survey", tmp_path / "in", *OPTIONS, "-o", out, *more)[0], here[before:]

    assert survey() == (130, [a.name, b.name, bad.name, c.name])
    assert survey() == (1, [bad.name, c.name, d.name])
    bad.unlink()
    b.unlink()
    record(a, 9)
    assert survey() == (0, [a.name])
    assert survey("--workers", "1") == (0, [])
    assert rows(out, "events") == detected([a, c, d])
    assert survey("--bin", "2") == (0, [a.name, c.name, d.name])
    assert survey("--bin", "2", "--pfa", "0.01") == (0, [a.name, c.name, d.name])


def test_a_calibration_counts_by_its_content(tmp_path):
    def fingerprint(name, text):
        (tmp_path / name).write_text(text)
        return task.Job.of(Settings(calibration=tmp_path / name), None).fingerprint()

    assert fingerprint("a", "1") == fingerprint("b", "1") != fingerprint("a", "2")


def test_each_recording_is_found_once_and_other_files_are_not(tmp_path):
    (top := tmp_path / "in").mkdir()
    for name in [
        "pair.sigmf-data",
        "ant0.sigmf-data",
        "raw.bin",
        "raw.bin.hdr",
        "held.dat",
        "a.txt",
        "b.txt",
        ".hidden",
    ]:
        (top / name).write_bytes(b"\0")
    for name, header in {"pair": {}, "ant0": {}, "other": {"core:dataset": "held.dat"}}.items():
        (top / f"{name}.sigmf-meta").write_text(json.dumps({"global": header}))
    (top / "all.sigmf-collection").write_text('{"collection": {"core:streams": [{"name": "ant0"}]}}')
    (top / "README").write_text("Notes\n")
    (top / "loop").symlink_to(top)
    (top / "again.bin").symlink_to(top / "raw.bin")
    os.mkfifo(top / "pipe.cs16")

    with open_ledger(top / "out") as ledger:
        ledger.enter(find([top, top / "b.txt", top / "pair.sigmf-data", top], ledger.first_visit), "")
        ledger.skip_done()
        names = [str(each.path.relative_to(top)) for each in ledger.tasks()]

    assert names == ["all.sigmf-collection", "b.txt", "other.sigmf-meta", "pair.sigmf-meta", "raw.bin"]


@pytest.mark.parametrize("name", ["events.parquet", "survey.sqlite"])
def test_a_folder_that_is_not_a_surveys_is_left_alone(tmp_path, name, capsys):
    (tmp_path / "out").mkdir()
    with contextlib.closing(sqlite3.connect(theirs := tmp_path / "out" / name)) as database:
        database.execute("CREATE TABLE mine (x)")
    before = theirs.read_bytes()

    assert say("survey", record(tmp_path / "a.cs16"), "-o", tmp_path / "out")[0] == 2
    assert "not a survey's" in capsys.readouterr().err
    assert (os.listdir(tmp_path / "out"), theirs.read_bytes()) == ([name], before)


def test_two_surveys_do_not_share_a_folder(tmp_path, capsys):
    with open_ledger(tmp_path / "out"):
        assert say("survey", record(tmp_path / "a.cs16"), "-o", tmp_path / "out")[0] == 2
    assert "Another survey" in capsys.readouterr().err


@pytest.mark.parametrize(("module", "limit", "cure"), [(task, "MAX_EVENTS", "--pfa"), (bins, "MAX_BINS", "--bin")])
def test_a_recording_beyond_a_limit_fails_with_the_cure(tmp_path, monkeypatch, module, limit, cure):
    monkeypatch.setattr(module, limit, 1)
    path, job = record(tmp_path / "a.cs16"), task.Job.of(Settings.parse(SETTINGS), Span(4096))
    assert cure in task.survey_recording(path, path.stat().st_size, job).reason


def test_a_worker_that_joins_with_other_files_or_another_version_says_so(tmp_path, monkeypatch):
    path, job = record(tmp_path / "a.cs16"), task.Job.of(Settings.parse(SETTINGS), None)
    assert "same paths" in task.survey_recording(path, 1, job).reason
    monkeypatch.setattr(streamsense, "__version__", "0.0.1")
    assert "0.0.1" in task.survey_recording(path, path.stat().st_size, job).reason


def test_the_released_formats_are_still_written_and_read(tmp_path, here):
    (out := tmp_path / "out").mkdir()
    (out / "survey.sqlite").write_bytes((FORMATS / "survey-1.sqlite").read_bytes())
    with open_ledger(out) as ledger:
        write_report(ledger, out)
    for table in tables.COLUMNS:
        assert rows(out, table) == pq.read_table(FORMATS / f"survey-{table}-1.parquet").to_pylist()

    summary = json.loads(say("survey", record(tmp_path / "a.cs16"), *OPTIONS, "-o", out, "--json")[1])

    assert summary.keys() >= json.loads((FORMATS / "survey-summary-1.json").read_text()).keys()
    for table in tables.COLUMNS:
        kept, written = pq.read_schema(FORMATS / f"survey-{table}-1.parquet"), pq.read_schema(out / f"{table}.parquet")
        assert written.equals(kept, check_metadata=True)
