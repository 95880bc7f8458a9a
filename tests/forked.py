"""The command in a process forked from one that has imported the numerical libraries, which saves most of its start."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        "streamsense.cli.main",
        "streamsense.cli.results.detecting",
        "streamsense.library",
        "scipy.fft",
        "scipy.ndimage",
    ]
)


def _main(arguments, folder, environment, cwd):
    from streamsense.cli.main import main

    os.chdir(cwd or ".")
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, name in (1, "out"), (2, "err"):
        os.dup2(os.open(Path(folder, name), os.O_WRONLY | os.O_CREAT), descriptor)
    sys.exit(main(arguments))


def run_forked(arguments, environment, timeout, cwd=None):
    with tempfile.TemporaryDirectory() as folder:
        process = _CONTEXT.Process(target=_main, args=(arguments, folder, environment, cwd))
        process.start()
        process.join(timeout)
        if process.exitcode is None:
            process.kill()
            raise subprocess.TimeoutExpired(arguments, timeout)
        output = (Path(folder, name).read_text() for name in ("out", "err"))
        return subprocess.CompletedProcess(arguments, process.exitcode, *output)
