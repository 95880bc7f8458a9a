"""The daemon's share of a core at light work, and its first start, beside those of another version.

python benchmarks/load.py --against FOLDER

FOLDER holds the other version's source tree. The daemons run at the same time, so a busy machine hurts them alike.
"""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import streamsense
from live import WARM_UP, cpu_seconds, during, long_loop
from measuring import machine, print_row
from streamsense.settings import Settings
from streamsense.sources.opening import open_source
from streamsense.stream.subscriber import Subscription

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from processes import COMMAND, PATIENCE, environment, free_endpoint, started
from soapy_driver import Radio

THIS_TREE = Path(__file__).resolve().parents[1]
ANTENNAS = 5
RATE = 2_400_000
SUBSCRIPTIONS = {"the status": ["status"], "states": ["status", "state"], "everything": None}


def options_for(tree: Path, **variables: str) -> dict:
    """Give the options of a process that runs that tree's code, and prints nothing."""
    path = os.pathsep.join(str(tree / part) for part in ("", "hardware", "sim_source"))
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return {"cwd": tree, "env": environment(PYTHONPATH=path, **variables)} | silent


def shares(trees: list[Path], arguments: list[object], topics: list[str] | None, seconds: float) -> list[str]:
    """Run a daemon of each tree with one subscriber, and give the share of a core that each takes."""
    with contextlib.ExitStack() as stack:
        pids = []
        subscriptions = []
        for tree in trees:
            endpoint = free_endpoint()
            daemon = stack.enter_context(started("run", *arguments, "--publish", endpoint, **options_for(tree)))
            pids.append(daemon.pid)
            subscriptions.append(stack.enter_context(streamsense.subscribe(endpoint, topics)))
            if subscriptions[-1].receive(PATIENCE) is None:
                sys.exit(f"The daemon of {tree} did not start.")
        with ThreadPoolExecutor(len(trees)) as pool:
            return list(pool.map(share, pids, subscriptions, [seconds] * len(trees)))


def share(pid: int, messages: Subscription, seconds: float) -> str:
    """Give a daemon's CPU time for each second of signal, so that one which falls behind does not seem cheaper."""
    for _ in during(messages, 2 * WARM_UP):
        pass
    marks = [
        (cpu_seconds(pid), message.counters.decided / message.settings.rate)
        for message in during(messages, seconds)
        if message.kind == "status"
    ]
    if len(marks) < 2:
        return "too few statuses came"
    busy, signal = np.subtract(marks[-1], marks[0])
    return f"{busy / signal:.1%}"


def share_of_reading(radio: Radio, seconds: float) -> str:
    """Give the share of a core that it takes only to read the device, most of which is the test driver's."""
    source = open_source(radio.spec, Settings.parse({"antennas": ANTENNAS, "rate": RATE}))
    with contextlib.closing(source.blocks(RATE * 16 // 1000)) as blocks:
        next(blocks)
        end = time.monotonic() + seconds
        before = time.thread_time()
        while time.monotonic() < end:
            next(blocks)
        return f"{(time.thread_time() - before) / seconds:.1%}"


def first_start(tree: Path) -> str:
    """Time a short `detect` with nothing compiled. The processor's time includes that of a second process."""
    with tempfile.TemporaryDirectory() as cache:
        command = [*COMMAND, "detect", "sim", "--duration", "0.1s"]
        before = os.times()
        subprocess.run(command, check=True, **options_for(tree, NUMBA_CACHE_DIR=cache))
        after = os.times()
    busy = after.children_user + after.children_system - before.children_user - before.children_system
    return f"{after.elapsed - before.elapsed:.1f} s, {busy:.1f} s of CPU"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="FOLDER", help="default: this version alone")
    parser.add_argument("--seconds", type=float, default=10, help="of each case")
    args = parser.parse_args()
    trees = [THIS_TREE, args.against.resolve()] if args.against else [THIS_TREE]
    print(machine())
    print_row("case", *(tree.name for tree in trees), heading=True)
    for label, topics in SUBSCRIPTIONS.items():
        print_row(f"`streamsense run`, a subscriber to {label}", *shares(trees, [], topics, args.seconds))
    with tempfile.TemporaryDirectory() as folder:
        radio = Radio(Path(folder), long_loop(ANTENNAS, RATE), habit="uhd", mtu=16384, buffer=0.5)
        arguments: list[object] = [radio.spec, "-m", ANTENNAS, "--rate", RATE]
        for label, topics in SUBSCRIPTIONS.items():
            print_row(f"5 x 2.4 MS/s, a subscriber to {label}", *shares(trees, arguments, topics, args.seconds))
        print_row("only reading that device", share_of_reading(radio, args.seconds))
    print_row("first start, with nothing compiled", *map(first_start, trees))


if __name__ == "__main__":
    main()
