"""`streamsense plan`: any one of antennas, window, Pfa, Pd and SNR from the other four, or the like for the state."""

import dataclasses
import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamsense.cli.options import Command, setting_options
from streamsense.cli.progress import progress
from streamsense.errors import InputError

if TYPE_CHECKING:
    from streamsense.diagnosis.state_plan import StatePlan
    from streamsense.theory.binomial import Rate
    from streamsense.theory.planning import Plan

log = logging.getLogger(__name__)

_TOLERANCE = 0.02  # by which a predicted Pd may lie outside the simulated interval
_ROUNDS_TO_ONE = 0.9995  # a Pd above this would be printed as 1.000
_OF_THE_STATE = ("within", "false_alarm_interval", "hold")  # each makes the plan one for the state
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
@click.option("--pd", metavar="P", help="Detection probability per window, or that of the state within --within.")
@click.option("--snr", metavar="DB", help="Signal-to-noise ratio at an antenna, averaged over antennas.")
@click.option(
    "--level", metavar="DBM", help="In place of --snr: the power at an antenna. Needs --noise-figure, --rate."
)
@click.option("--state", is_flag=True, help="Plan for the state, not for one window. --within implies this.")
@click.option("--within", metavar="TIME", help="How soon after a signal starts the state must be occupied.")
@setting_options("rate", "noise", "noise_figure", "false_alarm_interval", "hold")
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
def command(state: bool, verify: bool, plot: str | None, as_json: bool, **options: Any) -> None:
    """Give four of --antennas, --window, --pfa, --pd and --snr, and get the one left out.

    For a channel's state, give --rate and three of --antennas, --within, --pd and --snr. To get --within, add --state.

    The answer is for the Rao test, and assumes flat fading.

    \b
    How long must I listen?
      streamsense plan -m 4 --pfa 0.1 --pd 0.9 --snr -20 --rate 6M
    What level makes the state occupied within 2 s?
      streamsense plan -m 4 --pd 0.9 --within 2s --rate 6M --noise-figure 6
    """
    given = {name: value for name, value in options.items() if value is not None}
    if state or any(name in given for name in _OF_THE_STATE):
        _plan_state(given, verify, plot, as_json)
    else:
        _plan_window(given, verify, plot, as_json)


def _plan_window(options: dict[str, Any], verify: bool, plot: str | None, as_json: bool) -> None:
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
    _finish(answer, verify, simulated, as_json, "windows")


def _plan_state(options: dict[str, Any], verify: bool, plot: str | None, as_json: bool) -> None:
    from streamsense.diagnosis.state_plan import plan_state

    if "pfa" in options:
        raise InputError("--pfa plays no part in the state. Leave it out, and give --false-alarm-interval, such as 1h.")
    if plot is not None:
        raise InputError("--plot draws only a plan for one window. Leave it out of a plan for the state.")
    answer = plan_state(**options)
    if not as_json:
        click.echo(_describe_state(answer))
    simulated = _simulate_state(answer) if verify else None
    _finish(answer, verify, simulated, as_json, "trials")


def _finish(answer: "Plan | StatePlan", verify: bool, simulated: "Rate | None", as_json: bool, counted: str) -> None:
    """Print the JSON, or else what a simulation found. `counted` is the word for its trials."""
    if as_json:
        click.echo(_as_json(answer, verify, simulated, counted))
    elif simulated is not None:
        interval = f"95%: {simulated.low:.3f} to {simulated.high:.3f}"
        click.echo(f"Simulated: Pd {simulated.value:.3f} in {simulated.trials} {counted} ({interval}).")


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
    _warn_if_at_odds(answer.pd, simulated)
    return simulated


def _simulate_state(answer: "StatePlan") -> "Rate | None":
    """Give the Pd that a simulation of the state finds, or None, with a warning, if that would take too long."""
    from streamsense.diagnosis.plan_check import affordable_trials, verify_state

    trials = affordable_trials(answer)
    if not trials:
        log.warning(
            f"{answer.within:.4g} s at this rate on {answer.antennas} antennas is too long to verify in reasonable "
            "time. Verify a plan for a shorter --within, or for a stronger signal."
        )
        return None
    with progress("Simulating", trials) as report:
        simulated = verify_state(answer, trials, report)
    _warn_if_at_odds(answer.pd, simulated)
    return simulated


def _warn_if_at_odds(predicted: float, simulated: "Rate") -> None:
    if not simulated.low - _TOLERANCE <= predicted <= simulated.high + _TOLERANCE:
        log.warning("The simulation disagrees with the prediction. Trust the simulation, or use a longer --window.")


def _as_json(answer: "Plan | StatePlan", verify: bool, simulated: "Rate | None", counted: str) -> str:
    """Give the plan as one JSON object. With `verify` it has the key `verified`, null if nothing was simulated."""
    summary = dataclasses.asdict(answer)
    if simulated is not None:
        summary["verified"] = {
            "pd": simulated.value,
            "low": simulated.low,
            "high": simulated.high,
            counted: simulated.trials,
        }
    elif verify:
        summary["verified"] = None
    return json.dumps(summary, default=lambda gain: [gain.real, gain.imag])


def _describe(answer: "Plan") -> str:
    """Give the plan as text: its five quantities with the answer marked, and then what it assumes."""
    rows = {
        "antennas": f"{answer.antennas}",
        "window": _window(answer.window, answer.time),
        "pfa": f"{answer.pfa:g}",
        "pd": _pd(answer.pd),
        **_strength(answer),
    }
    return "\n".join([*_table(rows, answer.solved), _assumptions(answer), f"Law: {answer.law}."])


def _describe_state(answer: "StatePlan") -> str:
    """Give a plan for the state as text: its quantities with the answer marked, and then what it assumes."""
    rows = {
        "antennas": f"{answer.antennas}",
        "window": _window(answer.window, answer.window / answer.rate),
        "within": _time(answer.within),
        "pd": _pd(answer.pd),
        **_strength(answer),
    }
    lines = _table(rows, answer.solved)
    lines.append(
        f"For the state, with a false-alarm interval of {answer.false_alarm_interval:g} s "
        f"and a hold of {_time(answer.hold)}."
    )
    if answer.hold < answer.within:
        lines.append("A signal that is on from the start may read as idle at first. Make --hold as long as --within.")
    return "\n".join([*lines, _assumptions(answer)])


def _table(rows: dict[str, str], solved: str) -> list[str]:
    """Give a line for each row, with the answer marked. A level is the answer if the SNR is."""
    answers = ("snr", "level") if solved == "snr" else (solved,)
    return [f"{name:<9} {text}{'  <- the answer' if name in answers else ''}" for name, text in rows.items()]


def _pd(pd: float) -> str:
    return "above 0.999" if pd > _ROUNDS_TO_ONE else f"{pd:.3f}"


def _strength(answer: "Plan | StatePlan") -> dict[str, str]:
    """Give the rows for the SNR and, with a noise figure, for the level."""
    rows = {"snr": f"{answer.snr:.2f} dB at an antenna"}
    if answer.level is not None:
        rows["level"] = f"{answer.level:.2f} dBm at an antenna, over noise of {answer.level - answer.snr:.2f} dBm"
    return rows


def _window(snapshots: int, seconds: float | None) -> str:
    if seconds is None:
        return f"{snapshots} snapshots"
    return f"{snapshots} snapshots ({_time(seconds)})"


def _time(seconds: float) -> str:
    if seconds >= 1:
        return f"{seconds:.4g} s"
    return f"{seconds * 1e3:.4g} ms"


def _assumptions(answer: "Plan | StatePlan") -> str:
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
