import contextlib
import os
import pty
import re
import select
import signal
import termios
import time

import pytest
from rich.cells import cell_len

import streamsense
from processes import PATIENCE, environment, free_endpoint, started
from streamsense.cli.terminal.lookout import Lookout
from streamsense.cli.terminal.view import render
from streamsense.stream.lines import as_text
from streamsense.stream.messages import decode
from wire import EXAMPLES, frame, plain_sensor


def state(**changes):
    return frame("state", **{"sent": time.time(), "valid_for": 600} | changes)


def view(frames, width=79, height=23):
    lookout = Lookout()
    for each in frames:
        lookout.take(decode(each))
    return render(lookout.look(), width, height, colour=False)


class Terminal:
    """A real pty, and the few controls that it takes to know what a person would see on it."""

    def __init__(self, master):
        self.master, self.output = master, b""

    def lines(self):
        lines, row = [""], 0
        for up, control, text in re.findall(r"\x1b\[(\d+)A|\x1b\[([\d;?]*\w)|(\n|[^\x1b\r\n]+)", self.output.decode()):
            if up:
                row -= int(up)
                lines[row] = ""
            elif control == "J":
                del lines[row + 1 :]
            elif text == "\n":
                row += 1
                lines[row : row + 1] = [""]
            else:
                lines[row] += text
        return lines

    def wait_for(self, words):
        deadline = time.monotonic() + PATIENCE
        while not any(words in line for line in self.lines()):
            assert select.select([self.master], [], [], max(0, deadline - time.monotonic()))[0], self.output
            self.drain()

    def drain(self):
        while select.select([self.master], [], [], 0.02)[0]:
            self.output += os.read(self.master, 65536)


@contextlib.contextmanager
def on_terminal(*arguments, **variables):
    master, slave = pty.openpty()
    termios.tcsetwinsize(slave, (24, 100))
    env = environment(**{"TERM": "xterm", "NO_COLOR": ""} | variables)
    try:
        with started(*arguments, stdout=slave, stderr=slave, env=env) as process:
            yield process, Terminal(master), slave
    finally:
        os.close(master)
        os.close(slave)


def test_the_view_gives_states_duty_health_drops_load_and_origin():
    counters = EXAMPLES["status"]["counters"] | {"occupied": 4, "idle": 10, "dropped": 77}
    later = frame("status", counters=counters, health={"0": "healthy", "2": "excluded"})
    text = " ".join(" ".join(view([frame("status"), state(), frame(), later])).split())
    for words in "roof live", "433.92 MHz ISM idle since 23:34:40Z, 9.5 s", "duty 25.0%", "dropped 77", "load 25%":
        assert words in text
    assert "EXCLUDED: antenna 2" in text


@pytest.mark.parametrize("cause", [state(sent=1.0), frame("status", running=False), frame("status", run="new")])
def test_nothing_is_idle_after_a_late_state_a_stop_or_a_restart(cause):
    text = " ".join(view([state(), cause]))
    assert ("idle" in text, "unknown" in text) == (False, True)


@pytest.mark.parametrize(("width", "height"), [(1, 1), (19, 3), (39, 5), (79, 23), (200, 60)])
@pytest.mark.parametrize(("sensors", "channels"), [(1, 2), (1, 1000), (30, 9)])
def test_the_view_fits_any_terminal_whatever_the_labels(width, height, sensors, channels):
    label = "屋根\x1b[2J\n\u202e" * 30
    frames = [state(sensor=f"s{k}", channel=n, label=label) for k in range(sensors) for n in range(channels)]
    lines = view([*frames, frame("status", sensor="s0", source=label)], width, height)
    assert 0 < len(lines) <= height
    assert all(line.isprintable() and cell_len(line) <= width for line in lines)


def test_idle_neighbours_in_a_mark_hide_no_occupied_or_unknown_channel():
    verdicts = {501: "occupied", 999: "unknown"}
    _, strip = view([state(channel=n, verdict=verdicts.get(n, "idle")) for n in range(1000)], 39, 2)
    assert re.fullmatch(r" +0 \.+#\.+\?", strip)


def test_listen_redraws_calmly_below_its_log_and_a_silent_sensor_turns_unknown():
    with plain_sensor() as (sensor, endpoint), on_terminal("listen", endpoint, NO_COLOR="1") as (process, terminal, _):
        assert {sensor.recv(), sensor.recv()} == {b"\x01state/", b"\x01status/"}
        began = time.monotonic()
        for seq in range(500):
            sensor.send(state(seq=seq, verdict="occupied", since=seq))
            time.sleep(0.001)
        terminal.wait_for("occupied since 00:08:19Z")
        assert terminal.output.count(b"\x1b[?25l") <= 4 * (time.monotonic() - began) + 2
        sensor.send(state(run="new", valid_for=0.3, sent=time.time() + 1000))
        terminal.wait_for("expired")
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 0
        terminal.drain()
    *_, warning, title, row, prompt = terminal.lines()
    assert (warning, title, prompt) == ("warning: Sensor roof restarted.", "roof  live  unknown", "")
    assert row.split() == ["?", "0", "433.92", "MHz", "ISM", "unknown", "(expired)"]
    assert terminal.output.endswith(b"\x1b[?25h")
    assert not re.search(rb"\x1b\[[\d;]*m", terminal.output)


@pytest.mark.parametrize(
    ("options", "term"), [(["--lines"], "xterm"), (["--count", 5], "xterm"), (["--json"], "xterm"), ([], "dumb")]
)
def test_listen_gives_plain_lines_on_a_terminal_when_asked_or_dumb(options, term):
    with plain_sensor() as (sensor, endpoint), on_terminal("listen", endpoint, *options, TERM=term) as (_, terminal, _):
        sensor.recv()
        sensor.send(frame())
        terminal.wait_for("58.3")
    assert b"\x1b" not in terminal.output


def test_run_shows_the_view_and_senses_on_while_the_terminal_is_paused():
    endpoint = free_endpoint()
    with on_terminal("run", "--publish", endpoint, "--sensor", "roof") as (process, terminal, slave):
        terminal.wait_for("duty")
        termios.tcflow(slave, termios.TCOOFF)  # Ctrl-S
        with streamsense.subscribe(endpoint, ["status"], timeout=PATIENCE) as statuses:
            assert next(statuses).counters.windows < next(statuses).counters.windows
        termios.tcflow(slave, termios.TCOON)
        process.terminate()
        assert process.wait(PATIENCE) == 0
        terminal.drain()
    assert terminal.lines()[0].startswith("Sensing")
    assert [line for line in terminal.lines() if line.startswith("roof")] == ["roof  sim  unknown  stopped"]


def test_notices_and_parts_that_are_not_covered_show_as_text():
    text = "The level of antenna 2 rose.\x1b[2J If no transmitter is on, take a new floor with `control relearn`."
    notice = {"reason": "level_rose", "guard": "level", "antenna": 2, "channels": [0], "text": text}
    status = frame("status", notices=[notice])
    part = state(channel=10**9, verdict="unknown", reason="not_covered", frequency=436e6, bandwidth=1e6)
    lines = view([part, state(), status])

    assert "idle, 1 not covered" in lines[0]
    assert lines[2] == "  ? not covered: 435.5 to 436.5 MHz of ISM"
    assert " ".join(line.removeprefix("  ! ") for line in lines[3:5]) == text.replace("\x1b", r"\x1b")
    assert as_text(decode(status)).endswith(text.replace("\x1b", r"\x1b"))
    assert "(ISM) 435.5 to 436.5 MHz" in as_text(decode(part))


def test_the_snapshots_that_a_scan_skips_while_it_retunes_are_not_shown_as_lost():
    counters = EXAMPLES["status"]["counters"] | {"lost": 48_007, "settling": 48_000}

    shown = "\n".join(view([frame("status", counters=counters, sent=time.time())]))

    assert re.search(r"lost (\d+)", shown)[1] == "7"
