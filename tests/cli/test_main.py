import os
import re
import subprocess
import sys
from importlib.metadata import version

import click
import pytest
from click.testing import CliRunner

import streamsense
from processes import PATIENCE, assert_refused, environment, free_endpoint, run
from streamsense.cli.main import COMMANDS, cli
from streamsense.cli.options import Command, setting_options


def run_failing_with(error, **variables):
    """The real `main`, around a command that raises `error`."""
    program = (
        "import streamsense.cli.listen as listen, streamsense.cli.main as cli\n"
        "from streamsense import InputError, RunError\n"
        f"def fail(**options): raise {error}\n"
        "listen.command.callback = fail\n"
        "raise SystemExit(cli.main(['listen']))"
    )
    command = [sys.executable, "-c", program]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, env=environment(**variables))


def test_the_version_is_the_installed_one():
    assert run("--version").stdout == f"streamsense {version('streamsense')}\n"


def test_every_public_name_loads_and_no_other():
    assert all(hasattr(streamsense, name) for name in streamsense.__all__)
    assert not hasattr(streamsense, "detector")


def test_help_lists_every_command():
    result = run("-h")
    listed = [line.split()[0] for line in result.stdout.split("Commands:\n")[1].splitlines()]
    assert (result.returncode, listed) == (0, list(COMMANDS))


@pytest.mark.parametrize("name", COMMANDS)
def test_long_help_starts_with_five_options_and_shows_each_option_once(name):
    text = CliRunner().invoke(cli, [name, "--help"], catch_exceptions=False).output
    option = re.compile(r"^  (?:-\w, )?(--[\w-]+)", re.MULTILINE)
    shown = option.findall(text[re.search(r"^(Most used|Options):", text, re.MULTILINE).start() :])
    assert len(shown) == len(set(shown)) >= 1
    if len(shown) > 10:
        assert option.findall(text.split("Most used:")[1].split("\n\n")[0]) == shown[:5]


@pytest.mark.parametrize("arguments", ["--help", "listen {endpoint} --timeout 0"])
def test_help_and_listen_import_no_numerical_library(arguments):
    result = run(*arguments.format(endpoint=free_endpoint()).split(), env=environment(PYTHONPROFILEIMPORTTIME="1"))
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert (result.returncode, imported & {"click", "numpy", "numba", "scipy"}) == (0, {"click"})


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [("lsten", "Did you mean 'listen'?"), ("threshold --pfaa 1", "--pfa"), ("threshold --pfa", "--help")],
)
def test_wrong_usage_is_one_line_with_the_cure(arguments, cure):
    assert_refused(run(*arguments.split()), cure)


@pytest.mark.parametrize(
    ("error", "status", "said"),
    [
        ("InputError('Give --rate.')", 2, "error: Give --rate.\n"),
        ("RunError('The receiver left.')", 1, "error: The receiver left.\n"),
        ("OSError(28, 'No space left on device')", 1, "error: No space left on device.\n"),
        (
            "KeyError(3)",
            1,
            "error: Unexpected failure (KeyError: 3). Run again with STREAMSENSE_DEBUG=1 to see where.\n",
        ),
        ("KeyboardInterrupt", 130, ""),
    ],
)
def test_a_failure_is_a_sentence_and_an_exit_status(error, status, said):
    result = run_failing_with(error)
    assert (result.returncode, result.stdout, result.stderr) == (status, "", said)


def test_the_traceback_is_there_when_asked_for():
    result = run_failing_with("KeyError(3)", STREAMSENSE_DEBUG="1")
    assert (result.returncode, result.stderr.startswith("Traceback")) == (1, True)


def test_a_closed_pipe_is_no_failure():
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe:
        result = run("--version", stdout=pipe)
    assert (result.returncode, result.stderr) == (0, "")


def test_settings_become_options_that_stay_text_or_none_under_their_headings():
    given = {}

    @click.command(cls=Command)
    @setting_options("window", "pfa", "Daemon")
    def command(**options):
        given.update(options)

    CliRunner().invoke(command, ["-n", "2ms", "--loop"])
    detection, daemon = CliRunner().invoke(command, ["--help"]).output.split("Detection:")[1].split("Daemon:")

    assert {name: value for name, value in given.items() if value is not None} == {"window": "2ms", "loop": True}
    assert ("--pfa" in detection, "--hop" in detection, "--publish" in daemon) == (True, False, True)
