"""`streamsense threshold`: the value of the statistic above which a window is occupied."""

import json

import click

from streamsense.cli.options import setting_options
from streamsense.errors import InputError
from streamsense.settings import MAX_ANTENNAS, MIN_ANTENNAS, Settings, parse_value
from streamsense.theory.arrays import parse_antennas


@click.command("threshold", short_help="Print the threshold for a false-alarm probability.")
@click.option("-m", "--antennas", metavar="M", help=f"How many antennas, from {MIN_ANTENNAS} to {MAX_ANTENNAS}.")
@setting_options("window", "pfa", "rate")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, with the settings.")
def command(antennas: str | None, as_json: bool, **options: str | None) -> None:
    """Print the value of the Rao statistic T that white noise alone exceeds with probability P.

    It is the threshold that --noise white uses.
    """
    settings = Settings.parse(options)
    if antennas is None:
        raise InputError("The threshold depends on the number of antennas. Give it, such as --antennas 4.")
    antenna_count = parse_value("--antennas", parse_antennas, antennas)
    if settings.window.in_seconds and settings.rate is None:
        raise InputError(f"--window {settings.window} is a time. Give --rate too, or a count such as --window 1024.")
    window = settings.window.snapshots(settings.rate, "--window")

    from streamsense.theory.null import threshold  # slow to import, so --help and a mistyped option go without it

    value = threshold(antenna_count, window, settings.pfa)
    if as_json:
        click.echo(json.dumps({"threshold": value, "antennas": antenna_count, "window": window, "pfa": settings.pfa}))
    else:
        click.echo(f"{value:.8g}")
