"""The daemon beside a simulated SoapySDR device: its top rate, its load, a soak with faults, and how fast it stops.

The device is the test driver, behind the real libSoapySDR. It runs inside the daemon, so its copying counts as ours.
"""

import argparse
import contextlib
import math
import os
import random
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import zmq

import streamsense
from measuring import machine, print_row, random_samples
from streamsense.pipeline.repeats import LONGEST_BUFFER
from streamsense.stream.messages import Message
from streamsense.stream.subscriber import Subscription

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from processes import PATIENCE, free_endpoint, started
from soapy_driver import Radio

WARM_UP = 2.0  # seconds, before load is measured
FAULTS = ("overflow", "jump", "corrupt", "silence", "hang", "error", "step", "unplug")


@contextlib.contextmanager
def sensing(samples: np.ndarray, options: str, topics: list[str] | None = None, **device: object) -> Iterator[tuple]:
    """The device, the daemon, a subscription and its endpoint, once samples flow."""
    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "stderr"), "w+") as errors:
        radio, endpoint = Radio(Path(folder), samples, habit="uhd", **device), free_endpoint()
        arguments = radio.spec, "-m", samples.shape[1], *options.split(), "--publish", endpoint, "--wait-for-subscriber"
        with (
            started("run", *arguments, stdout=subprocess.DEVNULL, stderr=errors) as daemon,
            streamsense.subscribe(endpoint, topics) as messages,
        ):
            deadline = time.monotonic() + PATIENCE
            while not ((heard := messages.receive(0.2)) and (heard.kind != "status" or heard.counters.received)):
                if daemon.poll() is not None or time.monotonic() > deadline:
                    sys.exit(f"The daemon did not start.\n{Path(errors.name).read_text()}")
            yield radio, daemon, messages, endpoint


def during(messages: Subscription, seconds: float) -> Iterator[Message]:
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        if message := messages.receive(left):
            yield message


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def footprint(pid: int) -> tuple[float, int]:
    """Resident megabytes, and open descriptors."""
    kilobytes = re.findall(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]
    return int(kilobytes) / 1024, len(os.listdir(f"/proc/{pid}/fd"))


def long_loop(antennas: int, sample_rate: float) -> np.ndarray:
    """Noise that lasts too long for the frozen guard to find that the device loops it."""
    snapshots = math.ceil(1.05 * LONGEST_BUFFER * sample_rate)
    return random_samples("cs16", antennas, 4 * antennas * snapshots)


def steady(antennas: int, sample_rate: float, options: str, topics: list[str] | None, seconds: float, mtu: int) -> str:
    samples = long_loop(antennas, sample_rate)
    # 50 ms is about what a USB receiver's transfers hold.
    with sensing(samples, f"--rate {sample_rate:.0f} {options}", topics, mtu=mtu, buffer=0.05) as running:
        radio, daemon, messages, _ = running
        for _ in during(messages, WARM_UP):
            pass
        before, decisions, counters = cpu_seconds(daemon.pid), 0, None
        for message in during(messages, seconds):
            decisions += message.kind == "decision"
            counters = message.counters if message.kind == "status" else counters
        share = (cpu_seconds(daemon.pid) - before) / seconds
        if counters is None:
            return "no status came"
        return (
            f"{share:.1%} of a core; {decisions} decisions heard; of {counters.received} snapshots {counters.dropped} "
            f"dropped and {counters.lost} lost; {radio.calls().count('overrun')} overruns; {counters.shed} shed"
        )


def rate(args: argparse.Namespace) -> None:
    result = steady(4, 61.44e6, "-n 16384", None, args.seconds or 60, args.mtu)
    print_row("4 antennas at 61.44 MS/s, one subscriber to everything", result)


def load(args: argparse.Namespace) -> None:
    for topics, label in (["status"], "status"), (None, "everything"):
        result = steady(5, 2.4e6, "", topics, args.seconds or 20, args.mtu)
        print_row(f"5 antennas at 2.4 MS/s, one subscriber to {label}", result)


def soak(args: argparse.Namespace) -> None:
    """The device loops one window of noise. So every unbroken window has one statistic, and one over a loss another."""
    seconds, window, dice = args.seconds or 600, 1024, random.Random(0)
    loop, faults = random_samples("cs16", 4, 16 * window), args.faults or max(1, round(seconds / 6))
    whole = streamsense.rao_statistic((loop[..., 0] + 1j * loop[..., 1]).T)
    verdicts, marks, wrong, noticed, recovered = Counter[str](), [], 0, 0, 0
    with (
        sensing(loop, f"--rate 2.4M --noise white -n {window}", ["decision"], mtu=args.mtu) as running,
        zmq.Context() as context,
        context.socket(zmq.SUB) as deaf,
    ):
        radio, daemon, messages, endpoint = running
        deaf.linger = 0
        deaf.subscribe(b"")
        deaf.connect(endpoint)
        for number in range(faults):
            fault, heard = FAULTS[number % len(FAULTS)], []
            if fault == "unplug":
                radio.unplug()
                heard += during(messages, 0.5)
                radio.plug_in()
            else:
                radio.command(fault, {"silence": 1, "hang": 1, "step": -1}.get(fault, 2 * dice.randrange(9999) + 1))
            heard += during(messages, seconds / faults - 0.5 * (fault == "unplug"))
            verdicts.update(m.reason or m.verdict for m in heard)
            wrong += sum(m.verdict != "unknown" and not math.isclose(m.statistic, whole) for m in heard)
            noticed += any(m.verdict == "unknown" for m in heard)
            recovered += bool(heard) and heard[-1].verdict == "idle"
            marks.append(footprint(daemon.pid))
    print_row(
        f"{faults} faults in {seconds:g} s, and a subscriber that never reads",
        f"{noticed} gave unknown and {recovered} recovered; {wrong} verdicts over lost samples; {dict(verdicts)}",
    )
    quarters = [marks[(len(marks) - 1) * k // 4] for k in range(5)]
    print_row("memory and descriptors, by quarters", "; ".join(f"{size:.1f} MB, {fds}" for size, fds in quarters))


def stop(args: argparse.Namespace) -> None:
    for label, hang in ("receiving", False), ("the driver hangs in a read", True):
        times, statuses = [], set()
        for _ in range(args.repeats):
            with sensing(long_loop(4, 2.4e6), "--rate 2.4M", ["status"]) as (radio, daemon, *_):
                if hang:
                    radio.command("hang", 3600)
                time.sleep(0.3)
                start = time.monotonic()
                daemon.terminate()
                statuses.add(daemon.wait(PATIENCE))
                times.append(time.monotonic() - start)
        print_row(f"SIGTERM while {label}", f"at most {max(times):.2f} s in {len(times)} runs; exit status {statuses}")


def main() -> None:
    parts = {part.__name__: part for part in (rate, load, soak, stop)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; default: all")
    parser.add_argument("--seconds", type=float, help="of each part; default: rate 60, load 20, soak 600")
    parser.add_argument("--faults", type=int, help="in the soak; default: one each 6 s")
    parser.add_argument("--repeats", type=int, default=5, help="of each stop")
    parser.add_argument("--mtu", type=int, default=16384, help="snapshots in the device's longest read")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    print(machine())
    print_row("case", "result", heading=True)
    for name in args.parts or parts:
        parts[name](args)


if __name__ == "__main__":
    main()
