"""What to simulate, in snapshots and shares of the rate. Each field has the name of the key that sets it."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Air:
    """What the users send, when they send it, and how it reaches the antennas."""

    users: int
    snr: float  # dB, total signal power over total noise power while transmitting; -inf for noise alone
    duty: float  # the share of each period, from its start, in which the users transmit
    period: int  # snapshots
    after: int  # snapshots before the first period
    signal: str  # wideband, narrowband, or a tone from one user
    signal_at: float  # from the centre, as a share of the rate; beyond a half it is outside the band
    signal_width: float  # the share of the band that a narrowband signal fills
    fading: str  # rayleigh, or equal gains


@dataclass(frozen=True)
class Impairments:
    """How the receiver falls short of a perfect one.

    The levels of spurs and coupling are in dB over each antenna's own noise, and -inf for none.
    """

    spread: float  # dB from the quietest antenna's noise to the loudest's
    bandwidth: float  # the share of the band that the noise fills
    offset: float  # the RMS over I and Q of each antenna's DC, in sigmas of its noise
    spur: float  # the level of a tone that all antennas share
    spur_at: float  # from the centre, as a share of the rate
    own_spurs: float  # the level of a tone at another frequency on each antenna
    coupling: float  # the level of noise that all antennas share
    weak: tuple[int, ...]  # the antennas that are 30 dB down
    stuck: tuple[int, ...]  # the antennas that give only zeros
    duplicate: tuple[int, ...]  # the antennas that give a copy of antenna 0
    delay: int  # snapshots by which the last antenna is late
    clip: float | None  # in sigmas of the mean noise
    sigma: float | None  # of the mean noise, in steps of a 16-bit converter
    onebit: bool  # whether only signs are delivered
    comparator_offset: float  # in sigmas of the noise at that comparator


@dataclass(frozen=True)
class Scene:
    """All that the samples depend on."""

    antennas: int
    seed: int
    start: int  # snapshots skipped before the one numbered 0
    air: Air
    impairments: Impairments

    def retuned(self, shift: float) -> "Scene":
        """Give the scene with the signal higher in the band by the share `shift` of the rate, and all else the same."""
        return replace(self, air=replace(self.air, signal_at=self.air.signal_at + shift))
