"""How often the state goes to occupied on impaired noise, and how soon it does on a transmitter."""

from dataclasses import replace

import numpy as np

from measuring import print_row
from streamsense.blocks import Block, Tuning
from streamsense.sensing.cusum import EVIDENCE, accumulate, design
from streamsense.sensing.decisions import IDLE, OCCUPIED, STARTING, Batch
from streamsense.sensing.pipeline import Pipeline
from streamsense.settings import Settings
from streamsense_sim.source import simulate

TUNING = Tuning(1024e3)  # a thousand windows a second
IMPAIRED = "sim:antennas=1,snr=off,bandwidth=0.5,offset=0.3,sigma=1.5"
INTERVALS = (3, 10, 100)  # seconds


def alarms(batches: list[Batch], interval: float) -> np.ndarray:
    """The windows at which the sum reaches h. The hold is one window, so that no alarm hides behind another."""
    plan = design(batches[0].setup, interval, hold=0)._replace(hold=1)
    evidence, found, seen = np.array([(0, 0, 0, STARTING, -1)], EVIDENCE), [], 0
    for batch in batches:
        changes = np.empty((len(batch), 2), np.int64)
        count = accumulate(plan, evidence, batch.code, batch.statistic, np.full(len(batch), batch.antennas), changes)
        found += [(seen + at, verdict) for at, verdict in changes[:count].tolist()]
        seen += len(batch)
    return np.array(found).reshape(-1, 2)


def noise(hop: int, rounds: int) -> list[Batch]:
    """Antennas are independent, so arrays are made from one long stream at random offsets."""
    pool = np.sign(simulate(IMPAIRED, Settings())[0].samples(0, 2**25)[:, 0]).astype(np.int8).view(np.int16)[:, 0]
    pipeline, rng, batches = Pipeline(Settings.parse({"hop": hop}), 4, TUNING), np.random.default_rng(0), []
    for k in range(rounds):
        rows = np.array([pool[at : at + 2**22] for at in rng.choice(2**25 - 2**22, 4, replace=False)])
        batches += pipeline.feed(Block(rows.T[:, :, None].view(np.int8), k * 2**22, TUNING))
    return batches


def main() -> None:
    print_row("hop", "seconds of noise", *(f"alarms at {each} s, of those allowed" for each in INTERVALS), heading=True)
    for hop in 1024, 256:
        batches = noise(hop, rounds=2000)
        seconds = sum(map(len, batches)) * hop / TUNING.rate
        for name, factor in ("", 1), (", T a tenth too high", 1.1):
            scaled = [replace(batch, statistic=batch.statistic * factor) for batch in batches]
            counts = (f"{(alarms(scaled, t)[:, 1] == OCCUPIED).sum()} of {seconds / t:.0f}" for t in INTERVALS)
            print_row(f"{hop}{name}", f"{seconds:.0f}", *counts)

    print()
    print_row("SNR, dB", "Pd of one window", "windows to occupied: median", "most", "returns to idle", heading=True)
    for snr in 0, -13.3, -14.5:
        runs = []
        for seed in range(40):
            array, _ = simulate(f"sim:snr={snr},duty=1,fading=equal,spread=0,seed={seed}", Settings())
            runs.append(Pipeline(Settings(), 4, TUNING).feed(Block(array.samples(0, 2**20), 0, TUNING)))
        changes = [alarms(batches, 3600) for batches in runs]
        delays = [min(each[each[:, 1] == OCCUPIED, 0], default=np.inf) + 1 for each in changes]
        returns = sum((each[each[:, 0] >= delay, 1] == IDLE).sum() for each, delay in zip(changes, delays, strict=True))
        pd = np.concatenate([batch.code for batches in runs for batch in batches]).mean()
        print_row(snr, f"{pd:.2f}", f"{np.median(delays):.0f}", max(delays), returns)


if __name__ == "__main__":
    main()
