import itertools
import json
import time

from playwright.sync_api import expect

from browser import dashboard, get, until
from processes import PATIENCE
from streamsense.dashboard.spectra import LINGER, Spectra
from streamsense.settings import MAX_SCAN
from streamsense.stream.expiry import Now
from streamsense.stream.subscriber import subscribe
from wire import frame, plain_sensor

MINUS = "\N{MINUS SIGN}"
LABEL = "<img src=x onerror=alert(1)>"
STATUS = ("status", {"on_request": ["spectrum"]})
WAIT = {"timeout": PATIENCE * 1000}

# Of 64 bins, number 16 holds a transmitter, and number 48 one antenna's spur.
SCENE = {
    "level": [-60.0] * 16 + [-31.5] + [-60.0] * 31 + [-32.0] + [-60.0] * 15,
    "coherence": [0.03] * 16 + [0.97] + [0.03] * 47,
    "channels": [{"channel": 6, "low": -0.5, "high": 0}],
    "ranges": [{"label": LABEL, "low": -0.3, "high": -0.2}],
}

# The bins whose middle pixel has the pale yellow of a waterfall's highest values, in each different line.
BRIGHT_BINS = """canvas => {
  const { data, width, height } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const found = new Set();
  for (let y = 0; y < height; y++) {
    const bins = [...Array(64).keys()].filter((bin) => {
      const [red, green, blue] = data.subarray(4 * (y * width + 50 + Math.floor((bin / 64) * (width - 50))));
      return red > 200 && green > 200 && blue < green - 20;
    });
    if (bins.length) found.add(bins.join());
  }
  return [...found];
}"""

# How much of the time from a sensor's spectrum to its next the waterfall fills, at the most.
FILLED = """async (sensor) => {
  const rows = (await import("./spectra.js")).bandsOf(sensor)[0]?.rows ?? [];
  return Math.max(0, ...rows.slice(1).map((next, place) => rows[place].lasts / (next.made[0] - rows[place].made[0])));
}"""


def spectra(**changes):
    """A message for a sender to repeat, numbered as a topic of its own."""
    numbers = itertools.count()
    return lambda: frame("spectrum", **SCENE | {"seq": next(numbers), "sent": time.time()} | changes)


def test_the_dashboard_subscribes_only_while_a_page_asks_and_gives_each_spectrum_once():
    now = Now.read()
    with plain_sensor() as (sensor, endpoint):
        kept = Spectra(lambda: subscribe(endpoint, "spectrum"))
        kept.read(now)
        boot = kept.answer(None, 0, now)["boot"]
        assert sensor.recv() == b"\x01spectrum/"
        for band in range(MAX_SCAN + 1):
            sensor.send(frame("spectrum", frequency=band, sent=now.wall - 2))
        until(lambda: kept.read(now) or kept.answer(boot, 0, now)["serial"] > MAX_SCAN)

        (newest,) = kept.answer(boot, MAX_SCAN, now)["spectra"]
        assert (newest["spectrum"].frequency, newest["age"]) == (MAX_SCAN, 2)
        assert len(kept.answer("an earlier dashboard", MAX_SCAN, now)["spectra"]) == MAX_SCAN

        kept.read(now._replace(monotonic=now.monotonic + LINGER + 1))
        assert sensor.recv() == b"\x00spectrum/"


def test_a_dashboard_that_no_page_watches_asks_for_no_spectra():
    with plain_sensor() as (sensor, endpoint), dashboard(endpoint) as (_, port):
        assert get(port, "/spectra?serial=x").status == 400
        assert get(port, "/view").status == 200
        while sensor.poll(200):
            assert b"spectrum" not in sensor.recv()

        assert json.loads(get(port, "/spectra").text)["spectra"] == []
        until(lambda: sensor.recv() == b"\x01spectrum/")


def test_the_panel_draws_reads_out_and_says_when_it_is_old_or_has_nothing(page, stage):
    remark = page.locator(".spectrum .remark")
    readout = page.locator(".spectrum .readout")
    canvas = page.locator(".spectrum canvas")
    stage.sensor.repeat(("status", {"on_request": []}))
    expect(remark).to_contain_text("This sensor sends no spectrum", **WAIT)
    stage.sensor.repeat(("status", {"sensors": ["mast"]}))
    expect(remark).to_contain_text("A fusing sensor has no spectrum", **WAIT)
    stage.sensor.repeat(STATUS)
    expect(remark).to_contain_text("No spectrum yet", **WAIT)

    stage.sensor.repeat(STATUS, spectra())
    expect(readout).to_have_text(
        f"Strongest: 433.32 MHz · {MINUS}31.5 dBFS · coherence 0.97 · channel 6 · {LABEL}", **WAIT
    )
    canvas.scroll_into_view_if_needed()
    until(lambda: canvas.evaluate(BRIGHT_BINS) == ["16,48", "16"])
    assert page.locator(".spectrum img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    width = canvas.bounding_box()["width"]
    canvas.hover(position={"x": 50 + 0.75 * (width - 50), "y": 80})
    expect(readout).to_have_text(f"434.52 MHz · {MINUS}32.0 dBFS · coherence 0.03 · not sensed", **WAIT)
    canvas.press("ArrowLeft")
    expect(readout).to_contain_text(f"434.48 MHz · {MINUS}60.0 dBFS", **WAIT)

    stage.sensor.repeat(STATUS)
    expect(remark).to_contain_text("What is shown is old", **WAIT)
    canvas.press("ArrowDown")
    expect(readout).to_have_text("Not measured 1 s ago", **WAIT)

    lone = {"antennas": [2], "one_bit": True, "coherence": None, "coherence_limit": None}
    stage.sensor.repeat(STATUS, spectra(frequency=None, rate=None, **lone))
    expect(page.locator(".spectrum .method")).to_have_text(
        "Antenna 2 · one-bit samples have no true level · coherence needs two usable antennas", **WAIT
    )


def test_a_scans_bands_have_their_ages_and_a_closed_panel_asks_for_nothing(page, stage):
    seen = time.time() - 3 * 3600
    stage.sensor.repeat(STATUS, spectra(frequency=868e6, scanning=True, sent=seen), spectra(scanning=True))
    bands = page.locator(".spectrum .bands button")
    expect(bands).to_contain_text(["433.92 MHz · now", "868 MHz · 3 h ago"], **WAIT)

    bands.last.click()
    expect(page.locator(".spectrum .readout")).to_contain_text("3 h ago · 867.40 MHz", **WAIT)

    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.locator(".spectrum summary").click()
    until(lambda: page.evaluate("true") and len(asked) > 5 and not any("/spectra" in url for url in asked[-5:]))


def test_each_sensor_has_a_panel_of_its_own_and_a_gap_leaves_time_unfilled(page, stage):
    mast = {"sensor": "mast", "frequency": 868e6, "gap": "lost_samples"}
    stage.sensor.repeat(STATUS, ("status", STATUS[1] | {"sensor": "mast"}), spectra(), spectra(**mast))

    expect(page.locator(".spectrum .readout")).to_contain_text(["867.40 MHz", "433.32 MHz"], **WAIT)
    until(lambda: (page.evaluate(FILLED, "roof"), page.evaluate(FILLED, "mast")) == (1, 0.5))
