"""What the history records, on a clock that the tests turn."""

import collections
import csv
import io
import random
from datetime import datetime

import pytest

from histories import START, band, bench, scan
from streamsense.dashboard.history import overview as overviews
from streamsense.dashboard.history.event_list import event_list
from streamsense.dashboard.history.export import bins_csv, events_csv
from streamsense.dashboard.history.records import SPANS

YEAR = 365 * 86400


def overview(made, span="hour", skip=0):
    return overviews.overview(made.written(), SPANS[span], made.recorder.time, skip)


def totals(made, span="hour"):
    return [channel["totals"] for channel in overview(made, span)["channels"]]


def times(occupied=0, idle=0, unknown=0, silent=0):
    return {"occupied": occupied, "idle": idle, "unknown": unknown, "silent": silent, "between_visits": 0}


def events(made, span="hour", limit=100, channel=None):
    now = made.recorder.time
    return event_list(made.written(), SPANS[span].start(now), now, limit, channel)


def story(made, **options):
    """The rows of events, oldest first, each as its gap's cause or as its sensor, verdict and number of channels."""
    rows = reversed(events(made, **options)["rows"])
    return [row.get("gap") or (row["sensor"], row["verdict"], row["count"]) for row in rows]


def table(pieces):
    return list(csv.DictReader(io.StringIO("".join(pieces))))


def test_every_span_holds_the_times_that_a_plain_count_of_milliseconds_gives():
    rng = random.Random(1)
    verdicts = []  # one for each millisecond
    with bench(wall=START + 5) as made:
        while len(verdicts) < 50_000:
            verdict = rng.choice(["occupied", "idle", "unknown"])
            made.say(verdict)
            length = rng.choice([rng.randint(1, 300), rng.randint(1, 3500)])
            verdicts += [verdict if age < 2000 else "silent" for age in range(length)]
            made.jump(length / 2000, length / 2000)  # so that states expire between reviews
            made.jump(length / 2000, length / 2000)

        for name, span in SPANS.items():
            seen = overview(made, name)
            (channel,) = seen["channels"]
            first = round(1000 * (START + 5 - seen["start"]))
            expected = collections.Counter(((first + at) // span.width, kind) for at, kind in enumerate(verdicts))
            for index, listened in enumerate(seen["listened"]):
                found = {kind: lengths[index] for kind, lengths in channel["bins"].items()}
                found["unknown"] -= found["silent"]
                assert found == {kind: expected[index, kind] for kind in found}
                assert listened == sum(found.values())
    assert "silent" in verdicts


def test_a_silent_sensor_is_told_from_a_dashboard_that_was_down_or_held_up(tmp_path):
    path = tmp_path / "history"
    with bench(path) as made:
        made.hold(10, {})
        made.wait(20)
    with bench(path, START + 100) as made:
        made.wait(5)
        made.hold(10, {"verdict": "occupied"})
        made.jump(60, 60)
        made.hold(1, {"verdict": "occupied"})

        assert totals(made) == [times(occupied=11, idle=11, unknown=19, silent=19)]
        assert sum(overview(made)["listened"]) == 46_000
        gaps = [(row["gap"], row["since"], row["time"]) for row in events(made)["rows"] if "gap" in row]
        assert gaps == [("held_up", START + 115, START + 175), ("down", START + 30, START + 100), ("down", None, START)]


def test_a_history_goes_with_the_frequency_and_not_with_the_number(tmp_path):
    path = tmp_path / "history"
    with bench(path) as made:
        made.hold(4, {"channel": 0, "frequency": 868e6, "verdict": "occupied"})
        made.hold(8, {"run": "2", "channel": 1, "frequency": 868e6}, {"run": "2", "channel": 0, "frequency": 433e6})
    with bench(path, START + 60) as made:
        made.hold(2, {"channel": 7, "frequency": 868e6, "label": "new"})
        made.hold(1, {"channel": 7, "frequency": 868e6, "bandwidth": 1e3})
        made.hold(3, {"channel": 7, "frequency": 868e6, "origin": "sim", "run": "3"})
        found = [
            (each["origin"], each["frequency"], each["bandwidth"], each["channel"], each["label"], each["totals"])
            for each in overview(made)["channels"]
        ]
    assert found == [
        ("live", 433e6, 2.4e6, 0, "ISM", times(idle=8)),
        ("live", 868e6, 1e3, 7, "ISM", times(idle=1)),
        ("live", 868e6, 2.4e6, 7, "new", times(occupied=4, idle=10)),
        ("sim", 868e6, 2.4e6, 7, "ISM", times(idle=3)),
    ]


@pytest.mark.parametrize("frequency", [868e6, None])
def test_channels_of_one_frequency_or_of_none_are_kept_apart(frequency):
    with bench() as made:
        part = {"channel": 10**9, "verdict": "unknown", "reason": "not_covered"}
        made.hold(3, {"frequency": frequency}, {"channel": 1, "frequency": frequency, "verdict": "occupied"}, part)
        assert totals(made) == [times(idle=3), times(occupied=3)]


def test_a_band_that_a_scan_has_yet_to_visit_leaves_no_row_behind():
    with bench() as made:
        made.hold(2, {"frequency": None, "verdict": "unknown", "reason": "starting"})
        made.hold(3, {})
        assert totals(made) == [times(idle=3)]


@pytest.mark.parametrize(("bands", "dwell"), [(4, 4), (2, 0.1), (5, 0.05)])
def test_the_time_that_a_scan_was_elsewhere_is_told_from_the_time_that_it_sensed(bands, dwell):
    with bench() as made:
        scan(made, bands, dwell, seconds=32)
        away = 32 * (1 - 1 / bands)
        assert totals(made) == [times(idle=32) | {"between_visits": pytest.approx(away, abs=0.1)}] * bands
        rows = table(bins_csv(made.written(), SPANS["day"].width, 0, made.recorder.time))
    assert [float(row["between_visits"]) for row in rows] == pytest.approx([away] * bands, abs=0.1)


def test_channels_that_are_first_heard_alike_are_not_called_all_of_their_sensor():
    with bench() as made:
        made.hold(1, *band(2), *band(4, "occupied")[2:])
        changes = [row for row in events(made)["rows"] if "gap" not in row]
    assert [(row["count"], row["among"]) for row in changes] == [(1, 4)] * 4


def test_the_death_of_a_whole_sensor_is_one_row_among_the_other_sensors_events():
    with bench() as made:
        for verdict in ("idle", "occupied"):
            made.hold(3, *band(64), {"sensor": "mast", "verdict": verdict})
        made.hold(3, {"sensor": "mast", "verdict": "occupied"})
        assert story(made, limit=5) == [
            "down",
            ("roof", "idle", 64),
            ("mast", "idle", 1),
            ("mast", "occupied", 1),
            ("roof", "unknown", 64),
        ]
        assert not events(made, limit=5)["more"]
        cut = events(made, limit=2)
        assert (cut["more"], cut["listed"], cut["total"]) == (True, 65, 130)
        assert story(made, channel=64) == ["down", ("roof", "idle", 1), ("roof", "unknown", 1)]


def test_a_shared_row_never_carries_an_event_past_a_later_one_of_its_channel():
    with bench() as made:
        made.hold(2, *band(2))
        first, second = band(2, "occupied")
        made.say(**first)
        made.say(**first | {"verdict": "idle"})
        made.say(**second)
        assert story(made)[2:] == [("roof", "occupied", 1), ("roof", "idle", 1), ("roof", "occupied", 1)]


def test_a_clock_that_is_years_wrong_for_a_while_stretches_nothing_and_erases_nothing():
    with bench() as made:
        made.hold(10, {"verdict": "occupied"})
        made.jump(5 * YEAR, 0)
        made.hold(3, {})
        assert totals(made, "month") == [times(idle=3)]
        made.jump(20 - 5 * YEAR, 0)
        made.hold(4, {})
        assert totals(made, "minute") == [times(occupied=10, idle=4)]
        assert [row for row in story(made) if isinstance(row, str)] == ["down", "clock"]


def test_after_a_step_back_events_keep_their_order_and_the_double_time_is_said():
    with bench() as made:
        made.hold(20, {})
        made.hold(5, {"verdict": "occupied"})
        assert not overview(made)["stepped_back"]
        made.jump(-15, 0)
        made.hold(30, {})
        assert story(made) == ["down", ("roof", "idle", 1), ("roof", "occupied", 1), "clock", ("roof", "idle", 1)]
        assert totals(made) == [times(occupied=5, idle=50)]
        assert overview(made)["stepped_back"]


def test_fine_bins_go_with_age_and_coarse_ones_keep_their_time():
    with bench() as made:
        made.hold(400, {})
        database = made.written()
        rows = table(bins_csv(database, SPANS["minute"].width, 0, made.recorder.time))
        assert len(rows) == SPANS["minute"].kept
        assert datetime.fromisoformat(rows[-1]["stop"]).timestamp() == START + 400
        assert totals(made, "day") == [times(idle=400)]
        assert overview(made, "minute")["cuts"] == {"bins": None, "gaps": None, "channels": None}


def test_a_storm_of_events_stays_within_the_size_and_costs_a_quiet_channel_nothing(tmp_path):
    path = tmp_path / "history"
    size = 200_000
    with bench(path, size=size) as made:
        made.hold(1, {"sensor": "mast", "verdict": "occupied"})
        for _ in range(20):
            for _ in range(100):
                made.say("unknown", reason="r" * 1000)
                made.say("occupied")
            made.hold(1, {"sensor": "mast"})
            made.written()
        assert path.stat().st_size <= size  # the events alone would take more
        assert story(made, channel=1) == ["down", ("mast", "occupied", 1), ("mast", "idle", 1)]
        assert events(made, channel=1)["cut"] is None
        assert events(made)["cut"]["channels"] == 1
        cut, *_ = table(events_csv(made.written(), 0, made.recorder.time))
        assert (cut["kind"], cut["sensor"], cut["reason"]) == ("cut", "roof", "events")
        assert totals(made) == [times(occupied=1, idle=20), times(occupied=20)]


def test_bins_that_outgrow_the_size_are_cut_and_the_cut_is_said(tmp_path):
    path = tmp_path / "history"
    size = 100_000
    with bench(path, size=size) as made:
        for _ in range(30):
            made.hold(8, *band(12))
            made.written()
        made.hold(1, *band(12))
        assert path.stat().st_size <= size
        assert totals(made, "month") == [times(idle=241)] * 12
        kept = table(bins_csv(made.written(), SPANS["minute"].width, 0, made.recorder.time))
        assert len(kept) < 12 * 241
        oldest = round(1000 * datetime.fromisoformat(kept[0]["start"]).timestamp())
        seen = overviews.overview(made.written(), SPANS["minute"], oldest + 10_000)
        assert seen["cuts"]["bins"] == oldest / 1000


def test_endless_retuning_drops_the_channels_that_are_longest_gone():
    with bench(size=200_000) as made:
        for step in range(100):
            made.hold(1, {"sensor": "mast"}, {"frequency": 1e6 + step})
            made.written()
        seen = overview(made)
        steady, *visited = seen["channels"]
        assert steady["totals"] == times(idle=100)
        assert [each["frequency"] for each in visited] == [1e6 + step for step in range(100)][-len(visited) :]
        assert seen["cuts"]["channels"] == START + 100 - len(visited)


def test_many_channels_come_a_page_at_a_time():
    with bench() as made:
        made.hold(1, *band(200))
        pages = [overview(made, "minute", skip)["channels"] for skip in (0, overviews.MAX_ROWS)]
    assert [channel["channel"] for page in pages for channel in page] == list(range(200))


def test_csv_has_every_row_once_with_zones_and_no_formula():
    label = '=HYPERLINK("x"),\r\n\x1b'
    with bench() as made:
        made.wait(1)
        for step in range(34):  # over one piece of each export
            made.hold(1, *band(64, ("idle", "occupied")[step % 2], label=label, sensor="-roof"))
        database = made.written()
        changes = table(events_csv(database, 0, made.recorder.time))
        bins = table(bins_csv(database, 1000, 0, made.recorder.time))
        coarse = table(bins_csv(database, 30_000, 0, made.recorder.time))

    assert [row["kind"] for row in changes] == ["gap"] + ["first"] * 64 + ["change"] * 33 * 64
    assert len({(row["start"], row["channel"]) for row in bins}) == len(bins) == 34 * 64
    assert changes[1]["time"] == "2026-12-25T00:00:01.000+00:00"
    for row in changes[1], bins[0]:
        assert (row["sensor"], row["label"]) == ("'-roof", "'" + r'=HYPERLINK("x"),\r\n\x1b')
    lengths = [float(coarse[0][name]) for name in ("occupied", "idle", "unknown", "unheard", "not_listening")]
    assert lengths == [14, 15, 0, 1, 0]
