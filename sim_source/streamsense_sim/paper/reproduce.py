"""Run the experiments, write their files, and say what they found."""

import csv
import io
import logging
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from streamsense.errors import InputError
from streamsense.files import replace_atomically
from streamsense_sim.paper import loss, null_law, plots, roc, signal_law
from streamsense_sim.paper.curves import Rows
from streamsense_sim.paper.trials import Trials

log = logging.getLogger(__name__)

# Each has WINDOW, the snapshots that a trial draws, and `run`, which gives rows for each of its FILES, figure first.
EXPERIMENTS = {1: roc, 2: null_law, 3: signal_law, 4: loss}
_ERRORS = "mean squared error of each law. A value near the floor is Monte Carlo noise."
_TITLES = {
    "figure1": "Figure 1: probability of detection.",
    "table1": f"Table I, noise alone: {_ERRORS}",
    "table2": f"Table II, with a signal: {_ERRORS}",
    "losses": f"Figure 4: false alarms at Pfa {loss.PFA}, the SNR for Pd 0.5, and the loss against the LMPIT.",
}
_FORMATS = {"detector": "", "window": "d", "snr_db": ".2f", "loss_db": "z.2f", "false_alarms": ".4f"}


def _can_plot() -> bool:
    try:
        plots.figure_class()
    except InputError as error:
        log.warning("Only the numbers will be written, and no plots. %s", error)
        return False
    return True


def _prepare(folder: Path, names: list[str], force: bool) -> None:
    for path in (folder / name for name in names):
        if os.path.lexists(path) and not os.path.isfile(path):
            raise InputError(f"{path} exists, and is not a regular file. Give another folder with --output.")
        if os.path.lexists(path) and not force:
            raise InputError(f"{path} exists. Give another folder with --output, or --force to overwrite it.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be made: {error.strerror}. Give another with --output.") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"You may not write in {folder}. Give another folder with --output.")


def _csv(rows: Rows) -> bytes:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows([f"{value:.6g}" if isinstance(value, float) else value for value in row.values()] for row in rows)
    return text.getvalue().encode()


def _table(name: str, rows: Rows) -> str:
    rows, style = (rows[:-1:10], ".3f") if name == "figure1" else (rows, ".2e")  # of the ROC, one row a decade
    columns = [[key, *(format(row[key], _FORMATS.get(key, style)) for row in rows)] for key in rows[0]]
    padded = [[cell.rjust(2 + max(map(len, column))) for cell in column] for column in columns]
    return "\n".join([_TITLES[name], *map("".join, zip(*padded, strict=True))])


def reproduce(
    figures: Sequence[int],
    trials: int,
    seed: int,
    workers: int,
    folder: Path,
    force: bool,
    progress: Callable[[float], None],
) -> str:
    """Write each figure's files as it ends, and return the tables as text. `progress` is told the share done."""
    chosen, plotting = {number: EXPERIMENTS[number] for number in figures}, _can_plot()
    numbers = [f"{name}.csv" for experiment in chosen.values() for name in experiment.FILES]
    _prepare(folder, numbers + [f"figure{number}.png" for number in chosen if plotting], force)
    done, total = 0, trials * sum(experiment.WINDOW for experiment in chosen.values())

    def advance(snapshots: int) -> None:
        nonlocal done
        progress((done := done + snapshots) / total)

    tables = []
    for number, experiment in chosen.items():
        results = experiment.run(Trials(trials, (seed, number), workers, advance))
        for name, rows in zip(experiment.FILES, results, strict=True):
            replace_atomically(folder / f"{name}.csv", _csv(rows))
            if name in _TITLES:
                tables.append(_table(name, rows))
        if plotting:
            replace_atomically(folder / f"figure{number}.png", plots.png(number, results[0], trials))
    return "\n\n".join(tables)
