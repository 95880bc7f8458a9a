"""The daemon under overload, with a dead thread, and with a console that nobody reads."""

import contextlib
import logging
import os
import subprocess
import sys
import threading

import numpy as np
import pytest

import streamsense
from processes import PATIENCE, environment, free_endpoint, started
from streamsense.cli.terminal.console import console


def test_an_overloaded_detector_drops_counts_and_says_so():
    endpoint, noise = free_endpoint(), np.random.default_rng(0).bytes(2**20)
    options = ("-m", 16, "--datatype", "cs8", "--rate", "1G", "--hop", 1, "--live", "--publish", endpoint)
    with (
        started("run", "-", *options, stdin=subprocess.PIPE) as daemon,
        streamsense.subscribe(endpoint, ["status"], timeout=PATIENCE) as statuses,
        streamsense.subscribe(endpoint, ["decision"]),
    ):

        def flood():
            with contextlib.suppress(OSError, ValueError):
                while True:
                    os.write(daemon.stdin.fileno(), noise)

        threading.Thread(target=flood, daemon=True).start()
        for status in statuses:
            counted = status.counters
            assert counted.received == counted.decided + counted.dropped + counted.waiting
            assert 0 <= counted.waiting < 2**23
            if counted.dropped and counted.shed:
                break
        daemon.terminate()
        assert (daemon.wait(PATIENCE), status.origin) == (0, "live")
        assert any("cannot keep up" in fault.text for fault in status.faults)
        assert "cannot keep up" in daemon.stderr.read()


@pytest.mark.parametrize("victim", ["pipeline.pipeline.Pipeline.write", "pipeline.pipeline.Pipeline.read"])
def test_a_thread_that_dies_takes_the_process_down(victim):
    sabotage = f"import streamsense.pipeline.pipeline, streamsense.cli.main as m; streamsense.{victim} = None"
    command = [sys.executable, "-c", f"{sabotage}; raise SystemExit(m.main())", "run", "--publish", free_endpoint()]
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, env=environment())
    assert result.returncode == 1
    assert "Unexpected failure" in result.stderr


def test_a_console_that_nobody_reads_holds_up_nothing():
    endpoint, (_, full) = free_endpoint(), os.pipe()
    os.set_blocking(full, False)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(full, bytes(4096))
    os.set_blocking(full, True)
    with (
        started("run", "--publish", endpoint, stdout=full, stderr=full) as daemon,
        streamsense.subscribe(endpoint, ["status"], timeout=PATIENCE) as statuses,
    ):
        assert next(statuses).counters.windows < next(statuses).counters.windows
        daemon.terminate()
        assert daemon.wait(PATIENCE) == 0


def test_logs_do_not_flood_and_carry_priorities_in_the_journal(capfd, monkeypatch):
    monkeypatch.setenv("JOURNAL_STREAM", f"{os.fstat(2).st_dev}:{os.fstat(2).st_ino}")
    with console() as opened:
        opened.setFormatter(logging.Formatter())
        for k in range(1000):
            logging.warning(f"Fault\n{k}")
    assert capfd.readouterr().err.splitlines() == [f"<4>Fault {k}" for k in range(5)]
