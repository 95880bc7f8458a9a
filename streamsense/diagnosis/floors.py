"""Measures each antenna's noise floor on an empty channel, and keeps floors when an entry is replaced."""

from dataclasses import replace

import msgspec
import numpy as np

from streamsense.blocks import Block
from streamsense.diagnosis.excerpt import of_group, run_through, snapshots_in, split_at
from streamsense.errors import InputError
from streamsense.onebit.codes import LEVEL_FELL, LEVEL_ROSE, PULSE
from streamsense.pipeline.calibration import Entry, Floors, floor_rows
from streamsense.pipeline.setup import Setup

_PARTS = 4  # of the capture, whose floors must agree
_MAX_DRIFT = 2.0  # dB between those parts; the level guard fires at 3
_MAX_VETOED = 0.02  # of a channel's windows, which is more than real noise costs
_LEVEL_DECIMALS = 2
QUIET_AIR = "Capture again when the channel is empty, with the antennas connected and the gain fixed."
IMPULSIVE = "If the site has impulsive noise, give the --pulse-margin that `streamsense doctor` suggests."


def check_has_levels(setup: Setup, one_bit: bool) -> None:
    """Raise InputError if the source's level says nothing about the air."""
    if one_bit:
        raise InputError(
            "--floors needs amplitudes, and these samples are one-bit. "
            "Run it on the receiver itself or on a SigMF recording, or leave --floors out."
        )
    if setup.tuning.automatic_gain:
        raise InputError(
            "--floors needs a fixed gain, and the receiver sets its own. Fix it with --gain, or leave --floors out."
        )


def measure_floors(blocks: list[Block], setup: Setup) -> np.ndarray:
    """Measure the floors behind the setup's filter, in dBFS, (rows, antennas). Raise InputError if they move.

    A channel that never has a quiet window, as where the noise is too narrow for a verdict, gets NaN.
    """
    # With floors that are stored but unknown, the guard learns each antenna's, however unequal they are.
    setup = _floored(setup, np.full((floor_rows(setup.parts), setup.antennas), np.nan))
    of_parts = np.array([_decibels(part, setup) for part in _parts(blocks)])
    # Drift is that of the whole band. A channel at the edge of the receiver's filter is too narrow to show it.
    of_channels = of_parts[:, : len(setup.channels)]
    known_throughout = ~np.isnan(of_channels).any(axis=0)
    if not known_throughout.any(axis=0).all():
        raise InputError(f"Part of the capture has no quiet window to take a floor from. {QUIET_AIR}")
    band_powers = np.sum(10 ** (of_channels / 10), axis=1, where=known_throughout)
    drift = np.ptp(10 * np.log10(band_powers), axis=0)
    if drift.max() > _MAX_DRIFT:
        antenna = setup.use[int(drift.argmax())]
        raise InputError(f"The level is not steady: it moves by {drift.max():.1f} dB on antenna {antenna}. {QUIET_AIR}")
    floors = np.ma.median(np.ma.masked_invalid(of_parts), axis=0).filled(np.nan)
    _check_passes(blocks, _floored(setup, floors))
    return floors


def with_floors(entry: Entry, setup: Setup, decibels: np.ndarray, sample_type: str, created: str) -> Entry:
    """Give a copy of an entry whose only floors are those measured, (rows, antennas), under that setup."""
    levels: list[list[float | None]] = [[None] * len(entry.antennas) for _ in range(floor_rows(entry.parts))]
    centre = -1
    rows = [*(entry.rows_of(setup.parts) or ()), centre]
    for (row, place), level in np.ndenumerate(decibels):
        if not np.isnan(level):
            levels[rows[row]][entry.antennas.index(setup.use[place])] = round(float(level), _LEVEL_DECIMALS)
    return msgspec.structs.replace(entry, floors=Floors(created, sample_type, levels))


def inheriting_floors(entry: Entry, replaced: list[Entry]) -> Entry:
    """Give a copy of an entry in which each antenna with no floors has those of the entries that it replaces.

    They stay true, since each entry's filter presses the spurs down to the same noise. Floors from two types of sample
    are not mixed.
    """
    floors = entry.floors
    for old in replaced:
        if old.floors is None:
            continue
        if floors is None:
            blank: list[list[float | None]] = [[None] * len(entry.antennas) for _ in old.floors.levels]
            floors = msgspec.structs.replace(old.floors, levels=blank)
        if floors.sample_type != old.floors.sample_type:
            continue
        levels = []
        for row, old_row in zip(floors.levels, old.floors.levels, strict=True):
            by_antenna = dict(zip(old.antennas, old_row, strict=True))
            pairs = zip(entry.antennas, row, strict=True)
            levels.append([by_antenna.get(antenna) if level is None else level for antenna, level in pairs])
        floors = msgspec.structs.replace(floors, levels=levels)
    return msgspec.structs.replace(entry, floors=floors)


def _floored(setup: Setup, decibels: np.ndarray) -> Setup:
    return replace(setup, correction=replace(setup.correction, floors=10 ** (decibels / 10)))


def _parts(blocks: list[Block]) -> list[list[Block]]:
    """Cut an excerpt into _PARTS of equal length."""
    length = snapshots_in(blocks) // _PARTS
    parts = []
    for _ in range(_PARTS):
        part, blocks = split_at(blocks, length)
        parts.append(part)
    return parts


def _decibels(blocks: list[Block], setup: Setup) -> np.ndarray:
    """Give the floors that the level guard learns from an excerpt, in dBFS, or NaN where it learns none."""
    _, panel = run_through(blocks, replace(setup, guards=("level",)))
    return 10 * np.log10(panel.floors())


def _check_passes(blocks: list[Block], floored: Setup) -> None:
    """Raise InputError if, with the floors in place, the guards would doubt the very capture that they came from."""
    batches, _ = run_through(blocks, replace(floored, guards=("pulse", "level")))
    for group in floored.groups:
        code = np.concatenate([batch.code for batch in of_group(batches, group)])
        _check_not_vetoed(code.reshape(-1, len(group.channels)))


def _check_not_vetoed(code: np.ndarray) -> None:
    """Raise InputError if the guards vetoed many windows of some channel. `code` is (windows, channels)."""
    stepped = np.isin(code, (LEVEL_ROSE, LEVEL_FELL)).mean(axis=0).max()
    if stepped > _MAX_VETOED:
        raise InputError(f"The level is not steady: it is off by 3 dB or more in {stepped:.0%} of windows. {QUIET_AIR}")
    pulsed = (code == PULSE).mean(axis=0).max()
    if pulsed > _MAX_VETOED:
        raise InputError(f"Something is on the air: {pulsed:.0%} of windows hold a pulse. {QUIET_AIR} {IMPULSIVE}")
