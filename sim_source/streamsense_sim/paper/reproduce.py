"""Run the experiments, write their files, and say what they found."""

import logging
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from streamsense.errors import InputError
from streamsense.files import replace_atomically
from streamsense_sim.paper import loss, null_law, plots, roc, signal_law, tables
from streamsense_sim.paper.trials import Trials

log = logging.getLogger(__name__)

# The experiment of each figure. Each has WINDOW, the snapshots that a trial draws, and `run`, which gives the rows of
# each of its FILES. One of those is named after the figure.
EXPERIMENTS = {1: roc, 2: null_law, 3: signal_law, 4: loss}


def reproduce(
    figures: Sequence[int],
    trials: int,
    seed: int,
    workers: int,
    folder: Path,
    force: bool,
    progress: Callable[[float], None],
) -> str:
    """Write each figure's files as its experiment ends, and return the tables as text.

    force:    whether files that exist may be overwritten.
    progress: is told the share that is done, on the calling thread.
    """
    chosen = {number: EXPERIMENTS[number] for number in figures}
    plotting = _can_plot()
    file_names = [f"{name}.csv" for experiment in chosen.values() for name in experiment.FILES]
    if plotting:
        file_names += [f"figure{number}.png" for number in chosen]
    _prepare(folder, file_names, force)

    total_snapshots = trials * sum(experiment.WINDOW for experiment in chosen.values())
    snapshots_done = 0

    def advance(snapshots: int) -> None:
        nonlocal snapshots_done
        snapshots_done += snapshots
        progress(snapshots_done / total_snapshots)

    printed = []
    for number, experiment in chosen.items():
        results = experiment.run(Trials(trials, (seed, number), workers, advance))
        files = dict(zip(experiment.FILES, results, strict=True))
        for name, rows in files.items():
            replace_atomically(folder / f"{name}.csv", tables.as_csv(rows))
            if name in tables.TITLES:
                printed.append(tables.as_text(name, rows))
        if plotting:
            figure = f"figure{number}"
            replace_atomically(folder / f"{figure}.png", plots.png(number, files[figure], trials))
    return "\n\n".join(printed)


def _can_plot() -> bool:
    """Say whether Matplotlib is installed, and warn if it is not."""
    try:
        plots.figure_class()
    except InputError as error:
        log.warning("Only the numbers will be written, and no plots. %s", error)
        return False
    return True


def _prepare(folder: Path, file_names: list[str], force: bool) -> None:
    """Make the folder, and raise InputError before any time is spent if one of the files may not be written."""
    for name in file_names:
        path = folder / name
        if not os.path.lexists(path):
            continue
        if not os.path.isfile(path):
            raise InputError(f"{path} exists, and is not a regular file. Give another folder with --output.")
        if not force:
            raise InputError(f"{path} exists. Give another folder with --output, or --force to overwrite it.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be made: {error.strerror}. Give another with --output.") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"You may not write in {folder}. Give another folder with --output.")
