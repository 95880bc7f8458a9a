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
from pathlib import Path

import zmq

from live import WARM_UP, cpu_seconds, long_loop
from measuring import machine, print_row
from streamsense.settings import Settings
from streamsense.sources.opening import open_source

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from processes import COMMAND, PATIENCE, environment, free_endpoint, started
from soapy_driver import Radio

THIS_TREE = Path(__file__).resolve().parents[1]
ANTENNAS = 5
RATE = 2_400_000
SUBSCRIPTIONS = {"the status": [b"status"], "states": [b"status", b"state"], "everything": [b""]}


def options_for(tree: Path, **variables: str) -> dict:
    """Give the options of a process that runs that tree's code, and prints nothing."""
    path = os.pathsep.join(str(tree / part) for part in ("", "hardware", "sim_source"))
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return {"cwd": tree, "env": environment(PYTHONPATH=path, **variables)} | silent


def shares(trees: list[Path], arguments: list[object], topics: list[bytes], seconds: float) -> list[str]:
    """Run a daemon of each tree with one subscriber, and give the share of a core that each takes."""
    with zmq.Context() as context, contextlib.ExitStack() as stack:
        daemons = []
        for tree in trees:
            endpoint = free_endpoint()
            daemons.append(stack.enter_context(started("run", *arguments, "--publish", endpoint, **options_for(tree))))
            subscriber = stack.enter_context(context.socket(zmq.SUB))
            subscriber.linger = 0
            subscriber.rcvhwm = 0  # so that it takes everything, though nobody reads it
            subscriber.connect(endpoint)
            for topic in topics:
                subscriber.subscribe(topic)
            if not subscriber.poll(1000 * PATIENCE):
                sys.exit(f"The daemon of {tree} did not start.")
        time.sleep(2 * WARM_UP)
        before = [cpu_seconds(daemon.pid) for daemon in daemons]
        time.sleep(seconds)
        used = [cpu_seconds(daemon.pid) - start for daemon, start in zip(daemons, before, strict=True)]
    return [f"{each / seconds:.1%}" for each in used]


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
