"""`streamsense plan`: any one of antennas, window, Pfa, Pd and SNR from the other four."""

import dataclasses
import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamsense.cli.options import Command, setting_options
from streamsense.cli.progress import progress

if TYPE_CHECKING:
    from streamsense.theory.binomial import Rate
    from streamsense.theory.planning import Plan

log = logging.getLogger(__name__)

_TOLERANCE = 0.02  # by which a predicted Pd may lie outside the simulated interval
_ROUNDS_TO_ONE = 0.9995  # a Pd above this would be printed as 1.000
_FLAT_FADING = "It assumes flat fading. Multipath, or antennas out of step, need more SNR."


@click.command(
    "plan",
    cls=Command,
    short_help="Predict what a setting detects, or the setting that a goal needs.",
    first="--antennas --window --pfa --pd --snr",
)
@click.option("-m", "--antennas", metavar="M", help="How many antennas.")
@click.option("-n", "--window", metavar="N", help="Snapshots in each decision, or a time such as 2ms with --rate.")
@click.option("--pfa", metavar="P", help="False-alarm probability per window.")
@click.option("--pd", metavar="P", help="Detection probability per window.")
@click.option("--snr", metavar="DB", help="Signal-to-noise ratio at an antenna, averaged over antennas.")
@setting_options("rate", "noise")
@click.option("--noise-bandwidth", metavar="SHARE", help="How much of the band the noise fills, 0.1 to 1. Default: 1.")
@click.option(
    "--channel",
    metavar="random|equal|GAINS",
    help="Average over random gains, take equal ones, or give them, such as 1,0.5-0.2j. Default: random.",
)
@click.option("--users", metavar="K", help="How many transmitters share the SNR. Default: 1.")
@click.option("--verify", is_flag=True, help="Check the answer by simulating the detector.")
@click.option("--plot", metavar="FILE", help="Draw the curve to a .png, .svg or .pdf file.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(verify: bool, plot: str | None, as_json: bool, **options: Any) -> None:
    """Give four of --antennas, --window, --pfa, --pd and --snr, and get the one left out.

    The answer is for the Rao test, and assumes flat fading.

    \b
    How long must I listen?
      streamsense plan -m 4 --pfa 0.1 --pd 0.9 --snr -20 --rate 6M
    """
    # These are slow to import, so --help goes without them.
    from streamsense.cli.results.curve import draw
    from streamsense.theory.planning import plan

    answer = plan(**options)
    _warn_as_the_detector_would(answer)
    if plot is not None:  # now, so that a bad path does not wait for the simulation
        draw(answer, Path(plot).expanduser())
    if not as_json:
        click.echo(_describe(answer))

    simulated = _simulate(answer) if verify else None
    if simulated is not None and plot is not None:
        draw(answer, Path(plot).expanduser(), simulated)
    if as_json:
        click.echo(_as_json(answer, verify, simulated))
    elif simulated is not None:
        interval = f"95%: {simulated.low:.3f} to {simulated.high:.3f}"
        click.echo(f"Simulated: Pd {simulated.value:.3f} in {simulated.trials} windows ({interval}).")


def _warn_as_the_detector_would(answer: "Plan") -> None:
    """Log the warning that `detect` would give if the plan's settings lie outside what was verified."""
    from streamsense.blocks import Tuning
    from streamsense.pipeline.cautions import warn_if_unverified
    from streamsense.pipeline.setup import resolve
    from streamsense.settings import Settings

    settings = Settings.parse({"window": answer.window, "pfa": answer.pfa, "noise": answer.noise})
    warn_if_unverified(resolve(settings, answer.antennas, Tuning()))


def _simulate(answer: "Plan") -> "Rate | None":
    """Give the Pd that a simulation of the plan finds, or None, with a warning, if that would take too long."""
    from streamsense.diagnosis.plan_check import affordable_windows, verify

    windows = affordable_windows(answer)
    if not windows:
        log.warning(
            f"A window of {answer.window} on {answer.antennas} antennas is too long to verify in reasonable time. "
            "Verify a plan for a higher --snr, which needs a shorter one."
        )
        return None
    with progress("Simulating", windows) as report:
        simulated = verify(answer, windows, report)
    if not simulated.low - _TOLERANCE <= answer.pd <= simulated.high + _TOLERANCE:
        log.warning("The simulation disagrees with the prediction. Trust the simulation, or use a longer --window.")
    return simulated


def _as_json(answer: "Plan", verify: bool, simulated: "Rate | None") -> str:
    """Give the plan as one JSON object. With `verify` it has the key `verified`, null if nothing was simulated."""
    summary = dataclasses.asdict(answer)
    if simulated is not None:
        summary["verified"] = {
            "pd": simulated.value,
            "low": simulated.low,
            "high": simulated.high,
            "windows": simulated.trials,
        }
    elif verify:
        summary["verified"] = None
    return json.dumps(summary, default=lambda gain: [gain.real, gain.imag])


def _describe(answer: "Plan") -> str:
    """Give the plan as text: its five quantities with the answer marked, and then what it assumes."""
    rows = {
        "antennas": f"{answer.antennas}",
        "window": _window(answer),
        "pfa": f"{answer.pfa:g}",
        "pd": "above 0.999" if answer.pd > _ROUNDS_TO_ONE else f"{answer.pd:.3f}",
        "snr": f"{answer.snr:.2f} dB at an antenna",
    }
    rows[answer.solved] += "  <- the answer"
    lines = [f"{name:<9} {text}" for name, text in rows.items()]
    return "\n".join([*lines, _assumptions(answer), f"Law: {answer.law}."])


def _window(answer: "Plan") -> str:
    snapshots = f"{answer.window} snapshots"
    if answer.time is None:
        return snapshots
    if answer.time >= 1:
        return f"{snapshots} ({answer.time:.4g} s)"
    return f"{snapshots} ({answer.time * 1e3:.4g} ms)"


def _assumptions(answer: "Plan") -> str:
    users = "one user" if answer.users == 1 else f"{answer.users} users"
    if answer.channel == "random":
        channel = "averaged over random channels"
    elif answer.channel == "equal":
        channel = "with equal gains"
    else:
        channel = "with the gains given"
    noise = f"{answer.noise} noise"
    if answer.noise_bandwidth != 1:
        noise += f" in {answer.noise_bandwidth:g} of the band"
    return f"For {users}, {channel}, and {noise}.\n{_FLAT_FADING}"
