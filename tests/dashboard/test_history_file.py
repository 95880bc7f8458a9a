"""The history's file: its format, the files that are refused, and dashboards that are killed or run out of disk."""

import contextlib
import csv
import io
import json
import resource
import shutil
import signal
import sqlite3
import threading
from pathlib import Path

import pytest

from browser import dashboard, get, port_of, sender, until
from histories import START, band, bench, scan
from processes import PATIENCE, assert_refused, environment, free_endpoint, run, started
from streamsense.dashboard.history import database as databases
from streamsense.dashboard.history import keeper as keepers
from streamsense.dashboard.history.database import open_history
from streamsense.dashboard.history.overview import overview
from streamsense.dashboard.history.records import SPANS
from streamsense.errors import InputError

FORMATS = Path(__file__).parents[1] / "formats"
KEPT = FORMATS / "history-2.sqlite"


def write_as_kept(path):
    """How the kept file was made: two sensors, a silence, an outage, a step of the clock and a scan.

    That of version 1 lacks the scan.
    """
    with bench(path) as made:
        made.hold(4, *band(2), {"sensor": "mast", "origin": "sim", "frequency": None, "label": None})
        made.hold(2, *band(2, "occupied"))
    with bench(path, START + 20) as made:
        made.hold(3, *band(2, "unknown", reason="pulse"))
        made.jump(10, 0)
        made.hold(1, *band(2))
        scan(made, bands=2, dwell=1, seconds=2)


def contents(path):
    with contextlib.closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as database:
        marks = [database.execute(f"PRAGMA {name}").fetchone() for name in ("application_id", "user_version")]
        return marks, list(database.iterdump())


def ask(port, query=""):
    return json.loads(get(port, f"/history?{query}").text)


def seconds(port, verdict):
    return sum(channel["totals"][verdict] for channel in ask(port)["channels"])


def stored_seconds(path, verdict):
    """What another program reads in the file. Unlike a question to the dashboard, this hastens no write."""
    with contextlib.closing(sqlite3.connect(path, timeout=PATIENCE)) as database:
        try:
            return database.execute(f"SELECT total({verdict}) FROM bins WHERE width = 30000").fetchone()[0] / 1000
        except sqlite3.OperationalError:  # it has no tables yet
            return 0


def test_the_kept_file_is_still_written(tmp_path):
    write_as_kept(tmp_path / "new")
    assert contents(tmp_path / "new") == contents(KEPT)


@pytest.mark.parametrize(("version", "scanned"), [(1, 0), (2, 2)])
def test_the_kept_file_of_each_version_is_read_and_added_to(tmp_path, version, scanned):
    path = shutil.copyfile(FORMATS / f"history-{version}.sqlite", tmp_path / "copy")
    with bench(path, START + 50) as made:
        made.hold(2, *band(1))
        seen = overview(made.written(), SPANS["minute"], made.recorder.time)
    assert [(each["sensor"], each["frequency"], *each["totals"].values()) for each in seen["channels"]] == [
        ("mast", None, 0, 5, 1, 1, 0),
        ("roof", 868e6, 2, 7 + scanned, 3, 0, scanned / 2),
        ("roof", 868.025e6, 2, 5 + scanned, 3, 0, scanned / 2),
    ]
    assert contents(path)[0] == contents(KEPT)[0]


def altered(statement):
    def alter(path):
        with contextlib.closing(sqlite3.connect(path)) as database:
            database.execute(statement)

    return alter


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.write_text("rate = 5\n"), "not a streamsense history"),
        (lambda path: shutil.copyfile(FORMATS / "survey-1.sqlite", path), "not a streamsense history"),
        (altered("PRAGMA user_version = 3"), "version 3.*Upgrade"),
        (altered("PRAGMA user_version = 0"), "damaged"),
        (altered("DROP TABLE gaps"), "damaged"),
        (lambda path: path.write_bytes(KEPT.read_bytes()[:40]), "damaged"),
        (lambda path: path.write_bytes(KEPT.read_bytes()[:10_000]), "damaged"),
        (lambda path: path.write_bytes(KEPT.read_bytes()[:-8192] + b"\xa5" * 8192), "damaged"),
        (lambda path: path.chmod(0o444), "read-only"),
    ],
)
def test_a_file_that_is_not_fit_is_refused_and_left_as_it_is(tmp_path, spoil, words):
    path = shutil.copyfile(KEPT, tmp_path / "history")
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=words), open_history(path):
        pass
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("name", "words"), [(".", "not a regular file"), ("missing/history", "its folder")])
def test_a_path_that_can_hold_no_history_is_refused(tmp_path, name, words):
    with pytest.raises(InputError, match=words), open_history(tmp_path / name):
        pass


def test_a_killed_dashboard_leaves_its_history_and_its_lock_to_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(databases, "_LOCK_PATIENCE", 0)
    path = tmp_path / "history"
    with sender() as sensor:
        sensor.repeat(("state", {"verdict": "occupied", "valid_for": 60}))
        with dashboard(sensor.endpoint, "--history", path) as (process, _):
            until(lambda: stored_seconds(path, "occupied") > 0)
            with pytest.raises(InputError, match="in use by another dashboard"), open_history(path):
                pass
            written = stored_seconds(path, "occupied")
            process.kill()

        sensor.repeat(("state", {"valid_for": 60}))
        with dashboard(sensor.endpoint, "--history", path) as (_, port):
            until(lambda: seconds(port, "idle") > 0)
            assert len(ask(port)["channels"]) == 1
            assert seconds(port, "occupied") >= written
            export = get(port, "/history/events.csv?span=day")
            for query in ("span=year", "skip=-1", "events=1e9", f"channel={10**30}"):
                assert get(port, f"/history?{query}").status == 400

    assert export.headers["Content-Type"] == "text/csv; charset=utf-8"
    rows = csv.DictReader(io.StringIO(export.text))
    story = [row["verdict"] or row["reason"] for row in rows if row["kind"] == "first" or row["reason"] == "down"]
    assert story == ["down", "occupied", "down", "idle"]


def test_a_full_disk_is_said_stops_nothing_and_loses_nothing_once_there_is_room(tmp_path):
    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))

    path = shutil.copyfile(KEPT, tmp_path / "history")
    full = {"preexec_fn": fill_disk, "env": environment(PYTHONDONTWRITEBYTECODE="1")}
    with sender() as sensor, started("dashboard", sensor.endpoint, "--history", path, "--http", 0, **full) as process:
        port = port_of(process)
        for verdict in ("occupied", "idle"):
            sensor.repeat(("state", {"sensor": "yard", "verdict": verdict}))
            until(lambda: f'"verdict":"{verdict}"' in get(port, "/view").text)  # noqa: B023
        assert "Make room" in ask(port)["trouble"]
        assert path.read_bytes() == KEPT.read_bytes()

        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY, resource.RLIM_INFINITY))
        until(lambda: ask(port)["trouble"] is None)
        verdicts = {row["verdict"] for row in ask(port)["events"]["rows"] if row.get("sensor") == "yard"}
        assert verdicts >= {"occupied", "idle"}


def test_damage_under_a_running_dashboard_is_said_and_not_added_to(tmp_path):
    path = shutil.copyfile(KEPT, tmp_path / "history")
    with dashboard(free_endpoint(), "--history", path) as (_, port):
        assert ask(port)["trouble"] is None
        with contextlib.closing(sqlite3.connect(path, timeout=PATIENCE)) as other, path.open("r+b", 0) as file:
            other.execute("BEGIN EXCLUSIVE")
            damaged = b"\xa5" * path.stat().st_size
            file.write(damaged)
        until(lambda: "is damaged" in get(port, "/history").text)
        assert get(port, "/history/bins.csv").status == 503
        assert get(port, "/view").status == 200
        assert path.read_bytes() == damaged


def test_a_disk_that_hangs_holds_nobody_up_and_what_cannot_wait_becomes_a_gap(tmp_path, monkeypatch):
    monkeypatch.setattr(keepers, "MAX_WAITING", 30)
    is_hanging = threading.Event()
    is_mended = threading.Event()
    write = keepers.Store.write

    def hang(store, entries):
        is_hanging.set()
        is_mended.wait(PATIENCE)
        write(store, entries)

    with bench() as made:
        made.hold(100, {})
        first, *later = made.entries
    monkeypatch.setattr(keepers.Store, "write", hang)
    with keepers.keeping(tmp_path / "history") as keeper:
        keeper.add(first)
        assert is_hanging.wait(PATIENCE)
        for entry in later:
            keeper.add(entry)
        is_mended.set()
        until(lambda: stored_seconds(tmp_path / "history", "idle") > 2)

    with open_history(tmp_path / "history") as database:
        ((start, stop),) = database.execute("SELECT start, stop FROM gaps WHERE cause = 'unwritten'")
    assert start == first.stop
    assert stored_seconds(tmp_path / "history", "idle") == 100 - (stop - start) / 1000 < 20


def test_the_daemons_dashboard_keeps_the_file_that_its_settings_name(tmp_path):
    settings = tmp_path / "roof.toml"
    settings.write_text('source = "sim:rate=100k,snr=off"\nhistory = "roof.sqlite"\n')
    path = tmp_path / "roof.sqlite"
    assert_refused(run("run", "--config", settings), "--dashboard")
    with started("run", "--config", settings, "--dashboard", "--http", 0, "--publish", free_endpoint()) as daemon:
        port = port_of(daemon)
        until(lambda: ask(port)["channels"])
        daemon.send_signal(signal.SIGTERM)
        assert daemon.wait(PATIENCE) == 0
    assert stored_seconds(path, "idle + unknown + occupied") > 0

    path.write_bytes(path.read_bytes()[:10_000])
    assert_refused(
        run("run", "--config", settings, "--dashboard", "--http", 0, "--publish", free_endpoint()), "damaged"
    )
