"""Decides which array to read from a file of named arrays, and which of its axes is the antennas."""

import logging
from collections.abc import Iterable
from pathlib import Path

from streamsense.errors import InputError
from streamsense.settings import MAX_SOURCE_ANTENNAS, MIN_WINDOW, Settings

log = logging.getLogger(__name__)

# How many names a message lists, and how many characters of each.
_MAX_LISTED = 20
_MAX_SHOWN = 80


def choose(path: Path, kind: str, names: list[str], settings: Settings) -> str:
    """Pick the name that --variable gives, in full or by its last part, or else the only name that there is.

    kind: what messages call the things that are named, such as "variable".
    """
    matches = names
    if settings.variable is not None:
        wanted = settings.variable.strip().strip("/")
        if wanted in names:
            return wanted
        matches = [name for name in names if name.split("/")[-1] == wanted]
        if not matches:
            raise InputError(f"{path} has no {kind} {wanted[:_MAX_SHOWN]!r}. Give --variable one of: {_list(names)}.")
    if len(matches) > 1:
        raise InputError(f"{path} has several {kind}s. Pick one with --variable: {_list(names)}.")
    return matches[0]


def _list(names: list[str]) -> str:
    shown = [name[:_MAX_SHOWN] for name in names[:_MAX_LISTED]]
    if len(names) > _MAX_LISTED:
        shown.append("...")
    return ", ".join(shown)


def choose_array(path: Path, arrays: dict[str, tuple[int, ...] | None], settings: Settings) -> str:
    """Pick the name of the complex array that holds the samples.

    arrays: by name, the shape of each complex array, and None for each real-valued one.
    """
    if not arrays:
        raise InputError(f"{path} holds no numeric array. Save the samples as a complex array of their own.")
    complex_shapes = {name: shape for name, shape in arrays.items() if shape is not None}
    if settings.variable is not None:
        name = choose(path, "variable", list(arrays), settings)
        if name not in complex_shapes:
            raise _needs_complex(f"{name} in {path} is real-valued")
        return name
    if not complex_shapes:
        raise _needs_complex(f"{path} holds only real-valued arrays")
    # A gain or a steering vector saved beside the samples is no rival to them.
    long_ones = [name for name, shape in complex_shapes.items() if max(shape, default=0) >= MIN_WINDOW]
    return choose(path, "variable", long_ones or list(complex_shapes), settings)


def report_others(path: Path, chosen: str, names: Iterable[str]) -> None:
    """Tell the user which of a file's arrays are not read, unless there are none."""
    others = [name for name in names if name != chosen]
    if others:
        log.info("The samples of %s are its %s. Not read: %s.", path, chosen[:_MAX_SHOWN], _list(others))


def _needs_complex(cause: str) -> InputError:
    return InputError(f"{cause}, but the test needs complex (I/Q) samples. Save i + 1j * q as one array.")


def antenna_axis(name: str, shape: tuple[int, ...], settings: Settings) -> int:
    """Which of an array's two axes is the antennas: the shorter, unless --antennas matches the other."""
    if len(shape) != 2 or not 1 <= min(shape) <= MAX_SOURCE_ANTENNAS:
        raise InputError(
            f"{name} has shape {shape}. Save it as (antennas, snapshots) or (snapshots, antennas), "
            f"with 1 to {MAX_SOURCE_ANTENNAS} antennas."
        )
    rows, columns = shape
    if rows == columns:
        raise InputError(f"{name} is square, {shape}, so either axis could be the antennas. Save more snapshots.")
    if settings.antennas in shape:
        return shape.index(settings.antennas)
    return shape.index(min(shape))
