"""The dashboard beside a live daemon: 64 channels, 20,000 decisions a second and five pages, one of them stalled.

The receiver is a pipe that gets noise in real time, with a tone for one second in every three.

With --load it measures the simulator's daemon and its dashboard instead, with no page open. With --against FOLDER it
does so beside the source tree of another version. They run at the same time, so a busy machine hurts them alike.
"""

import argparse
import contextlib
import functools
import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np

import streamsense
from live import WARM_UP, cpu_seconds, footprint
from load import THIS_TREE, options_for
from measuring import machine, print_row

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from browser import chromium, dashboard, get, port_of, until
from processes import free_endpoint, started

CHANNELS, WINDOW, RATE = 64, 64, 1_280_000  # RATE / WINDOW decisions a second, over all channels
LOAD_CASES = {
    "one channel at 1 MS/s": "sim",
    "64 channels, 20,000 decisions a second": f"sim:antennas=2,rate={RATE} --channels {CHANNELS} -n {WINDOW}",
    "1,024 channels, 8,000 decisions a second": "sim:antennas=2,rate=512k --channels 1024 -n 64",
}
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


def status_of(port: int) -> dict | None:
    sensors = json.loads(get(port, "/view").text)["sensors"]
    return sensors[0]["status"] if sensors else None


def loads(trees: list[Path], arguments: list[str], seconds: float) -> list[str]:
    """Run a daemon and a dashboard of each tree, and give the share of a core that each of them takes."""
    with contextlib.ExitStack() as stack:
        pids = []
        for tree in trees:
            endpoint = free_endpoint()
            options = options_for(tree)
            daemon = stack.enter_context(started("run", *arguments, "--publish", endpoint, **options))
            options["stderr"] = subprocess.PIPE
            server = stack.enter_context(started("dashboard", endpoint, "--http", 0, **options))
            until(functools.partial(status_of, port_of(server)))
            pids += [daemon.pid, server.pid]
        time.sleep(2 * WARM_UP)
        before = [cpu_seconds(pid) for pid in pids]
        time.sleep(seconds)
        return [f"{(cpu_seconds(pid) - used) / seconds:.1%}" for pid, used in zip(pids, before, strict=True)]


def compare_loads(seconds: float, against: Path | None) -> None:
    trees = [THIS_TREE]
    columns = ["the daemon", "its dashboard"]
    if against:
        trees.append(against.resolve())
        columns += ["the other daemon", "its dashboard"]
    print(f"{machine()}\n")
    print_row("case", *columns, heading=True)
    for case, arguments in LOAD_CASES.items():
        print_row(case, *loads(trees, arguments.split(), seconds))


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
        sensed = cpu_seconds(daemon.pid)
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
        daemon_load = (cpu_seconds(daemon.pid) - sensed) / seconds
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
    print_row("the daemon's load, cores", f"{daemon_load:.2f}", "")
    for name in "dropped", "shed":
        print_row(f"{name} by the daemon", last[name] - first[name], 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--watching", type=int, default=4, help="pages beside the stalled one")
    parser.add_argument("--load", action="store_true", help="measure only the processor time")
    parser.add_argument("--against", type=Path, metavar="FOLDER", help="the same, beside another version")
    args = parser.parse_args()
    if args.load or args.against:
        compare_loads(args.seconds, args.against)
    else:
        main(args.seconds, args.watching)
