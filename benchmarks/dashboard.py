"""The dashboard beside a live daemon: 64 channels, 20,000 decisions a second and five pages, one of them stalled.

The receiver is a pipe that gets noise in real time, with a tone for one second in every three.
"""

import argparse
import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np

import streamsense
from live import cpu_seconds, footprint
from measuring import machine, print_row

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from browser import chromium, dashboard, get, until
from processes import free_endpoint, started

CHANNELS, WINDOW, RATE = 64, 64, 1_280_000  # RATE / WINDOW decisions a second, over all channels
WATCH = """() => {
  window.changes = [];
  new MutationObserver((records) => records.forEach(({ target }) => {
    const change = [[...target.parentNode.children].indexOf(target), target.dataset.verdict];
    requestAnimationFrame(() => changes.push([...change, Date.now() / 1000]));
  })).observe(document.querySelector(".tiles"), { subtree: true, attributeFilter: ["data-verdict"] });
}"""


def receive(pipe: int) -> None:
    samples = np.random.default_rng(0).normal(0, 20, (3 * RATE, 2, 2))
    phase = 2 * np.pi * 0.2 * np.arange(RATE)
    samples[:RATE] += 12 * np.stack([np.cos(phase), np.sin(phase)], axis=-1)[:, None]
    blocks, start, sent = samples.clip(-127, 127).astype(np.int8).reshape(150, -1), time.monotonic(), 0
    with open(pipe, "wb") as stream:
        while True:
            stream.write(blocks[sent % 150].tobytes())
            sent += 1
            start = max(start, time.monotonic() - sent / 50 - 0.5)  # no rush after the daemon's start
            time.sleep(max(0, start + sent / 50 - time.monotonic()))


def main(seconds: float, watching: int) -> None:
    endpoint, (source, sink) = free_endpoint(), os.pipe()
    options = f"--live -m 2 --datatype cs8 --rate {RATE} --frequency 868M --channels {CHANNELS} -n {WINDOW}"
    threading.Thread(target=receive, args=(sink,), daemon=True).start()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with (
        started("run", "-", *options.split(), "--publish", endpoint, stdin=source, **quiet) as daemon,
        dashboard(endpoint) as (server, port),
        chromium() as browser,
    ):
        until(lambda: '"idle"' in get(port, "/view").text)
        pages = [browser.new_page() for _ in range(watching + 1)]
        for page in pages:
            page.goto(f"http://127.0.0.1:{port}/")
            page.wait_for_selector(".tile")
        debugger = pages[-1].context.new_cdp_session(pages[-1])
        debugger.send("Debugger.enable")
        debugger.send("Debugger.pause")
        pages[0].evaluate(WATCH)

        def counters() -> dict[str, int]:
            return json.loads(get(port, "/view").text)["sensors"][0]["status"]["counters"]

        first, worked, start = counters(), cpu_seconds(server.pid), time.monotonic()
        verdicts, changes, memory = {}, [], []
        with streamsense.subscribe(endpoint, "state") as states:
            while (elapsed := time.monotonic() - start) < seconds:
                if elapsed >= len(memory) * seconds / 10:
                    memory.append(footprint(server.pid)[0])
                if state := states.receive(1):
                    if verdicts.get(state.channel, state.verdict) != state.verdict:
                        changes.append(state)
                    verdicts[state.channel] = state.verdict
        last, load = counters(), (cpu_seconds(server.pid) - worked) / seconds
        time.sleep(3)
        shown = pages[0].evaluate("changes")
        daemon.terminate()

    delays = [
        min((t - s.sent for k, v, t in shown if (k, v) == (s.channel, s.verdict) and t >= s.sent), default=np.inf)
        for s in changes
    ]
    median, most = 1000 * np.quantile(delays, [0.5, 0.95], method="higher")
    print(f"{machine()}; load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores\n")
    print_row("what", "measured", "target", heading=True)
    print_row("decisions a second", f"{(last['windows'] - first['windows']) / seconds:,.0f}", "20,000")
    print_row(f"{len(delays)} changes to the page: median, 95%", f"{median:.0f} ms, {most:.0f} ms", "250 ms")
    print_row("changes that took longer", sum(delay > 0.25 for delay in delays), 0)
    print_row("the dashboard's memory at each tenth, MB", " ".join(f"{each:.1f}" for each in memory), "flat")
    print_row("the dashboard's load, cores", f"{load:.2f}", "")
    for name in "dropped", "shed":
        print_row(f"{name} by the daemon", last[name] - first[name], 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--watching", type=int, default=4, help="pages beside the stalled one")
    main(**vars(parser.parse_args()))
