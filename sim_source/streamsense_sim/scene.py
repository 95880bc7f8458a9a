"""What to simulate, in snapshots and shares of the rate. Each field has the name of the key that sets it."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Air:
    """What the users send, when they send it, and how it reaches the antennas."""

    users: int
    snr: float  # dB, total signal power over total noise power while transmitting; -inf for noise alone
    length: int  # snapshots of each period, from its start, in which the users transmit; `duty` also sets it
    period: int  # snapshots
    after: int  # snapshots before the first period
    count: int | None  # how many periods there are, if they end
    radar: int | None  # the type of radar that sends one trial in each period, whatever `length` is
    signal: str  # wideband, narrowband, or a tone from one user
    signal_at: float  # from the centre, as a share of the rate; beyond a half it is outside the band
    signal_width: float  # the share of the band that a narrowband signal fills
    fading: str  # rayleigh, or equal gains
    doppler: float  # the greatest shift of a fading signal, as a share of the rate; 0 for gains that stay
    multipath: float  # the rms delay of the echoes, in snapshots
    heard_by: tuple[int, ...]  # the only antennas that hear the users; empty for all
    separate: bool  # whether there is a user for each antenna, whom no other antenna hears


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
    delay: tuple[float, ...]  # snapshots by which each antenna is late
    frequency_offset: float  # how much higher each antenna hears the users than the one before, as a share of the rate
    flicker: float  # the corner of 1/f noise, as a share of the rate
    hump: float  # dB by which some narrow noise of each antenna's own is denser than its other noise; -inf for none
    hump_at: float  # from the centre, as a share of the rate
    hump_width: float  # the share of the band that it fills
    loud: float  # dB of extra gain on antenna 0
    step: float  # dB by which every antenna's gain changes
    step_at: int  # snapshots before that
    step_for: int  # snapshots until it changes back
    drift: float  # dB to either side by which every antenna's gain swings
    drift_period: int  # snapshots
    clip: float | None  # in sigmas of the mean noise
    sigma: float | None  # of the mean noise, in steps of a 16-bit converter
    onebit: bool  # whether only signs are delivered
    comparator_offset: float  # in sigmas of the noise at that comparator


@dataclass(frozen=True)
class Scene:
    """All that the samples depend on."""

    antennas: int
    rate: float  # snapshots a second
    seed: int
    start: int  # snapshots skipped before the one numbered 0
    air: Air
    impairments: Impairments

    def retuned(self, shift: float) -> "Scene":
        """Give the scene with the signal higher in the band by the share `shift` of the rate, and all else the same."""
        return replace(self, air=replace(self.air, signal_at=self.air.signal_at + shift))
