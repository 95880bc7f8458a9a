"""The history on the page, in a real browser."""

import csv
import re
import time

from browser import dashboard, sender, until
from histories import band, bench, scan

LABEL = "=1+1<img src=x onerror=alert(1)>"
STRIP = """(canvas) => {
  const names = { "201,61,12,255": "occupied", "213,240,234,255": "idle", "0,0,0,0": "unknown" };
  const pixel = (x) => canvas.getContext("2d").getImageData(x, 16, 1, 1).data;
  const kind = (x) => names[pixel(x).join()] ?? (pixel(x)[3] < 255 ? "silent" : "unrecorded");
  return Array.from({ length: canvas.width }, (_, x) => kind(x)).filter((each, x, all) => each !== all[x - 1]);
}"""
IDLE_BINS = """(canvas) => [...Array(canvas.width).keys()].filter(
  (x) => canvas.getContext("2d").getImageData(x, 16, 1, 1).data.join() === "213,240,234,255")"""


def rows(page):
    """The text of each event, oldest first, without its time."""
    return [text.partition("UTC+1")[2] for text in reversed(page.locator("#events li").all_text_contents())]


def test_who_comes_back_sees_all_that_happened_and_a_sensors_death_in_one_row(page, tmp_path):
    path = tmp_path / "history"
    mast = {"sensor": "mast", "label": LABEL}
    with bench(path, wall=time.time() - 1200) as made:
        made.hold(2, *band(64), mast | {"verdict": "occupied"})
        made.hold(88, mast | {"verdict": "occupied"})
        made.hold(90, mast)
        made.wait(91, step=1)
        for _ in range(60):
            made.hold(1, mast | {"verdict": "occupied"})
            made.hold(1, mast)

    with sender() as sensor, dashboard(sensor.endpoint, "--history", path) as (_, port):
        page.goto(f"http://127.0.0.1:{port}/")
        page.wait_for_selector("#events li")
        cut = r"251 changes in the last hour\. The newest 9\d are listed, back to .* UTC\+1\."
        assert re.match(cut, page.text_content("#events-cover"))
        page.click("#events-older")
        page.wait_for_selector("#events-cover:text-is('251 changes in the last hour.')")
        where = f"mast · Channel 0 · 433.92 MHz · {LABEL}"
        assert rows(page)[:5] == [
            "gapThe history begins. Nobody was listening before.",
            "idleroof · all 64 channels · when first heard",
            f"occupied{where} · when first heard",
            "unknownroof · all 64 channels · no fresh state",
            f"idle{where}",
        ]

        row = page.locator("#history .rows li").first
        summary = row.locator("span").text_content()
        assert summary.startswith("Occupied 50% of 5 min 1 s known · sensor silent 1 min 30 s")
        kinds = row.locator("canvas").evaluate(STRIP)
        assert [kind for kind in kinds if kind != "unknown"][:4] == ["unrecorded", "occupied", "idle", "silent"]
        assert page.locator("#history .rows li").count() == 65
        assert page.locator("#history img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 360

        row.locator("button").press("Enter")
        page.wait_for_selector("#events-cover:has-text('123 changes of mast')")
        page.click("#history button:text-is('Minute')")
        page.wait_for_selector("#history .nothing")
        page.click("#history button:text-is('Month')")
        page.wait_for_selector("#history[data-span=month]")
        page.reload()
        page.wait_for_selector("#history button[aria-pressed=true]:text-is('Month')")
        with page.expect_download() as download:
            page.click("#history a:text-is('bins')")
        with open(download.value.path(), newline="") as file:
            bins = [each for each in csv.DictReader(file) if each["sensor"] == "mast"]
    assert {each["label"] for each in bins} == {f"'{LABEL}"}
    assert round(sum(float(each["occupied"]) for each in bins), 3) == 150


def test_a_scan_s_history_shows_its_visits(page, tmp_path):
    path = tmp_path / "history"
    with bench(path, wall=time.time() - 600) as made:
        scan(made, bands=2, dwell=60, seconds=120)

    with sender() as sensor, dashboard(sensor.endpoint, "--history", path) as (_, port):
        page.goto(f"http://127.0.0.1:{port}/")
        page.wait_for_selector("#history .legend .away")
        first, second = page.locator("#history .rows li").all()
        assert "of 2 min known · scan was here for 1 min of that" in first.text_content()
        # In the bins of the first band's visit the second is only remembered, and the other way round.
        earlier, later = (row.locator("canvas").evaluate(IDLE_BINS) for row in (first, second))
    assert 1 <= len(earlier) <= 3
    assert 1 <= len(later) <= 3
    assert min(earlier) < min(later)
    assert max(earlier) < max(later)


def test_a_restart_under_an_open_page_is_marked_and_the_events_stay_in_order(page, tmp_path):
    options = ("--history", tmp_path / "history")
    with sender() as sensor:
        # The verdict is older than any of the dashboards, which must not date its event back.
        sensor.repeat(("state", {"verdict": "occupied", "since": 0.0, "valid_for": 60}))
        with dashboard(sensor.endpoint, *options) as (_, port):
            page.goto(f"http://127.0.0.1:{port}/")
            page.wait_for_selector("#events [data-verdict=occupied]")
        page.wait_for_selector("#history .cautions li:has-text('does not answer. This history ends at')")

        with dashboard(sensor.endpoint, *options, port=port):
            until(lambda: page.locator("#events [data-verdict=occupied]").count() == 2)
            begins, before, outage, after = (row for row in rows(page) if "held up" not in row)
            assert begins.startswith("gapThe history begins")
            assert before == after == "occupiedroof · Channel 0 · 433.92 MHz · ISM · when first heard"
            assert re.fullmatch(
                r"gapNobody was listening for .*, from .* UTC\+1: the dashboard was not running\.", outage
            )
            assert page.locator("#history .cautions li").count() == 0

            (tmp_path / "history").rename(tmp_path / "moved")
            page.wait_for_selector("#history .cautions li:has-text('is in the history yet. history was moved')")

        with dashboard(sensor.endpoint, port=port):
            page.wait_for_selector("#events li:has-text('no --history file, so nothing is known of the time before')")
            assert "kept in memory" in page.text_content("#history .covers")
