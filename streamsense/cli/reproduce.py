"""`streamsense reproduce`: the paper's figures and tables."""

import os
from functools import partial
from pathlib import Path

import click

from streamsense import units
from streamsense.cli.outputs import force_option
from streamsense.cli.progress import progress
from streamsense.errors import InputError, RunError
from streamsense.settings import parse_value

# The experiments live with the simulator, which the core does not import.
EXPERIMENTS = "streamsense.experiments"
_FULL, _QUICK = 100_000, 5_000


def _integer(label: str, value: object, low: int, high: int) -> int:
    return parse_value(label, partial(units.integer, low=low, high=high), value)


@click.command("reproduce", short_help="Reproduce the paper's figures and tables.")
@click.argument("figures", nargs=-1)
@click.option("-o", "--output", metavar="FOLDER", default="reproduction", show_default=True, help="Where files go.")
@click.option("--quick", is_flag=True, help=f"Run {_QUICK:,} trials, which takes seconds.")
@click.option("--trials", metavar="N", help=f"Trials of each experiment.  [default: {_FULL:,}, as in the paper]")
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
    from importlib.metadata import entry_points

    if quick and trials is not None:
        raise InputError(f"--quick means --trials {_QUICK}. Give only one of them.")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    numbers = {_integer("A figure", word, 1, 4) for word in " ".join(figures).replace(",", " ").split()}
    count = (_QUICK if quick else _FULL) if trials is None else _integer("--trials", trials, 100, 1_000_000)
    threads = cores if workers is None else _integer("--workers", workers, 1, 256)
    start, folder = _integer("--seed", seed, 0, 2**32 - 1), Path(os.path.expanduser(output))
    if not (found := entry_points(group=EXPERIMENTS, name="paper")):
        raise RunError("The paper's experiments are not installed. In streamsense's folder, run: pip install .")
    reproduce = found["paper"].load()
    with progress("Simulating", 1) as advance:
        tables = reproduce(sorted(numbers or range(1, 5)), count, start, threads, folder, force, advance)
    click.echo(f"{tables}\n\n{count:,} trials, seed {start}. The files are in {folder}.")
