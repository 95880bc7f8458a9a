"""`streamsense devices` lists the receivers that are attached."""

import json

import click

from streamsense.cli.showing import say

# Each entry point is a function from ARGS to a list of objects with `source`, `label` and `details`, and
# perhaps a `note`.
LISTERS = "streamsense.devices"


@click.command("devices", short_help="List the receivers that are attached.")
@click.argument("args", default="")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, with all that each driver says.")
def command(args: str, as_json: bool) -> None:
    """List SoapySDR receivers, each by the SOURCE that opens it.

    ARGS, such as driver=uhd, narrows the search. Without it every driver looks, and some search the local network.
    """
    from importlib.metadata import entry_points

    devices = []
    for entry_point in entry_points(group=LISTERS):
        list_devices = entry_point.load()
        devices.extend(list_devices(args))
    if as_json:
        click.echo(json.dumps({"devices": devices}))
        return
    for device in devices:
        say(f"{device['source']}  {device['label']}".rstrip())
        if device.get("note"):
            say(f"    {device['note']}")
    if not devices:
        click.echo(
            "No receiver was found. Check its cable, that you may use it, and that its SoapySDR module is installed, "
            "such as soapysdr-module-rtlsdr or soapysdr-module-uhd.",
            err=True,
        )
