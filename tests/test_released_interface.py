"""Programs written against a release keep working: the interface may grow, and nothing in it may go or change."""

import dataclasses
import json
import os
import shutil

import click
import msgspec
import pytest

import interface
from browser import dashboard, get
from processes import assert_refused, environment, run
from wire import plain_sensor

KEPT = json.loads(interface.KEPT.read_text())


def test_nothing_that_was_released_has_gone_or_changed():
    assert interface.breaches(KEPT["subjects"], interface.describe()) == []


def test_the_dashboard_serves_the_released_routes():
    with plain_sensor() as (_, endpoint), dashboard(endpoint) as (_, port):
        statuses = {route: get(port, route).status for route in KEPT["dashboard_routes"]}
        assert get(port, "/never-released").status == 404

    # The sensor has said nothing, which /healthz reports.
    assert statuses == {route: 503 if route == "/healthz" else 200 for route in statuses}


@pytest.fixture
def with_plugin(tmp_path):
    """An environment in which a package with the old plug-in is installed."""
    shutil.copy(interface.KEPT.with_name("old_radio.py"), tmp_path)
    metadata = tmp_path / "old_radio-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: old-radio\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[streamsense.sources]\noldradio = old_radio:open_source\n")
    folders = [str(tmp_path), os.environ.get("PYTHONPATH")]
    return environment(PYTHONPATH=os.pathsep.join(filter(None, folders)))


@pytest.mark.parametrize("origin", ["replay", "live"])
def test_a_plugin_written_against_the_release_is_found_and_sensed(origin, with_plugin):
    # At this Pfa, one of the eight windows of noise is occupied for about one seed in 100,000.
    options = ["--rate", "1M", "--frequency", "868M", "--pfa", "1e-6", "--format", "jsonl"]
    if origin == "live":
        options += ["--duration", f"{16 * 1024}samples"]
    result = run("detect", f"oldradio:{origin}", *options, env=with_plugin)

    assert result.returncode == 0, result.stderr
    decisions = [json.loads(line) for line in result.stdout.splitlines()]
    verdicts = {each["sample"] / 1024: each["verdict"] for each in decisions if each["verdict"] != "unknown"}
    assert verdicts == dict.fromkeys(range(8), "idle") | dict.fromkeys(range(10, 18), "occupied")
    assert {(each["origin"], each["antennas"], each["frequency"]) for each in decisions} == {(origin, 3, 868e6)}
    if origin == "replay":
        for each in decisions:  # to within a sample
            assert each["time"] == pytest.approx(1_700_000_000 + each["sample"] / 1e6, abs=1e-6)


def test_a_plugins_own_errors_reach_the_user(with_plugin):
    assert_refused(run("detect", "oldradio:lve", env=with_plugin), "no mode 'lve'", "Did you mean 'live'?")

    result = run("detect", "oldradio:live", "--port", "empty", "--duration", "1s", env=with_plugin)
    assert (result.returncode, result.stderr) == (1, "error: The old radio is unplugged.\n")


# The comparison itself is tested below, on small interfaces that are changed in one way each.


def command(*options):
    return interface.describe_command("go", click.Command("go", params=list(options)))


def fields(*specs):
    return interface.describe_python("Thing", dataclasses.make_dataclass("Thing", specs))


def function(function):
    return interface.describe_python("call", function)


def message(*specs):
    return {"message": list(interface.message_statements(msgspec.inspect.type_info(msgspec.defstruct("M", specs))))}


def request(*specs):
    return {"request": list(interface.request_statements(msgspec.inspect.type_info(msgspec.defstruct("R", specs))))}


WINDOW = click.Option(["-n", "--window"])
RATE = ("rate", float, 1.0)
GAIN = ("gain", float, 0.0)

ADDITIONS = {
    "an option": (command(WINDOW), command(click.Option(["--hop"]), WINDOW)),
    "a short form": (command(click.Option(["--window"])), command(WINDOW)),
    "a last field": (fields(RATE), fields(RATE, GAIN)),
    "a keyword": (function(lambda a: 0), function(lambda a, *, b=1: 0)),
    "a default": (function(lambda a: 0), function(lambda a=1: 0)),
    "a message's field": (message(RATE), message(GAIN, RATE)),
    "a request's type": (request(("pfa", float)), request(("pfa", float | str))),
}
BREAKS = {
    "a required option": (command(), command(click.Option(["--hop"], required=True))),
    "a flag that takes a value": (command(click.Option(["--window", "-n"], is_flag=True)), command(WINDOW)),
    "fields in another order": (fields(RATE, GAIN), fields(GAIN, RATE)),
    "another default": (fields(RATE), fields(("rate", float, 2.0))),
    "a renamed parameter": (function(lambda a: 0), function(lambda b: 0)),
    "a required parameter": (function(lambda a: 0), function(lambda a, b: 0)),
    "a number that may be null": (message(("pfa", float)), message(("pfa", float | None))),
    "a message's required field": (message(RATE), message(("test", str), RATE)),
    "a name that is gone": (function(lambda: 0), {}),
}


@pytest.mark.parametrize("case", ADDITIONS)
def test_an_addition_passes_and_taking_it_away_again_fails(case):
    before, after = ADDITIONS[case]
    assert interface.breaches(before, after) == []
    assert interface.breaches(after, before) != []


@pytest.mark.parametrize("case", BREAKS)
def test_a_change_that_would_break_a_caller_fails(case):
    assert interface.breaches(*BREAKS[case]) != []
