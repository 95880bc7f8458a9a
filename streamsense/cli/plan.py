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
    from streamsense.diagnosis.plan_check import Verified
    from streamsense.theory.planning import Plan

log = logging.getLogger(__name__)

_TOLERANCE = 0.02  # in Pd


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

    \b
    How long must I listen?
      streamsense plan -m 4 --pfa 0.1 --pd 0.9 --snr -20 --rate 6M
    """
    from streamsense.cli.results.curve import draw
    from streamsense.theory.planning import plan

    answer = plan(**options)
    _warn_as_the_detector_would(answer)
    if plot is not None:  # now, so that a bad path does not wait for the simulation
        draw(answer, Path(plot).expanduser())
    if not as_json:
        click.echo(_describe(answer))
    found = _verify(answer) if verify else None
    if found and plot is not None:
        draw(answer, Path(plot).expanduser(), found[:3])
    if as_json:
        summary = dataclasses.asdict(answer) | ({"verified": found and found._asdict()} if verify else {})
        click.echo(json.dumps(summary, default=lambda gain: [gain.real, gain.imag]))
    elif found:
        click.echo(
            f"Simulated: Pd {found.pd:.3f} in {found.windows} windows (95%: {found.low:.3f} to {found.high:.3f})."
        )


def _warn_as_the_detector_would(answer: "Plan") -> None:
    from streamsense.blocks import Tuning
    from streamsense.pipeline.cautions import warn_if_unverified
    from streamsense.pipeline.setup import resolve
    from streamsense.settings import Settings

    settings = Settings.parse({"window": answer.window, "pfa": answer.pfa, "noise": answer.noise})
    warn_if_unverified(resolve(settings, answer.antennas, Tuning()))


def _verify(answer: "Plan") -> "Verified | None":
    from streamsense.diagnosis.plan_check import affordable_windows, verify

    if not (windows := affordable_windows(answer)):
        log.warning(
            f"A window of {answer.window} on {answer.antennas} antennas is too long to verify in reasonable time. "
            "Verify a plan for a higher --snr, which needs a shorter one."
        )
        return None
    with progress("Simulating", windows) as report:
        found = verify(answer, windows, report)
    if not found.low - _TOLERANCE <= answer.pd <= found.high + _TOLERANCE:
        log.warning("The simulation disagrees with the prediction. Trust the simulation, or use a longer --window.")
    return found


def _describe(answer: "Plan") -> str:
    time = ""
    if answer.time is not None:
        time = f" ({answer.time:.4g} s)" if answer.time >= 1 else f" ({answer.time * 1e3:.4g} ms)"
    rows = {
        "antennas": f"{answer.antennas}",
        "window": f"{answer.window} snapshots{time}",
        "pfa": f"{answer.pfa:g}",
        "pd": "above 0.999" if answer.pd > 0.9995 else f"{answer.pd:.3f}",
        "snr": f"{answer.snr:.2f} dB at an antenna",
    }
    channel = {"random": "averaged over random channels", "equal": "with equal gains"}.get(str(answer.channel))
    users = "one user" if answer.users == 1 else f"{answer.users} users"
    band = "" if answer.noise_bandwidth == 1 else f" in {answer.noise_bandwidth:g} of the band"
    lines = [f"{name:<9} {text}{'  <- the answer' * (name == answer.solved)}" for name, text in rows.items()]
    assumed = f"For {users}, {channel or 'with the gains given'}, and {answer.noise} noise{band}."
    return "\n".join([*lines, assumed, f"Law: {answer.law}."])
