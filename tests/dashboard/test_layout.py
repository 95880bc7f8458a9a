"""The whole page, with long names and faults, can be read on a phone and on a desktop, by day and by night."""

import re

from browser import until

SENSOR = "a-sensor-with-a-long-name.on.the.roof.example.org"
LABELS = ["Telemetry uplink", "Telemetry downlink"]
LEAST_CONTRAST = 4.5  # WCAG's ratio for ordinary text

# Each piece of text is measured as it is laid out. What is scrolled out of a box that scrolls does not count.
FIND_FLAWS = """(leastContrast) => {
  const channels = (colour) => colour.match(/[\\d.]+/g).map(Number);
  const linear = (value) => (value <= 10.3 ? value / 3294.6 : ((value / 255 + 0.055) / 1.055) ** 2.4);
  const luminance = ([red, green, blue]) => 0.2126 * linear(red) + 0.7152 * linear(green) + 0.0722 * linear(blue);
  const lineage = (node) => (node ? [node, ...lineage(node.parentElement)] : []);
  const overlap = (one, other, start, end) => Math.min(one[end], other[end]) - Math.max(one[start], other[start]);

  const flaws = [];
  const placed = [];
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const node = walker.currentNode;
    const text = node.data.trim();
    if (!text || !node.parentElement.checkVisibility()) continue;
    const around = lineage(node.parentElement);
    const styles = around.map((element) => getComputedStyle(element));

    const ground = styles.map((style) => channels(style.backgroundColor)).find((colour) => colour[3] !== 0);
    const [darker, lighter] = [luminance(ground), luminance(channels(styles[0].color))].sort((a, b) => a - b);
    if ((lighter + 0.05) / (darker + 0.05) < leastContrast) flaws.push(`faint: ${text}`);

    const range = document.createRange();
    range.selectNodeContents(node);
    const frames = around.filter((_, index) => styles[index].overflowX !== "visible");
    const scrolls = styles.some((style) => style.overflowY === "auto");
    for (const box of range.getClientRects()) {
      const edges = [innerWidth, ...frames.map((frame) => frame.getBoundingClientRect().right)];
      if (box.left < 0 || box.right > Math.min(...edges) + 1) flaws.push(`cut: ${text}`);
      if (scrolls) continue;
      for (const other of placed) {
        const isAcross = overlap(box, other.box, "left", "right") > 1;
        const isDown = overlap(box, other.box, "top", "bottom") > Math.min(box.height, other.box.height) / 3;
        if (isAcross && isDown) flaws.push(`overlap: ${text} and ${other.text}`);
      }
      placed.push({ box, text });
    }
  }
  if (document.documentElement.scrollWidth > innerWidth) flaws.push("the page scrolls sideways");
  return flaws;
}"""


def test_no_text_is_cut_overlapped_or_faint_and_every_time_has_its_zone(page, stage):
    faults = [
        {"reason": "stalled", "antenna": None, "channels": [2], "text": f"zmq://{'x' * 70}:5555 has --stall-timeout."},
        {"reason": "excluded", "antenna": 1, "channels": [], "text": "Run `streamsense doctor` on it."},
    ]
    status = {"faults": faults, "health": {"0": "healthy", "1": "excluded"}, "guards": ["pulse", "level", "coherence"]}
    states = [
        {"channel": 0, "label": LABELS[0]},
        {"channel": 1, "label": LABELS[1], "verdict": "occupied", "frequency": 436.5e6},
        {"channel": 2, "label": None, "verdict": "unknown", "reason": "stalled", "frequency": 439.1e6},
    ]
    named = {"sensor": SENSOR}
    stage.sensor.repeat(("status", status | named), *[("state", state | named) for state in states])
    page.wait_for_selector("#alarms [data-level=warning]")
    until(lambda: all(LABELS[1] in page.text_content(part) for part in ("#sensors", "#events")))

    for width in (320, 390, 1280):
        page.set_viewport_size({"width": width, "height": 740})
        for scheme in ("light", "dark"):
            page.emulate_media(color_scheme=scheme)
            assert page.evaluate(FIND_FLAWS, LEAST_CONTRAST) == [], (width, scheme)

    # An axis gives the zone once, at its last tick.
    prose = page.evaluate("""() => {
      const copy = document.querySelector("main").cloneNode(true);
      copy.querySelectorAll(".axis span:not(:last-child)").forEach((tick) => tick.remove());
      return copy.textContent;
    }""")
    zones = re.findall(r"\d\d:\d\d:\d\d(\sUTC\+1)?", prose)
    assert zones
    assert all(zones)
