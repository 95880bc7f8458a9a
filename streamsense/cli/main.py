"""The `streamsense` command finds the subcommand, and turns every failure into a sentence and an exit status."""

import gc
import io
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

import click

from streamsense import __version__
from streamsense.cli.showing import guard_streams, say
from streamsense.errors import InputError, RunError
from streamsense.settings import suggest
from streamsense.text import printable

# Each is `command` in streamsense/cli/<name>.py. --help loads them all, so they import heavy things only when run.
# --help lists them in this order, with the most used first.
COMMANDS = (
    "run",
    "detect",
    "listen",
    "doctor",
    "devices",
    "record",
    "dashboard",
    "calibrate",
    "plan",
    "threshold",
    "control",
    "survey",
    "fuse",
    "keygen",
    "reproduce",
)

# Exit statuses.
_SUCCESS = 0
_FAILURE = 1
_WRONG_INPUT = 2
_INTERRUPTED = 130  # as shells report SIGINT


class _LazyGroup(click.Group):
    """This group imports a command's module only when that command is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            raise InputError(f"There is no command {cmd_name!r}. {suggest(cmd_name, COMMANDS)}")
        return import_module(f"streamsense.cli.{cmd_name}").command


class _LogFormat(logging.Formatter):
    """A warning or an error is labelled as such. Other records are shown bare. Each takes one line."""

    def format(self, record: logging.LogRecord) -> str:
        line = printable(record.getMessage())
        if record.levelno >= logging.WARNING:
            return f"{record.levelname.lower()}: {line}"
        return line


@click.group(
    cls=_LazyGroup,
    invoke_without_command=True,
    subcommand_metavar="COMMAND [ARGS]...",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, message="streamsense %(version)s")
@click.pass_context
def cli(ctx: click.Context) -> None:
    """Tell whether a radio channel is occupied, from the sign bits of a receiver's antennas.

    To see it work on a simulated array: streamsense run
    """
    if ctx.invoked_subcommand is None:
        click.echo(ctx.get_help())


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with `arguments`, or else with this process's own, and return its exit status."""
    # Our matrices are tiny: a pool of BLAS threads only slows the start and spins beside the detector.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # importing the numerical libraries would otherwise set off a hundred collections
    _set_up_output()
    try:
        status = _invoke(list(sys.argv[1:] if arguments is None else arguments))
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        return _SUCCESS
    except (KeyboardInterrupt, click.Abort):
        return _INTERRUPTED
    except click.UsageError as error:
        path = error.ctx.command_path if error.ctx else "streamsense"
        return _fail(f"{error.format_message()} See '{path} --help'.", _WRONG_INPUT)
    except click.ClickException as error:
        return _fail(error.format_message(), error.exit_code)
    except InputError as error:
        return _fail(str(error), _WRONG_INPUT)
    except Exception as error:
        if isinstance(error.__context__, KeyboardInterrupt):  # Ctrl-C came inside a lock's own code, and upset that
            return _INTERRUPTED
        if os.environ.get("STREAMSENSE_DEBUG") == "1":
            raise
        return _fail(_explain(error), _FAILURE)
    finally:
        _finish_output()
        gc.freeze()  # the exit would otherwise go through all that those libraries hold


def _invoke(arguments: list[str]) -> int:
    """Parse the arguments and run the command. Click's own `cli.main` would turn a closed pipe into status 1."""
    try:
        with cli.make_context("streamsense", arguments) as ctx:
            cli.invoke(ctx)
    except click.exceptions.Exit as done:
        return done.exit_code
    return _SUCCESS


def _explain(error: Exception) -> str:
    """Put a failure into words, on one line."""
    if isinstance(error, RunError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}." if error.filename else f"{error.strerror}."
    cause = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(".: ")
    return f"Unexpected failure ({cause}). Run again with STREAMSENSE_DEBUG=1 to see where."


def _fail(sentence: str, status: int) -> int:
    """Print an error on standard error, and return `status`."""
    say(f"error: {sentence}", err=True)
    return status


def _set_up_output() -> None:
    """Make standard output safe to print to, and send the log to standard error."""
    if sys.stdout is None:  # started with standard output closed
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a file name need not fit the terminal's encoding
    guard_streams()
    handler = logging.StreamHandler()
    handler.setFormatter(_LogFormat())
    logging.basicConfig(handlers=[handler])
    logging.getLogger("streamsense").setLevel(logging.INFO)


def _finish_output() -> None:
    """Discard output that cannot be written. Python would try again at exit, and complain."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
