"""How often the state goes to occupied on impaired noise, and how soon it does on a transmitter."""

from dataclasses import replace

import numpy as np

from measuring import noise_batches, print_row
from streamsense.blocks import Block, Tuning
from streamsense.occupancy.cusum import Columns, accumulate, fresh_evidence, limits_for
from streamsense.onebit.codes import IDLE, OCCUPIED
from streamsense.pipeline.decisions import Batch
from streamsense.pipeline.pipeline import Pipeline
from streamsense.settings import Settings
from streamsense_sim.source import simulate

TUNING = Tuning(1024e3)  # a thousand windows a second
IMPAIRED = "bandwidth=0.5,offset=0.3,sigma=1.5"
INTERVALS = (3, 10, 100)  # seconds


def alarms(batches: list[Batch], interval: float) -> np.ndarray:
    """The windows at which the sum reaches h. The hold is one window, so that no alarm hides behind another."""
    limits = limits_for(replace(batches[0].setup, hold=0), interval)._replace(hold=1)
    evidence, found, seen = fresh_evidence(1), [], 0
    for batch in batches:
        found += [(seen + at, verdict) for at, verdict, _ in accumulate(limits, evidence, Columns.of(batch))]
        seen += len(batch)
    return np.array(found).reshape(-1, 2)


def main() -> None:
    print_row("hop", "seconds of noise", *(f"alarms at {each} s, of those allowed" for each in INTERVALS), heading=True)
    for hop in 1024, 256:
        batches = noise_batches(IMPAIRED, 4, 2000, TUNING, hop=hop)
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
