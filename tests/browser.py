"""A dashboard on loopback, and the system's Chromium to look at it."""

import collections
import contextlib
import http.client
import itertools
import re
import shutil
import subprocess
import threading
import time
from typing import NamedTuple

from playwright.sync_api import sync_playwright

from processes import PATIENCE, started
from wire import frame, plain_sensor

QUIET = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"


@contextlib.contextmanager
def chromium():
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET.split())
        with contextlib.closing(browser):
            yield browser


def port_of(process):
    """From the line that says where the dashboard is."""
    for line in process.stderr:
        if found := re.search(r"http://127\.0\.0\.1:(\d+)/", line):
            return int(found[1])
    raise AssertionError("the dashboard did not start")


@contextlib.contextmanager
def dashboard(*arguments, port=0):
    with started("dashboard", *arguments, "--http", port) as process:
        yield process, port_of(process)


class Sender:
    """A sensor made of plain ZeroMQ, which repeats its messages as a real one does. `sender()` makes one.

    sender.repeat(("status", {}), ("state", {"verdict": "occupied"}))
    """

    _INTERVAL = 0.1  # seconds

    def __init__(self, socket, endpoint):
        self.endpoint = endpoint
        self._socket = socket
        self._lock = threading.Lock()
        self._messages = ()
        self._numbers = collections.defaultdict(itertools.count)  # by topic

    def repeat(self, *messages):
        """Send these from now on, in place of the ones before. With none, the sensor falls silent.

        Each is a kind with its changes to `wire.EXAMPLES`, or a function that returns a frame. Unless the changes
        say otherwise, `seq` counts up, and `sent` is the present.
        """
        with self._lock:
            self._messages = messages

    def send(self, data):
        """Send one frame. It is lost if the dashboard has not subscribed yet."""
        with self._lock:
            self._socket.send(data)

    def run(self, stop):
        while not stop.wait(self._INTERVAL):
            with self._lock:
                for message in self._messages:
                    self._socket.send(self._frame(message))

    def _frame(self, message):
        if callable(message):
            return message()
        kind, changes = message
        topic = (kind, changes.get("sensor"), changes.get("channel", 0))
        return frame(kind, **{"seq": next(self._numbers[topic]), "sent": time.time()} | changes)


@contextlib.contextmanager
def sender():
    stop = threading.Event()
    with plain_sensor() as (socket, endpoint):
        made = Sender(socket, endpoint)
        thread = threading.Thread(target=made.run, args=(stop,))
        thread.start()
        try:
            yield made
        finally:
            stop.set()
            thread.join()


class Stage(NamedTuple):
    """A real dashboard's process and port, and the one sensor that it listens to."""

    sensor: Sender
    process: subprocess.Popen
    port: int

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}/"


@contextlib.contextmanager
def staged(*arguments):
    """A Stage. The arguments go to `streamsense dashboard`."""
    with sender() as sensor, dashboard(sensor.endpoint, *arguments) as (process, port):
        yield Stage(sensor, process, port)


def get(port, path, method="GET", **headers):
    """The response, with its body as `text`."""
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        response.text = response.read().decode()
        return response


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
