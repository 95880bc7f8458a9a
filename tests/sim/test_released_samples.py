"""A seed keeps the samples that the release gave it."""

import hashlib

import pytest

from streamsense.settings import Settings
from streamsense_sim.source import simulate

# Made by the release, 214ba07. The samples are rounded to coarse steps, so that a float's last bit does not show.
DIGESTS = {
    "": "023ca9fe0c42bb9b",
    "snr=off,seed=3": "7a7c561730943606",
    "users=3,antennas=5,duty=0.3,period=2ms,seed=1": "49dafc9b741cd67c",
    "duty=1,delay=5000": "a5d57b42026a8fb6",
    "after=3ms,period=1ms,delay=37,start=123": "92bfa725c691d9ef",
    "signal=tone,signal_at=100k,fading=equal,duty=1,snr=6": "ae22d5f67fa2d630",
    "signal=narrowband,signal_width=0.2,users=2,duty=1": "cb8983f4fea76568",
    "home=434.2M,duty=1": "0e84c7e2abbce586",
    "bandwidth=0.5,offset=0.3,spur=0,own_spurs=-3,coupling=-10,weak=1,duplicate=2,stuck=3,clip=3": "d944e3db3034faca",
    "onebit,comparator_offset=0.2": "fcc0723359c04a5b",
}


@pytest.mark.parametrize("keys", DIGESTS)
def test_released_keys_give_the_released_samples(keys):
    steps = "" if "onebit" in keys else "sigma=4"
    samples = simulate(f"sim:{keys},{steps}", Settings())[0].samples(0, 9000)
    assert hashlib.sha256(samples.tobytes()).hexdigest()[:16] == DIGESTS[keys]
