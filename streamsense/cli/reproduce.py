"""`streamsense reproduce`: the paper's figures and tables."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click

from streamsense import units
from streamsense.cli.outputs import force_option
from streamsense.cli.progress import progress
from streamsense.cli.showing import say
from streamsense.errors import InputError, RunError
from streamsense.settings import parse_value

# The experiments live with the simulator, which the core does not import.
EXPERIMENTS = "streamsense.experiments"

_LAST_FIGURE = 4
_FULL_TRIALS = 100_000
_QUICK_TRIALS = 5_000
_MAX_WORKERS = 256


@click.command("reproduce", short_help="Reproduce the paper's figures and tables.")
@click.argument("figures", nargs=-1)
@click.option("-o", "--output", metavar="FOLDER", default="reproduction", show_default=True, help="Where files go.")
@click.option("--quick", is_flag=True, help=f"Run {_QUICK_TRIALS:,} trials, which takes seconds.")
@click.option("--trials", metavar="N", help=f"Trials of each experiment.  [default: {_FULL_TRIALS:,}, as in the paper]")
@click.option("--seed", metavar="N", default="0", show_default=True, help="The same seed gives the same numbers.")
@click.option("--workers", metavar="N", help="Cores to use; the numbers do not depend on it.  [default: all]")
@force_option
def command(
    figures: tuple[str, ...], output: str, quick: bool, trials: str | None, seed: str, workers: str | None, force: bool
) -> None:
    """Simulate the paper's experiments, write them as CSV and PNG, and print its tables beside ours.

    FIGURES picks some, such as `2 3`: 1 is the ROC, 2 the law on noise (with Table I), 3 the law with a signal (with
    Table II), and 4 the cost of one bit. All four take a few minutes.
    """
    if quick and trials is not None:
        raise InputError(f"--quick means --trials {_QUICK_TRIALS}. Give only one of them.")
    figure_numbers = _figure_numbers(figures)
    trial_count = _trial_count(trials, quick)
    threads = _thread_count(workers)
    seed_number = _integer("--seed", seed, low=0, high=2**32 - 1)
    folder = Path(os.path.expanduser(output))

    reproduce = _load_experiments()
    with progress("Simulating", 1) as advance:
        tables = reproduce(figure_numbers, trial_count, seed_number, threads, folder, force, advance)
    say(*tables.splitlines(), "", f"{trial_count:,} trials, seed {seed_number}. The files are in {folder}.")


def _integer(label: str, value: object, low: int, high: int) -> int:
    return parse_value(label, partial(units.integer, low=low, high=high), value)


def _figure_numbers(figures: tuple[str, ...]) -> list[int]:
    """Give the figures named, once each and in order, or else all of them. Commas or spaces part the numbers."""
    words = " ".join(figures).replace(",", " ").split()
    if not words:
        return list(range(1, _LAST_FIGURE + 1))
    return sorted({_integer("A figure", word, low=1, high=_LAST_FIGURE) for word in words})


def _trial_count(trials: str | None, quick: bool) -> int:
    if trials is not None:
        return _integer("--trials", trials, low=100, high=1_000_000)
    return _QUICK_TRIALS if quick else _FULL_TRIALS


def _thread_count(workers: str | None) -> int:
    """Give the number of workers asked for, or else one for each core that this process may use."""
    if workers is not None:
        return _integer("--workers", workers, low=1, high=_MAX_WORKERS)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _load_experiments() -> Callable[..., str]:
    """Give the plug-in's function that runs the experiments and returns their tables."""
    from importlib.metadata import entry_points

    found = entry_points(group=EXPERIMENTS, name="paper")
    if not found:
        raise RunError("The paper's experiments are not installed. In streamsense's folder, run: pip install .")
    return found["paper"].load()
