"""Running the command as a user does, and endpoints that tests in parallel do not fight over."""

import contextlib
import os
import socket
import subprocess
import sys

from forked import run_forked

COMMAND = [sys.executable, "-m", "streamsense"]
FORKED = [("detect",), ("calibrate",), ("doctor",), ("record",), ("plan",)]  # the docs' tests also start them afresh
PATIENCE = 180  # seconds; only a hang reaches it, even with kernels to compile on a busy machine
COMPILING = "Compiling for this processor. Later starts will be quick.\n"


def free_endpoint():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def environment(**extra):
    """This process's environment, less what would hide a missing flush or change how errors are shown."""
    return {k: v for k, v in os.environ.items() if k not in ("PYTHONUNBUFFERED", "STREAMSENSE_DEBUG")} | extra


def run(*arguments, **options):
    """Run `streamsense ARGUMENTS` to its end, with its output captured as text. Options go to `subprocess.run`."""
    if not options and arguments[:1] in FORKED:
        result = run_forked(list(map(str, arguments)), environment(), PATIENCE)
    else:
        result = subprocess.run([*COMMAND, *map(str, arguments)], **{"timeout": PATIENCE} | _defaults() | options)
    if isinstance(result.stderr, str):
        result.stderr = without_notice(result.stderr)
    return result


def without_notice(stderr):
    """What a command said, less that it was compiling, which depends on the tests that ran before."""
    return stderr.replace(COMPILING, "")


@contextlib.contextmanager
def started(*arguments, **options):
    """`streamsense ARGUMENTS` in the background, with text pipes. Killed on leaving, if it still runs."""
    with subprocess.Popen([*COMMAND, *map(str, arguments)], **_defaults() | options) as process:
        try:
            yield process
        finally:
            process.kill()


def assert_refused(result, *words):
    """The command ended with status 2, no output, and one line of error that has each of `words`."""
    assert (result.returncode, result.stdout) == (2, ""), result.stderr
    assert len(result.stderr.splitlines()) == 1, result.stderr
    for word in words:
        assert word in result.stderr, result.stderr


def _defaults():
    return {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "env": environment()}
