"""For files of named arrays: which one to read, and which of its axes is the antennas."""

from pathlib import Path

from streamsense.errors import InputError
from streamsense.settings import MAX_SOURCE_ANTENNAS, MIN_WINDOW, Settings


def choose(path: Path, kind: str, names: list[str], settings: Settings) -> str:
    """The one that --variable names, in full or by its last part, or else the only one."""
    matches, listing = names, ", ".join(name[:80] for name in names[:20]) + ", ..." * (len(names) > 20)
    if settings.variable is not None:
        wanted = settings.variable.strip().strip("/")
        matches = [wanted] if wanted in names else [name for name in names if name.rpartition("/")[2] == wanted]
        if not matches:
            raise InputError(f"{path} has no {kind} {wanted[:80]!r}. Give --variable one of: {listing}.")
    if len(matches) > 1:
        raise InputError(f"{path} has several {kind}s. Pick one with --variable: {listing}.")
    return matches[0]


def choose_array(path: Path, arrays: dict[str, tuple[int, ...] | None], settings: Settings) -> str:
    """arrays: by name, the shape of each complex one, and None for a real-valued one."""
    if not arrays:
        raise InputError(f"{path} holds no numeric array. Save the samples as a complex array of their own.")
    complex_ones = {name: shape for name, shape in arrays.items() if shape is not None}
    # A gain or a steering vector saved beside the samples is no rival to them.
    long_ones = [name for name, shape in complex_ones.items() if max(shape, default=0) >= MIN_WINDOW]
    rivals = long_ones or list(complex_ones) or [next(iter(arrays))]
    name = choose(path, "variable", rivals if settings.variable is None else list(arrays), settings)
    if name not in complex_ones:
        what = (
            f"{path} holds only real-valued arrays" if settings.variable is None else f"{name} in {path} is real-valued"
        )
        raise InputError(f"{what}, but the test needs complex (I/Q) samples. Save i + 1j * q as one array.")
    return name


def antenna_axis(name: str, shape: tuple[int, ...], settings: Settings) -> int:
    """The shorter of two axes, unless --antennas matches the other."""
    if len(shape) != 2 or not 1 <= min(shape) <= MAX_SOURCE_ANTENNAS:
        raise InputError(
            f"{name} has shape {shape}. Save it as (antennas, snapshots) or (snapshots, antennas), "
            f"with 2 to {MAX_SOURCE_ANTENNAS} antennas."
        )
    if shape[0] == shape[1]:
        raise InputError(f"{name} is square, {shape}, so either axis could be the antennas. Save more snapshots.")
    return shape.index(settings.antennas if settings.antennas in shape else min(shape))
