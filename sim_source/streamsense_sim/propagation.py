"""The way from the users to the antennas: gains, echoes, fading, and antennas that are off in time or frequency."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from streamsense_sim import waveforms
from streamsense_sim.normals import Normals
from streamsense_sim.scene import Scene
from streamsense_sim.transmitter import Transmitter
from streamsense_sim.waveforms import CHUNK, Stream

MAX_MULTIPATH = 400  # snapshots rms. The echoes and the sinc together must be shorter than a chunk.
_ECHO_REACH = 9  # in rms delays. Later echoes would hold a ten-thousandth of the power.
_SINC_REACH = 128  # snapshots on each side of the filter that delays by a fraction
_SINC_BETA = 6  # of its Kaiser window, which keeps the error 60 dB down over 98% of the band
_SCATTERERS = 32  # enough for their sum to be close to Gaussian
_NEIGHBOURS = (-1, 0, 1)  # the chunks that a filter reads


class Propagation:
    """What the antennas hear of a transmitter. It never changes, so any thread may use it.

    channel: complex64, (antennas, users), for users of unit power. Echoes and fading keep its power on average.
    """

    def __init__(
        self, scene: Scene, transmitter: Transmitter, noise_powers: np.ndarray, setup_rng: np.random.Generator
    ) -> None:
        self._scene = scene
        self._transmitter = transmitter
        self._cached_sent = functools.lru_cache(len(_NEIGHBOURS))(transmitter.sent)
        self.channel = _draw_channel(scene, noise_powers, setup_rng)
        self._responses = None
        if scene.air.multipath or any(delay % 1 for delay in scene.impairments.delay):
            self._responses = _draw_responses(scene) * self.channel[:, :, None]
        self._fading = _Fading(scene) if scene.air.doppler else None

    def add_signal(self, received: np.ndarray, index: int, chunk_rng: Normals) -> None:
        """Add what the antennas hear of the users to chunk `index`, which is complex64, (CHUNK, antennas)."""
        if self._responses is None:
            each_user = self._flat(index, chunk_rng)
        else:
            each_user = self._filtered(index, self._responses)
        changes = self._changes(index)
        for heard in each_user:
            for change in changes:
                heard *= change
            received += heard.T

    def _flat(self, index: int, chunk_rng: Normals) -> Iterator[np.ndarray]:
        """Yield what the antennas hear of each user who is on: complex64, (antennas, CHUNK)."""
        sent = self._transmitter.sent(index, chunk_rng)
        if sent is None:
            return
        # This is no matrix product, because BLAS would wake threads that compete with the detector's.
        for gains, user in zip(self.channel.T, sent, strict=True):
            yield np.outer(gains, user)

    def _filtered(self, index: int, responses: np.ndarray) -> Iterator[np.ndarray]:
        """Yield what the antennas hear of each user who is on, through filters with those frequency responses."""
        chunks = [self._cached_sent(index + step) for step in _NEIGHBOURS]
        if all(chunk is None for chunk in chunks):
            return
        silence = np.zeros((self._scene.air.users, CHUNK), np.complex64)
        sent = np.hstack([silence if chunk is None else chunk for chunk in chunks])
        # The filters are late by the sinc's reach, so they are fed that much ahead.
        spectra = np.fft.fft(sent[:, _SINC_REACH : _SINC_REACH + 2 * CHUNK])
        for user, spectrum in enumerate(spectra):
            yield np.fft.ifft(responses[:, user] * spectrum)[:, CHUNK:]

    def _changes(self, index: int) -> list[np.ndarray]:
        """Give the factors by which each antenna's signal changes with time: complex64, (antennas, CHUNK)."""
        changes = []
        if self._fading:
            changes.append(self._fading.gains(index))
        offset = self._scene.impairments.frequency_offset
        if offset:
            changes.append(waveforms.tones(offset * np.arange(self._scene.antennas), index))
        return changes


class _Fading:
    """Clarke's model: waves come from all around a moving array, and reach each antenna with phases of its own."""

    def __init__(self, scene: Scene) -> None:
        rng = waveforms.random(scene.seed, Stream.FADING)
        angles = np.pi * (np.arange(_SCATTERERS) + rng.uniform(0.25, 0.75)) / _SCATTERERS
        self._shifts = scene.air.doppler * np.cos(angles)
        self._waves = waveforms.tones(self._shifts, 0)
        self._weights = waveforms.phases(rng, (scene.antennas, _SCATTERERS)) / math.sqrt(_SCATTERERS)

    def gains(self, index: int) -> np.ndarray:
        """Give each antenna's gain through chunk `index`: complex64, (antennas, CHUNK), of unit mean power."""
        weights = self._weights * np.exp(2j * np.pi * waveforms.turns_before(self._shifts, index))
        return np.einsum("aw,wt->at", weights.astype(np.complex64), self._waves)


def _draw_channel(scene: Scene, noise_powers: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw the gain from each user to each antenna: complex64, (antennas, users)."""
    air = scene.air
    channel = rng.standard_normal((scene.antennas, 2 * air.users)).view(np.complex128)
    if air.fading == "equal":
        channel /= abs(channel)
    if air.separate:
        channel *= np.eye(scene.antennas)
    total_noise: float = scene.antennas
    if air.heard_by:
        hears = np.isin(np.arange(scene.antennas), air.heard_by)
        channel[~hears] = 0
        total_noise = noise_powers[hears].sum()
    # It is scaled so that this very channel has the SNR asked for, and not only the average one.
    total_power = total_noise * 10 ** (air.snr / 10)
    channel *= math.sqrt(total_power) / np.linalg.norm(channel)
    return channel.astype(np.complex64)


def _draw_responses(scene: Scene) -> np.ndarray:
    """Draw the filter from each user to each antenna, of unit power: complex64, (antennas, users, 2 * CHUNK)."""
    fractions = np.array(scene.impairments.delay)[:, None, None] % 1
    from_middle = np.arange(-_SINC_REACH, _SINC_REACH + 1)
    sincs = np.sinc(from_middle - fractions) * np.kaiser(len(from_middle), _SINC_BETA)
    responses = np.fft.fft(sincs, 2 * CHUNK)
    if scene.air.multipath:
        responses = responses * np.fft.fft(_draw_echoes(scene), 2 * CHUNK)
    power = np.mean(abs(responses) ** 2, axis=2, keepdims=True)
    return (responses / np.sqrt(power)).astype(np.complex64)


def _draw_echoes(scene: Scene) -> np.ndarray:
    """Draw a Gaussian echo at every delay, with a mean power that falls exponentially: (antennas, users, taps)."""
    rms = scene.air.multipath
    # Powers that fall by this ratio have an rms delay of sqrt(ratio) / (1 - ratio).
    ratio = (2 * rms / (1 + math.sqrt(1 + 4 * rms**2))) ** 2
    taps = math.ceil(_ECHO_REACH * rms) + 1
    rng = waveforms.random(scene.seed, Stream.MULTIPATH)
    echoes = rng.standard_normal((scene.antennas, scene.air.users, 2 * taps)).view(np.complex128)
    return echoes * np.sqrt(ratio ** np.arange(taps))
