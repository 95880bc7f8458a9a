"""Listen before talk, on a live source with frames of 1 ms: how soon `clear` replies, and whether it is right.

The source is a ZeroMQ sender in a process of its own. The sensor is a real daemon, and the clients stay connected.
"""

import argparse
import contextlib
import multiprocessing
import random
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import numpy as np

import streamsense
from measuring import machine, print_row

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
import air
from processes import PATIENCE, free_endpoint, started

RATE = 1_000_000
FRAME = 1000  # snapshots
WINDOW = 1024  # snapshots
DURATION = 0.005  # seconds of listening
HOLD = 0.05  # seconds, which is short so that the state is soon idle again after each transmission
CLIENTS = 10
REQUESTS_A_SECOND = 200


class Rig(NamedTuple):
    """A running daemon's endpoints, and a pipe that takes the spans in which the transmitter is to be on."""

    publish: str
    control: str
    transmitter: Connection

    def client(self) -> streamsense.Client:
        return streamsense.Client(self.publish, control=self.control)


def receive(pipe: Connection) -> None:
    """Be the receiver, until the pipe gives None."""
    transmitter = air.Transmitter()
    with air.Flowgraph(transmitter, tags=True, rate=RATE, frame=FRAME) as flowgraph:
        pipe.send(flowgraph.options)
        while span := pipe.recv():
            transmitter.plan(*span)
            pipe.send("planned")


@contextlib.contextmanager
def rigged(*options: object) -> Iterator[Rig]:
    near, far = multiprocessing.Pipe()
    receiver = multiprocessing.get_context("spawn").Process(target=receive, args=(far,))
    receiver.start()
    rig = Rig(free_endpoint(), free_endpoint(), near)
    sockets = ["--publish", rig.publish, "--control", rig.control]
    try:
        with started("run", *near.recv(), *sockets, *options, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
            yield rig
    finally:
        near.send(None)
        receiver.join()


def wait_until_idle(client: streamsense.Client) -> None:
    deadline = time.monotonic() + PATIENCE
    while not client.is_idle(0):
        if time.monotonic() > deadline:
            sys.exit(f"The channel stays {client.state(0).reason or 'occupied'}.")
        client.wait_for_change(0.1)


def timed(client: streamsense.Client) -> tuple[float, str]:
    """Give the seconds that one request took, and its answer in a word."""
    asked = time.monotonic()
    clearance = client.clear(0, DURATION)
    return time.monotonic() - asked, clearance.reason or "clear"


def summary(answers: list[tuple[float, str]]) -> str:
    true = [1000 * seconds for seconds, word in answers if word == "clear"]
    median, high, worst = np.percentile(true, [50, 99, 100])
    words = dict(Counter(word for _, word in answers))
    return f"true replies took {median:.1f} ms, 99% within {high:.1f} ms, at most {worst:.1f} ms; {words}"


def latency(requests: int) -> None:
    dice = random.Random(0)
    for channels in 1, 8:
        with rigged("-n", WINDOW // channels, "--channels", channels) as rig, rig.client() as client:
            wait_until_idle(client)
            answers = []
            for _ in range(requests):
                time.sleep(dice.uniform(0, 0.005))
                answers.append(timed(client))
        print_row(f"5 ms, with windows of {1000 * WINDOW / RATE:g} ms and {channels} channels", summary(answers))


def transmitter(requests: int) -> None:
    """Each request follows the transmitter's start by up to half a millisecond, so the state is still idle."""
    dice = random.Random(1)
    words = Counter[str]()
    believed_idle = 0
    with rigged("-n", WINDOW, "--hold", HOLD) as rig, rig.client() as client:
        for _ in range(requests):
            while not client.clear(0, DURATION):
                wait_until_idle(client)
            start = time.monotonic() + 0.005
            rig.transmitter.send((start, start + 0.03))
            rig.transmitter.recv()
            time.sleep(max(0, start + dice.uniform(0, 0.0005) - time.monotonic()))
            believed_idle += client.is_idle(0)
            _, word = timed(client)
            words[word] += 1
            time.sleep(0.03)
    print_row("just after a 0 dB transmitter starts", f"{dict(words)}; the state was still idle for {believed_idle}")


def load(requests: int) -> None:
    period = CLIENTS / REQUESTS_A_SECOND

    def ask(place: int) -> list[tuple[float, str]]:
        with rig.client() as client:
            wait_until_idle(client)
            began = time.monotonic() + period * place / CLIENTS
            answers = []
            for number in range(4 * requests // CLIENTS):
                time.sleep(max(0, began + number * period - time.monotonic()))
                answers.append(timed(client))
            return answers

    with rigged("-n", WINDOW) as rig, ThreadPoolExecutor(CLIENTS) as pool:
        answers = [answer for own in pool.map(ask, range(CLIENTS)) for answer in own]
        counters = streamsense.control("status", rig.control)["status"]["counters"]
    losses = "of {received} snapshots {dropped} dropped and {lost} lost".format_map(counters)
    print_row(f"{REQUESTS_A_SECOND} requests a second from {CLIENTS} clients", f"{summary(answers)}; {losses}")


def main() -> None:
    parts = {part.__name__: part for part in (latency, transmitter, load)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; default: all")
    parser.add_argument("--requests", type=int, default=1000, help="of a part; `load` makes four times as many")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    print(machine())
    print_row("case", "result", heading=True)
    for name in args.parts or parts:
        parts[name](args.requests)


if __name__ == "__main__":
    main()
