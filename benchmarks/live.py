"""The daemon beside a simulated SoapySDR device: its top rate, its load, soaks with faults, and how fast it stops.

The device is the test driver, behind the real libSoapySDR. It runs inside the daemon, so its copying counts as ours.
`losses` looks for verdicts over lost samples. `soak` looks for an idle under a transmitter, also with `zmq://`.
"""

import argparse
import contextlib
import math
import os
import random
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import zmq

import streamsense
from measuring import machine, print_row, random_samples
from streamsense.pipeline.repeats import LONGEST_BUFFER
from streamsense.stream.messages import Message
from streamsense.stream.subscriber import Subscription

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
import air
from processes import PATIENCE, free_endpoint, started
from soapy_driver import Radio, install

WARM_UP = 2.0  # seconds, before load is measured
FAULTS = ("overflow", "jump", "corrupt", "silence", "hang", "error", "step", "unplug")
ZMQ_FAULTS = ("slow link", "blocked link", "daemon paused", "sender paused", "sender paused and lossy")
DEVICE_FAULTS = ("retune", "daemon paused", "silence", "retune", "hang", "unplug", "overflow")
# Each is a daemon of the soak: the kind of its source, and whether it scans.
RIGS = (
    ("tags", False),
    ("bare", False),
    ("lime", False),
    ("tags", False),
    ("bare", False),
    ("unstamped", False),
    ("uhd", False),
    ("lime", True),
)
WATCHED = 868e6  # Hz, where the transmitter is
ELSEWHERE = 868.5e6  # Hz; a small step for a Lime
LONGEST_IDLE = 2.0  # seconds into a transmission: the target
RECOVERY = 20.0  # seconds within which the verdict must be right again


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
            f"dropped and {counters.lost} lost; {radio.calls().count('overrun')} overruns; {counters.shed} shed; "
            f"{footprint(daemon.pid)[0]:.0f} MB, of which the device's samples are {samples.nbytes / 2**20:.0f}"
        )


def rate(args: argparse.Namespace) -> None:
    result = steady(4, 61.44e6, "-n 16384", None, args.seconds or 60, args.mtu)
    print_row("4 antennas at 61.44 MS/s, one subscriber to everything", result)


def load(args: argparse.Namespace) -> None:
    for topics, label in (["status"], "status"), (None, "everything"):
        result = steady(5, 2.4e6, "", topics, args.seconds or 20, args.mtu)
        print_row(f"5 antennas at 2.4 MS/s, one subscriber to {label}", result)


def losses(args: argparse.Namespace) -> None:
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


class Trial(NamedTuple):
    """One fault, and the seconds for which the client was idle into the transmission that went with it."""

    fault: str
    source: str
    seconds: float
    idle_for: float
    recovered: bool


@dataclass
class Rig:
    """A daemon of the soak, with all that surrounds it. It has a radio, or else a flowgraph and a link."""

    name: str
    daemon: subprocess.Popen
    control: str
    transmitter: air.Transmitter
    controller: air.Controller
    radio: Radio | None
    flowgraph: air.Flowgraph | None
    link: air.Link | None

    def trial(self, fault: str, dice: random.Random) -> Trial:
        """Inject a fault. The transmitter comes on just before it or during it, and stays until well after it."""
        seconds = dice.uniform(0.5, 6)
        begins = time.monotonic() + 0.3
        on_at = begins + dice.uniform(-0.2, 0.7 * seconds)
        off_at = max(begins + seconds + 1.5, on_at + LONGEST_IDLE + 1)
        self.controller.longest = 0.0
        self.transmitter.plan(on_at, off_at)
        if self.radio:
            self.radio.command("air", off_at - on_at, at=round(1000 * on_at))
        time.sleep(max(0, begins - time.monotonic()))
        self._inject(fault, seconds, dice)
        time.sleep(max(0, off_at - time.monotonic()))
        recovered = self.controller.wait_for("idle", RECOVERY)
        if not recovered:
            print(f"{self.name}, after {fault}: still {self.controller.client.state().reason}", file=sys.stderr)
        return Trial(fault, self.name, seconds, self.controller.longest, recovered)

    def _inject(self, fault: str, seconds: float, dice: random.Random) -> None:
        match fault:
            case "slow link" | "blocked link":
                self.link.share = dice.uniform(0.3, 0.85) if fault == "slow link" else 0
                time.sleep(seconds)
                self.link.share = math.inf
            case "daemon paused":
                self.daemon.send_signal(signal.SIGSTOP)
                time.sleep(seconds)
                self.daemon.send_signal(signal.SIGCONT)
            case "sender paused":
                self.flowgraph.pause(seconds)
            case "sender paused and lossy":
                self.flowgraph.pause(seconds, buffer=dice.uniform(0, 1.5))
            case "retune":
                streamsense.control("set", self.control, timeout=PATIENCE, frequency=ELSEWHERE)
                time.sleep(seconds)
                streamsense.control("set", self.control, timeout=PATIENCE, frequency=WATCHED)
            case "unplug":
                self.radio.unplug()
                time.sleep(seconds)
                self.radio.plug_in()
            case "overflow":
                self.radio.command(fault, round(0.1 * seconds * air.RATE))
            case _:
                self.radio.command(fault, seconds)


@contextlib.contextmanager
def rigged(kind: str, scans: bool) -> Iterator[Rig]:
    """Start a daemon on that kind of source, and wait until its client is told idle."""
    transmitter = air.Transmitter()
    radio = flowgraph = link = None
    with contextlib.ExitStack() as stack:
        if kind in ("tags", "bare"):
            flowgraph = stack.enter_context(air.Flowgraph(transmitter, tags=kind == "tags"))
            link = stack.enter_context(air.Link(flowgraph.port))
            source = [link.source, "--datatype", "cs16"]
        else:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            quiet, busy = air.scenes()
            busy.tofile(folder / "busy")
            radio = Radio(folder, quiet, habit=kind, keyed=1, file2=folder / "busy", frequency2=WATCHED, buffer=3)
            source = [radio.spec, "--gain", 30]
        tuning = ["--scan", f"{WATCHED:.0f},{ELSEWHERE:.0f}"] if scans else ["--frequency", WATCHED]
        publish = free_endpoint()
        control = free_endpoint()
        options = ["-m", air.ANTENNAS, "--rate", air.RATE, *tuning, "--publish", publish, "--control", control]
        options += ["-n", 128]  # so that --hold spans its 200 windows at this low rate
        errors = stack.enter_context(tempfile.TemporaryFile("w+"))
        daemon = stack.enter_context(started("run", *source, *options, stdout=subprocess.DEVNULL, stderr=errors))
        controller = stack.enter_context(air.Controller(publish, transmitter))
        if not controller.wait_for("idle", PATIENCE):
            errors.seek(0)
            sys.exit(f"The daemon never said idle.\n{errors.read()}")
        name = f"{kind}, scanning" if scans else kind
        yield Rig(name, daemon, control, transmitter, controller, radio, flowgraph, link)


def trials_of(place: int, count: int) -> list[Trial]:
    """Put the rig at that place in RIGS through so many faults."""
    kind, scans = RIGS[place]
    dice = random.Random(place)
    with rigged(kind, scans) as rig:
        faults = DEVICE_FAULTS if rig.radio else ZMQ_FAULTS
        if scans:
            faults = tuple(fault for fault in faults if fault != "retune")  # it does that all the time
        return [rig.trial(faults[(place + number) % len(faults)], dice) for number in range(count)]


def soak(args: argparse.Namespace) -> None:
    """Several daemons go through faults side by side, each with a transmitter and a client of its own."""
    install()
    with rigged(*RIGS[0]):
        pass  # one daemon alone compiles the kernels
    places = range(len(RIGS))
    counts = [len(range(place, args.faults or 200, len(RIGS))) for place in places]
    with ThreadPoolExecutor(len(RIGS)) as pool:
        trials = [trial for done in pool.map(trials_of, places, counts) for trial in done]
    for fault in sorted({trial.fault for trial in trials}):
        print_row(fault, summary([trial for trial in trials if trial.fault == fault]))
    print_row("all", summary(trials))


def summary(trials: list[Trial]) -> str:
    worst = max(trials, key=lambda trial: trial.idle_for)
    too_long = sum(1 for trial in trials if trial.idle_for > LONGEST_IDLE)
    recovered = sum(1 for trial in trials if trial.recovered)
    return (
        f"{len(trials)} faults; idle at most {worst.idle_for:.2f} s into a transmission ({worst.source}, a fault of "
        f"{worst.seconds:.1f} s); {too_long} over {LONGEST_IDLE:g} s; {recovered} recovered"
    )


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
    parts = {part.__name__: part for part in (rate, load, losses, soak, stop)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; default: all")
    parser.add_argument("--seconds", type=float, help="of a part; default: rate 60, load 20, losses 600")
    parser.add_argument("--faults", type=int, help="default: in losses one each 6 s, in the soak 200")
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
