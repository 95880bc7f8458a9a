"""Fusion: the Pfa achieved, the gain under shadowing, and one process with 100 sensors of 16 channels."""

import argparse
import itertools
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import zmq

import streamsense
from measuring import noise_batches, print_row
from streamsense.blocks import Block, Tuning
from streamsense.occupancy.slots import Slots
from streamsense.pipeline.pipeline import Pipeline
from streamsense.settings import Settings
from streamsense.stream.messages import State, Summary, encode
from streamsense.theory.combining import fused
from streamsense_sim.source import simulate

TUNING, SLOT = Tuning(256e3), 0.05
UNLIKE = [  # antennas, settings, noise
    (4, {}, "bandwidth=1"),
    (2, {"window": 256}, "bandwidth=0.5,offset=0.3"),
    (5, {"hop": 512}, "bandwidth=0.8,sigma=1.5"),
    (8, {"window": 2048}, "bandwidth=0.25"),
]


def slot_p_values(batches: list) -> np.ndarray:
    slots = Slots(SLOT)
    return np.array([slot.p_values[0] for batch in batches for slot in slots.add(batch)])


def false_alarms() -> None:
    """Sensors are independent under noise, so they are drawn from a pool of real slots of each kind."""
    pools = [slot_p_values(noise_batches(noise, m, 300, TUNING, **options)) for m, options, noise in UNLIKE]
    rng, pfas, trials = np.random.default_rng(0), (1e-2, 1e-3), 400_000
    print_row(
        "sensors, each absent a fifth of the time", *(f"achieved / asked at {pfa:g}" for pfa in pfas), heading=True
    )
    for count in 2, 4, 8, 16, 32:
        p = np.array([rng.choice(pool, trials) for pool in itertools.islice(itertools.cycle(pools), count)])
        p = fused(np.where(rng.random(p.shape) < 0.2, np.nan, p))
        print_row(count, *(f"{np.mean(p[np.isfinite(p)] < pfa) / pfa:.2f}" for pfa in pfas))


def shadowing() -> None:
    """Each sensor's slots are drawn from those of the real pipeline, at an SNR that varies by 6 dB (one sigma)."""
    snrs, table = np.arange(-26, -3.9, 1.0), []
    for snr in snrs:
        arrays = (
            simulate(f"sim:snr={snr},duty=1,seed={1000 + seed + 20 * len(table)}", Settings())[0] for seed in range(20)
        )
        runs = (Pipeline(Settings(), 4, TUNING).feed(Block(each.samples(0, 2**17), 0, TUNING)) for each in arrays)
        table.append(np.concatenate([slot_p_values(batches)[:10] for batches in runs]))
    rng, means, needed = np.random.default_rng(0), np.arange(-20, 5, 0.5), []
    for sensors in 1, 4:
        shadow, pick = 6 * rng.standard_normal((sensors, 50_000)), rng.integers(0, 200, (sensors, 50_000))
        rows = (np.rint(mean + shadow - snrs[0]).astype(int).clip(0, len(snrs) - 1) for mean in means)
        needed.append(np.interp(0.9, [np.mean(fused(np.array(table)[row, pick]) < 1e-3) for row in rows], means))
    print_row("mean SNR for Pd 0.9 in a slot: one sensor", "four", "gain", heading=True)
    print_row(*(f"{value:.1f} dB" for value in (*needed, needed[0] - needed[1])))


def scale(seconds: float, sensors: int = 100, channels: int = 16) -> None:
    """Stand-in sensors, each on a socket of its own, that send what a real one does."""
    context, rng = zmq.Context(), np.random.default_rng(0)
    sockets = [context.socket(zmq.PUB) for _ in range(sensors)]
    endpoints = [f"127.0.0.1:{each.bind_to_random_port('tcp://127.0.0.1')}" for each in sockets]
    numbers, out = list(range(channels)), "127.0.0.1:5758"
    frequencies, widths, memory, whole = [433e6 + 150e3 * k for k in numbers], [150e3] * channels, [], []
    command = [sys.executable, "-m", "streamsense", "fuse", *endpoints, "--publish", out]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as fuse, streamsense.subscribe(out) as heard:
        next(heard)
        statuses, first, sizes = [], int(time.time() / SLOT) + 1, {}
        for seq in range(int(seconds / SLOT)):
            while message := heard.receive(max(0.0, (first + seq + 1) * SLOT - time.time())):
                sizes[f"fused {message.kind}"] = len(encode(message))
                if message.kind == "status":
                    statuses.append(message)
                    memory.append(int(re.findall(r"VmRSS:\s*(\d+)", Path(f"/proc/{fuse.pid}/status").read_text())[0]))
                elif message.kind == "decision" and seq > 60:
                    whole.append(len(message.sensors) == sensors)
            for k, sock in enumerate(sockets):
                head, p = (1, f"sensor-{k:03}", "live", "9c41d7e2"), rng.random(channels).round(4).tolist()
                frame = encode(Summary(*head, seq, (first + seq) * SLOT, SLOT, 4, numbers, frequencies, widths, p))
                sock.send(frame)
                sizes["summary"], now = len(frame), time.time()
                for c in numbers if (seq + k) % 10 == 0 else ():
                    state = State(
                        *head, seq // 10, c, None, "idle", None, frequencies[c], 150e3, now, now, now, 1.5, [], now
                    )
                    sock.send(frame := encode(state))
                    sizes["state"] = len(frame)
        fuse.terminate()
    print_row("load, cores", "slots with every sensor", "memory after a quarter, half and all", heading=True)
    quarters = ", ".join(f"{memory[int(len(memory) * share) - 1] / 1e3:.0f}" for share in (0.25, 0.5, 1))
    print_row(f"{np.median([each.load for each in statuses]):.2f}", f"{np.mean(whole):.1%}", f"{quarters} MB")
    print("\nBytes: " + ", ".join(f"{kind} {size}" for kind, size in sorted(sizes.items())))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="of the run with 100 sensors")
    for part in false_alarms, shadowing, lambda: scale(parser.parse_args().seconds):
        part()
        print()
