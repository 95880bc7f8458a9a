"""The dashboard's history: a month of 64 channels from request to drawn, and the live states during an export.

The file is written by the real store, with every bin of every span and as many events as the size limit keeps. It is
then served by a real dashboard, beside a sensor of the same 64 channels, to Chromium.
"""

import argparse
import json
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from live import cpu_seconds
from measuring import machine, print_row
from streamsense.dashboard.history import records
from streamsense.dashboard.history.database import open_history
from streamsense.dashboard.history.records import SPANS, Band, Change, Entry, Name, Slot, Times
from streamsense.dashboard.history.store import Store
from streamsense.dashboard.history.trimming import FILE_SIZE

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from browser import chromium, get, staged, until
from histories import band

CHANNELS = 64
EVENTS = 390_000  # just under the limit of a file
DRAW = """async (span) => {
  const panel = document.getElementById("history");
  const start = performance.now();
  panel.querySelector(`button[value=${span}]`).click();
  while (panel.dataset.span !== span) await new Promise(requestAnimationFrame);
  await new Promise(requestAnimationFrame);
  await new Promise((painted) => setTimeout(painted));
  return performance.now() - start;
}"""
DOWNLOAD = "import sys, urllib.request; print(urllib.request.urlopen(sys.argv[1]).read().count(b'\\n'))"


def write_month(path: Path, events: int = EVENTS) -> None:
    """Write the last 30 days, in steps that shrink towards the present as the bins do."""
    rng = random.Random(0)
    now = round(time.time()) * records.SECOND
    names = {
        Band("roof", "live", state["frequency"], state["bandwidth"], 0): Name(state["channel"], "ISM")
        for state in band(CHANNELS)
    }
    bands = list(names)
    start = SPANS["month"].start(now)
    with open_history(path) as database:
        database.execute("PRAGMA synchronous = OFF")
        store = Store(database, FILE_SIZE)
        while start < now:
            spans = [SPANS[name] for name in ("minute", "hour", "day", "week")]
            width = next(span.width for span in spans if now - start <= span.width * span.kept)
            width = width - start % width
            slot = Slot(width)
            for number, each in enumerate(bands):
                occupied = round(width * rng.random() ** (1 + number % 8))
                unknown = (width - occupied) // 50
                slot.bins[each] = Times(occupied, width - occupied - unknown, unknown)
            times = sorted(rng.randrange(start, start + width) for _ in range(events * width // SPANS["month"].length))
            verdicts = ("occupied", "idle")
            changes = [Change(at, rng.choice(bands), rng.choice(verdicts), None, False, CHANNELS) for at in times]
            store.write([Entry(start, start + width, {start: slot}, list(changes), names)])
            start += width


def main(loads: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "history.sqlite"
        write_month(path)
        with staged("--history", path) as stage:
            stage.sensor.repeat(*(("state", state) for state in band(CHANNELS)))
            until(lambda: '"idle"' in get(stage.port, "/view").text)
            with chromium() as browser:
                page = browser.new_page(viewport={"width": 1400, "height": 900})
                page.goto(stage.url)
                page.wait_for_selector("#history[data-span]")
                page.locator("#history").scroll_into_view_if_needed()
                drawn = []
                for _ in range(loads):
                    page.evaluate(DRAW, "minute")
                    drawn.append(page.evaluate(DRAW, "month"))
                    assert page.locator("#history .rows li").count() == CHANNELS

            worked = cpu_seconds(stage.process.pid)
            start = time.monotonic()
            url = f"{stage.url}history/events.csv?span=month"
            delays = []
            unknown = 0
            with subprocess.Popen([sys.executable, "-c", DOWNLOAD, url], stdout=subprocess.PIPE) as download:
                while download.poll() is None:
                    asked = time.monotonic()
                    (sensor,) = json.loads(get(stage.port, "/view").text)["sensors"]
                    delays.append(1000 * (time.monotonic() - asked))
                    unknown += sum(1 for channel in sensor["channels"] if channel["verdict"] != "idle")
                    time.sleep(0.1)
                lines = int(download.stdout.read())
            exported = time.monotonic() - start
            worked = cpu_seconds(stage.process.pid) - worked
        size = path.stat().st_size

    print(f"{machine()}; load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores\n")
    print_row("what", "measured", "target", heading=True)
    print_row("the file", f"{size / 1e6:.0f} MB", f"{FILE_SIZE / 1e6:.0f} MB")
    month = f"{statistics.median(drawn):.0f} ms, {max(drawn):.0f} ms"
    print_row(f"a month, from click to drawn: median, worst of {loads}", month, "1000 ms")
    print_row(f"exporting {lines:,} events", f"{exported:.1f} s, of which {worked:.1f} s of a core", "")
    print_row("/view meanwhile: median, worst", f"{statistics.median(delays):.0f} ms, {max(delays):.0f} ms", "250 ms")
    print_row("states that were not believed meanwhile", unknown, 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loads", type=int, default=10, help="how often to load the month")
    main(**vars(parser.parse_args()))
