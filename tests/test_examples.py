"""The examples, as processes, in a closed loop with a real daemon."""

import contextlib
import queue
import random
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import air
import streamsense
from controlled import until
from processes import PATIENCE, environment, free_endpoint, started
from wire import frame, plain_sensor

EXAMPLES = Path(__file__).parents[1] / "examples"
# After 2.5 s a transmitter fills the band up to 20 kHz above the centre. Of four channels it spares only the last.
SCENE = "sim:rate=200k,frequency=100M,home=99.92M,snr=3,duty=1,after=2.5s"


@contextlib.contextmanager
def example(name, *arguments):
    """Yields a queue of the lines that it prints."""
    command, lines = [sys.executable, EXAMPLES / name, *arguments], queue.Queue()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment()) as process:
        reader = threading.Thread(target=lambda: [lines.put(line.strip()) for line in process.stdout])
        reader.start()
        try:
            yield lines
            assert process.poll() is None
        finally:
            process.kill()
            reader.join()


def read_to(lines, start, patience=20):
    """The lines up to the first that starts so."""
    deadline, read = time.monotonic() + patience, []
    while not read or not read[-1].startswith(start):
        assert time.monotonic() < deadline, read
        read.append(lines.get(timeout=patience))
    return read


def test_the_plain_subscriber_prints_states():
    with plain_sensor() as (sensor, endpoint), example("plain_subscriber.py", endpoint) as lines:
        sensor.recv()
        sensor.send(frame("decision"))
        sensor.send(frame("state", channel=3))

        assert lines.get(timeout=PATIENCE) == "roof 3 idle"


def test_the_controller_leaves_for_a_transmitter_and_is_silent_without_its_sensor():
    endpoint = free_endpoint()
    options = ["--channels", 4, "--window", 128, "--hold", 0.3, "--publish", endpoint, "--wait-for-subscriber"]
    with (
        example("hopping_controller.py", endpoint, "--origin", "sim") as lines,
        started("run", SCENE, *options) as daemon,
    ):
        first = int(read_to(lines, "transmit", PATIENCE)[-1].split()[1])
        assert first < 3  # of channels that are idle equally long, it takes the lowest
        assert read_to(lines, "leave")[-1] == f"leave {first}: occupied"
        assert {line.split()[1] for line in read_to(lines, "transmit 3") if line.startswith("transmit")} == {"3"}

        daemon.send_signal(signal.SIGSTOP)
        assert read_to(lines, "leave")[-1] == "leave 3: expired"
        daemon.send_signal(signal.SIGCONT)
        assert read_to(lines, "transmit")[-1].startswith("transmit 3")

        # No --control here: without a daemon, declaring would fail and hide whether the state expires.
        daemon.kill()
        last = read_to(lines, "leave")
        time.sleep(0.6)

        assert last[-1] == "leave 3: expired"
        assert len(last) - 1 <= 1.5 / 0.15 + 2  # a burst every 0.15 s for valid_for, and one at either end
        assert lines.empty()


def test_the_controller_declares_its_bursts_and_lets_the_sensor_listen_between_them():
    endpoint, control = free_endpoint(), free_endpoint()
    options = ["--window", 256, "--hold", 0.3, "--publish", endpoint, "--control", control]
    patient = "--turnaround", "1"  # for a busy machine
    with (
        example("hopping_controller.py", endpoint, "--origin", "sim", "--control", control, *patient) as lines,
        started("run", "sim:rate=200k,snr=off", *options),
    ):
        read_to(lines, "transmit", PATIENCE)
        with streamsense.subscribe(endpoint, "decision", timeout=20) as decisions:
            for _ in range(3):
                until(decisions, lambda decision: decision.reason == "transmitting")
                until(decisions, lambda decision: decision.verdict == "idle")
                assert read_to(lines, "transmit")[-1].startswith("transmit 0")


def test_no_burst_starts_once_another_transmitter_has_been_on_for_two_windows_and_a_frame():
    rate, window, frame = 250_000, 256, 5000
    limit = (2 * window + frame) / rate
    transmitter = air.Transmitter()
    dice = random.Random(0)
    endpoint, control = free_endpoint(), free_endpoint()
    options = ["--window", window, "--hold", 0, "--publish", endpoint, "--control", control]
    turnaround = f"{(frame - window) / rate}"  # a window may miss a start in its last part, and the clock may be out
    with (
        air.Flowgraph(transmitter, tags=True, rate=rate, frame=frame) as flowgraph,
        started("run", *flowgraph.options, *options),
        example("hopping_controller.py", endpoint, "--control", control, "--turnaround", turnaround) as lines,
    ):
        wall_clock_lead = time.time() - time.monotonic()
        printed = []
        for _ in range(10):
            printed += read_to(lines, "transmit", PATIENCE)
            # The next burst is due in about 0.17 s. Much sooner, the state alone would keep the controller off.
            with transmitter.on_air(after=dice.uniform(0.12, 0.18)):
                printed += read_to(lines, "leave")
                time.sleep(0.05)

    starts = [float(line.split()[-1]) - wall_clock_lead for line in printed if line.startswith("transmit")]
    assert len(starts) >= 10
    assert max(transmitter.seconds_on(start) or 0 for start in starts) < limit
