"""Measures the test for one antenna on the simulator, for docs/accuracy.md.

python benchmarks/one_antenna.py
"""

import tempfile
from pathlib import Path

import numpy as np

import streamsense
from measuring import best_times, machine, print_row
from streamsense.diagnosis.excerpt import excerpt
from streamsense.diagnosis.lone_calibration import learn_lone
from streamsense.pipeline import calibration
from streamsense.pipeline.decisions import Decisions
from streamsense.pipeline.setup import resolve
from streamsense.settings import Settings
from streamsense.sources.opening import open_source

SIGNALS = {
    "a tone": "signal=tone,signal_at=137k",
    "a tone at the centre": "signal=tone",
    "a tenth of the band": "signal=narrowband,signal_at=137k",
    "the whole band": "signal=wideband",
}
RECEIVERS = {
    "white noise": "",
    "noise in 0.8 of the band, an offset and a spur": "bandwidth=0.8,offset=0.2,spur=-10,spur_at=80k,",
    "1/f noise": "flicker=5k,",
}


def source(keys: str, snr: float | str, seed: int = 1) -> str:
    return f"sim:antennas=1,fading=equal,spread=0,duty=1,{keys},snr={snr},seed={seed}".replace(",,", ",")


def calibrate(receiver: str, path: Path) -> None:
    """Calibrate on 32 windows, which is about what a short capture's lead-in gives."""
    settings = Settings.parse({"duration": "32768samples"})
    (blocks,) = excerpt(open_source(source(receiver, "off"), settings), settings).values()
    calibration.save(path, [learn_lone(blocks, resolve(settings, 1, blocks[0].tuning)).entry])


def detect(keys: str, snr: float | str, path: Path, windows: int) -> Decisions:
    # The receiver is the one that was calibrated, at a later time.
    return streamsense.detect(
        source(keys + ",start=1000000", snr), calibration=path, duration=f"{windows * 1024}samples"
    )


def least_snr(keys: str, path: Path) -> float:
    """Find the SNR in dB at which nine windows in ten are occupied."""
    low = -16.0
    high = 8.0
    while high - low > 0.1:
        middle = (low + high) / 2
        if detect(keys, middle, path, 1000).occupied.mean() >= 0.9:
            high = middle
        else:
            low = middle
    return high


def speed(path: Path) -> None:
    samples = np.random.default_rng(0).standard_normal((2, 2**22, 2), np.float32).view(np.complex64)[..., 0]
    alone = streamsense.Detector(1)
    pair = streamsense.Detector(2)
    one, two = best_times(lambda: alone.feed(samples[:1]), lambda: pair.feed(samples))
    print(f"\nOne antenna takes {one / two:.2f} of the time of two: {samples.shape[1] / one / 1e6:.0f} MS/s of cf32.")


def main() -> None:
    print(machine(), end="\n\n")
    print_row("receiver", *SIGNALS, "idle from +3 to +30 dB", "not idle on noise", heading=True)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "empty.json"
        for name, receiver in RECEIVERS.items():
            calibrate(receiver, path)
            levels = [f"{least_snr(receiver + keys, path):+.1f} dB" for keys in SIGNALS.values()]
            strong = [detect(receiver + keys, snr, path, 200) for keys in SIGNALS.values() for snr in range(3, 31, 3)]
            idle = f"{sum(each.idle.sum() for each in strong)} of {sum(map(len, strong))}"
            noise = detect(receiver, "off", path, 50_000)
            print_row(name, *levels, idle, f"{np.count_nonzero(~noise.idle)} of {len(noise)}")
        speed(path)


if __name__ == "__main__":
    main()
