"""Settings, resolved against what a source delivers."""

from dataclasses import dataclass, field, replace

from streamsense.blocks import Tuning
from streamsense.errors import InputError
from streamsense.sensing import calibration
from streamsense.sensing.calibration import Correction, Entry
from streamsense.settings import MAX_ANTENNAS, MAX_WINDOW, MIN_ANTENNAS, MIN_WINDOW, Settings


@dataclass(frozen=True)
class Setup:
    """All that a run of windows depends on. `window` and `hop` are in snapshots; `use` lists the source's antennas."""

    use: tuple[int, ...]
    window: int
    hop: int
    pfa: float
    noise: str
    tuning: Tuning
    correction: Correction = field(default_factory=Correction)

    @property
    def antennas(self) -> int:
        return len(self.use)


def resolve(settings: Settings, antennas: int, tuning: Tuning, entries: list[Entry] | None = None) -> Setup:
    """For a source of that many antennas, and a calibration's entries. Raises InputError if they do not fit."""
    use = settings.use_antennas or tuple(range(antennas))
    if antennas < MIN_ANTENNAS:
        raise InputError(
            f"The source has {antennas} antenna, and the test works by comparing antennas. "
            f"Use a source with at least {MIN_ANTENNAS} coherent ones."
        )
    if max(use) >= antennas:
        raise InputError(f"--use-antennas names antenna {max(use)}. Choose from the source's, 0 to {antennas - 1}.")
    if not MIN_ANTENNAS <= len(use) <= MAX_ANTENNAS:
        raise InputError(
            f"The test takes {MIN_ANTENNAS} to {MAX_ANTENNAS} antennas, not {len(use)}. "
            "Choose that many with --use-antennas, such as --use-antennas 0,1."
        )
    window = settings.window.snapshots(tuning.rate, "--window")
    if not MIN_WINDOW <= window <= MAX_WINDOW:
        raise InputError(f"--window cannot be {window} snapshots. Give {MIN_WINDOW} to {MAX_WINDOW}.")
    hop = settings.hop.snapshots(tuning.rate, "--hop") if settings.hop else window
    if not 1 <= hop <= 2**48:
        raise InputError(f"--hop cannot be {hop} snapshots. Give 1 to 2^48.")
    entry = calibration.find(entries or [], tuning, use)
    correction = calibration.correction(entry, use) if entry else Correction(missing=entries is not None)
    if settings.noise == "white" and correction.standing is not None:
        raise InputError(
            f"{settings.calibration} subtracts a standing correlation, which the paper's test cannot do. "
            "Use --noise measured."
        )
    return Setup(use, window, hop, settings.pfa, settings.noise, tuning, correction)


def guess(settings: Settings, antennas: int, tuning: Tuning, entries: list[Entry] | None = None) -> Setup:
    """A setup to report, and to compile for, until a live source shows what it is. It decides no window."""
    if tuning.rate is None:
        hop = None if settings.hop and settings.hop.in_seconds else settings.hop
        settings = replace(settings, window=Settings.window if settings.window.in_seconds else settings.window, hop=hop)
    antennas = settings.antennas or max(antennas, *(1 + antenna for antenna in settings.use_antennas or (0,)))
    setup = resolve(settings, antennas, tuning, entries)
    return replace(setup, correction=Correction()) if setup.correction.missing else setup
