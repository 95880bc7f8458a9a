"""The tiles and the last minute's charts, as a browser shows them."""

import itertools
import re
import time

import pytest

from browser import dashboard, sender, until
from processes import PATIENCE
from wire import EXAMPLES, frame

SETTINGS = EXAMPLES["status"]["settings"]
COUNTERS = EXAMPLES["status"]["counters"]

# Gives the names of the colours along the waterfall, at a share of its height from the top, with repeats left out.
COLOURS_ALONG = """(share) => {
  const canvas = document.querySelector(".waterfall");
  const style = getComputedStyle(canvas);
  const probe = new OffscreenCanvas(1, 1).getContext("2d");
  const names = new Map();
  for (const name of ["idle", "occupied", "burst", "card", "on-idle"]) {
    probe.fillStyle = style.getPropertyValue(`--${name}`);
    probe.fillRect(0, 0, 1, 1);
    names.set(probe.getImageData(0, 0, 1, 1).data.join(), name);
  }
  const { data } = canvas.getContext("2d").getImageData(0, Math.floor(share * canvas.height), canvas.width, 1);
  const found = [];
  for (let at = 0; at < data.length; at += 4) {
    const name = names.get(data.slice(at, at + 4).join()) ?? "unknown";
    if (name !== found.at(-1)) found.push(name);
  }
  return found;
}"""

# Gives the texts of those elements that are shown, and whose text is not wholly inside them and the window.
CUT_OFF = """(nodes) => nodes.filter((node) => {
  const range = document.createRange();
  range.selectNodeContents(node);
  const text = range.getBoundingClientRect();
  const box = node.getBoundingClientRect();
  const sticksOut = text.left < box.left - 1 || text.right > box.right + 1 || text.bottom > box.bottom + 2;
  return text.width > 0 && (sticksOut || text.right > innerWidth);
}).map((node) => node.textContent)"""

TEXT_BOXES = """(nodes) => nodes.map((node) => {
  const range = document.createRange();
  range.selectNodeContents(node);
  return range.getBoundingClientRect().toJSON();
}).filter((box) => box.width > 0)"""


def status(settings=None, counters=None, **changes):
    return "status", {"settings": SETTINGS | (settings or {}), "counters": COUNTERS | (counters or {})} | changes


def state(channel, **changes):
    """A function that makes the channel's next state. A change may be a function too."""
    numbers = itertools.count()
    usual = {"channel": channel, "frequency": 433e6 + 1e6 * channel, "label": None, "labels": []}

    def make():
        fields = {name: value() if callable(value) else value for name, value in changes.items()}
        return frame("state", seq=next(numbers), sent=time.time(), **usual | fields)

    return make


def counts(channels, occupied=0, idle=3, measured=0.1, peak=0.5, **changes):
    """A function that makes the next counts, which are the same for each of these channels."""
    each = {"occupied": occupied, "idle": idle, "unknown": 0, "measured": measured, "peaks": peak, "thresholds": 32.9}
    lists = {name: [value] * len(channels) for name, value in each.items()}

    def make():
        sent = time.time() + PATIENCE  # so that a busy machine cannot make them too old to count
        return frame("counts", since=sent - 0.1, sent=sent, channels=channels, **lists | changes)

    return make


def colours(page, share):
    return page.evaluate(COLOURS_ALONG, share)


def overlaps(page, selector):
    """The pairs of these elements whose texts overlap."""
    boxes = page.eval_on_selector_all(selector, TEXT_BOXES)
    assert len(boxes) > 1
    return [
        (one, other)
        for one, other in itertools.combinations(boxes, 2)
        if min(one["right"], other["right"]) > max(one["left"], other["left"])
        and min(one["bottom"], other["bottom"]) > max(one["top"], other["top"])
    ]


def test_a_scan_says_so_shows_its_visits_and_tells_settling_from_loss(page, stage):
    scan = {"scan": [433e6, 434e6, 435e6, 436e6], "dwell": 4.0, "hold": 2.048, "wall_hold": 16.04}
    scanning = status(scan, {"lost": 8007, "settling": 8000})
    states = [
        state(0, observed=lambda: time.time() - 600.5),
        state(1, observed=time.time),
        state(2, observed=time.time),
        state(3, observed=None, frequency=436e6, verdict="unknown", reason="starting"),
    ]
    stage.sensor.repeat(scanning, *states, counts([1]))
    above_the_middle = [(row + 0.25) / 4 for row in range(4)]
    page.wait_for_selector(".tile:nth-child(4)")
    until(lambda: "idle" in colours(page, above_the_middle[1]))
    stage.sensor.repeat(scanning, *states, counts([2]))

    def newest_two(row):
        """A busy machine may put a spell of unknown anywhere."""
        known = (name for name in colours(page, above_the_middle[row]) if name != "unknown")
        return [name for name, _ in itertools.groupby(known)][-2:]

    until(lambda: newest_two(1) == ["idle", "card"])
    until(lambda: newest_two(2) == ["card", "idle"])
    assert "idle" not in colours(page, above_the_middle[0])  # it is idle, but was not visited in this minute
    assert "on-idle" in colours(page, 0.5 / 4)
    seen = ["seen 10 min ago", "seen just now", "seen just now", "not seen yet"]
    until(lambda: page.locator(".tile .seen").all_text_contents() == seen)
    assert page.text_content(".scanning").startswith("Scanning 4 bands in turn, for 4 s each.")
    assert re.search("The hold is 2.05 s.* 16 s in this scan", page.text_content(".hold"))
    assert page.text_content("dt:text-is('Lost snapshots') + dd") == "7"
    assert page.text_content("dt:has-text('retuning') + dd") == "8,000"


def test_the_chart_draws_the_tiles_states_and_false_alarms_only_as_marks(page, stage):
    # Channel 10 is idle, though one of its three windows in each message is a false alarm. Channel 20 is in its hold.
    states = [state(channel, verdict="occupied" if channel == 20 else "idle") for channel in range(64)]
    quiet = counts([channel for channel in range(64) if channel != 10])
    stage.sensor.repeat(status({"hold": 16.384, "wall_hold": 16.384}), *states, quiet, counts([10], 1, 2, peak=1.1))
    middle = [(row + 0.5) / 64 for row in range(64)]
    page.set_viewport_size({"width": 1280, "height": 800})
    page.wait_for_selector(".tile[data-verdict=idle]:nth-child(64)")

    until(lambda: {"idle", "burst"} <= set(colours(page, middle[10])))
    until(lambda: "occupied" in colours(page, middle[20]))
    assert "occupied" not in colours(page, middle[10])
    assert "idle" not in colours(page, middle[20])
    assert page.text_content(".hold").startswith("The hold is 16.4 s: a channel turns idle only once")
    assert "one window in 1,000" in page.text_content(".marks")
    assert not page.is_visible(".scanning")
    assert page.inner_text(".tile:nth-child(64) .number") == "ch 63"

    page.set_viewport_size({"width": 320, "height": 640})
    assert overlaps(page, ".minute .plot li") == []
    assert page.eval_on_selector_all(".minute .plot li, .tile > *", CUT_OFF) == []
    assert page.evaluate("document.documentElement.scrollWidth") == 320


def test_a_duty_says_what_it_covers_after_a_restart_of_either_side(page):
    def send_once(message, shown):
        page.wait_for_selector(".tile[data-verdict=idle]")
        sensor.send(message())
        page.wait_for_selector(f".tile .duty:text-is('{shown}')")

    with sender() as sensor:
        sensor.repeat(status(), state(0))
        with dashboard(sensor.endpoint) as (_, port):
            page.goto(f"http://127.0.0.1:{port}/")
            send_once(counts([0], occupied=10, idle=90, measured=40), "duty 10% of 40 s sensed")
        page.wait_for_selector(".tile[data-verdict=unknown]")
        with dashboard(sensor.endpoint, port=port):
            send_once(counts([0], occupied=9, idle=1, measured=2), "duty 90% of 2 s sensed")
            sensor.repeat(status(run="next"), state(0, run="next", label="restarted"))
            page.wait_for_selector(".tile:has-text('restarted')")
            send_once(counts([0], idle=5, measured=1, run="next"), "duty 60% of 3 s sensed")
            assert page.text_content(".reading").endswith("duty 60% of 3 s sensed")


@pytest.fixture
def telemetry(page, stage):
    """A page with two channels, whose labels begin alike. The source has no rate."""
    labelled = [state(4, label="Telemetry uplink"), state(7, label="Telemetry downlink")]
    stage.sensor.repeat(status(), *labelled, counts([4, 7], measured=None, peak=1e5))
    page.wait_for_selector(".tile[data-verdict=idle]:nth-child(2) .duty:has-text('windows sensed')")
    return page


def test_labels_and_axes_are_readable_on_a_phone(telemetry):
    telemetry.wait_for_selector(".multiples li:has-text('10,000')")
    for width in 390, 320:
        telemetry.set_viewport_size({"width": width, "height": 740})
        assert telemetry.locator(".row-names li").all_inner_texts() == ["Telemetry uplink", "Telemetry downlink"]
        assert telemetry.locator(".tile .number").all_inner_texts() == ["ch 4", "ch 7"]
        assert telemetry.inner_text(".tile:nth-child(2) .name") == "440 MHz · Telemetry downlink"
        assert telemetry.eval_on_selector_all(".minute .plot li, .tile > *", CUT_OFF) == []
        assert overlaps(telemetry, ".minute .plot li") == []


def test_focus_is_not_selection_and_a_reload_remembers_the_choice(telemetry):
    def looks():
        """For each tile, whether it has a ring, and whether it has a bar."""
        script = """(tiles) => tiles.map((tile) => [
          getComputedStyle(tile).outlineStyle !== "none", getComputedStyle(tile, "::before").content !== "none"])"""
        return telemetry.eval_on_selector_all(".tile", script)

    telemetry.focus(".tile")
    telemetry.keyboard.press("Tab")
    assert looks() == [[False, True], [True, False]]
    telemetry.keyboard.press("Enter")
    assert looks() == [[False, False], [True, True]]

    telemetry.reload()
    telemetry.wait_for_selector(".tile:nth-child(2)")
    assert looks() == [[False, False], [False, True]]
    assert "Telemetry downlink" in telemetry.text_content(".reading")
