"""`run --dashboard`: a dashboard in a process of its own, which ends with the daemon however that ends."""

import contextlib
import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from streamsense.dashboard import address
from streamsense.errors import InputError
from streamsense.settings import DEFAULT_HTTP, Settings
from streamsense.text import printable

_NICENESS = 5  # added to the child's, because the detector comes first
_STDIN = 0  # the file descriptor
_LAST_STATES = 0.1  # seconds in which a child with a history file reads the daemon's last states
_GRACE = 1.5  # seconds that it has in all, to write them

log = logging.getLogger(__name__)


def check_dashboard(settings: Settings) -> None:
    """Raise InputError unless the dashboard that the settings ask for, if any, can be started."""
    if not settings.dashboard:
        if settings.http != DEFAULT_HTTP:
            raise InputError("--http says where the dashboard listens. Give --dashboard too.")
        if settings.history:
            raise InputError("--history says where the dashboard keeps its history. Give --dashboard too.")
        return
    if settings.key:
        raise InputError(
            "--dashboard cannot go with --key, which lets in only clients with their own keys. "
            "Start `streamsense dashboard --key FILE --server-key FILE` beside the daemon."
        )
    address.parse_http(settings.http)
    address.require_libraries()
    if settings.history:
        from streamsense.dashboard.history.database import check_history  # only now is SQLite needed

        check_history(settings.history)


def try_history(settings: Settings) -> None:
    """Raise InputError if the child would find its history file damaged or in use, which only opening it shows."""
    if settings.history:
        from streamsense.dashboard.history.database import open_history

        with open_history(settings.history):
            pass


@contextlib.contextmanager
def dashboard_beside(listener: socket.socket, endpoint: str, history: Path | None) -> Iterator[None]:
    """Run a dashboard of the sensor that publishes at `endpoint`, for as long as the context lasts.

    The child takes `listener` over, and it is closed here. If the child fails, there is only a warning.
    """
    url = address.url(listener)
    try:
        child = _start(listener, endpoint, history)
    except OSError as error:
        log.warning(f"The dashboard could not start: {error.strerror}. Sensing goes on.")
        yield
        return

    leaving = threading.Event()
    threading.Thread(target=_watch, args=(child, leaving), name="dashboard", daemon=True).start()
    log.info(f"The dashboard is at {url}")
    with child:
        try:
            yield
        finally:
            leaving.set()
            if history:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    child.communicate(timeout=_GRACE)  # which closes its standard input
            child.kill()


def _start(listener: socket.socket, endpoint: str, history: Path | None) -> subprocess.Popen[bytes]:
    """Start this module as a program. A sensor that publishes on all interfaces is reached on loopback."""
    endpoint = endpoint.replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:")
    with listener:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(listener.fileno()), endpoint, history or ""],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
            start_new_session=True,  # so that Ctrl-C reaches only the daemon
        )


def _watch(child: subprocess.Popen[bytes], leaving: threading.Event) -> None:
    """Wait, in a thread of the daemon, and warn if the child ends before the daemon is `leaving`."""
    status = child.wait()
    if not leaving.is_set():
        log.warning(f"The dashboard ended with status {status}. Sensing goes on; `streamsense dashboard` starts one.")


def _follow_parent(has_file: bool) -> None:
    """Wait, in a thread of the child, and end the child when the daemon has ended."""
    os.read(_STDIN, 1)  # the daemon never writes: this returns when its end of the pipe closes
    if has_file:
        time.sleep(_LAST_STATES)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_GRACE - _LAST_STATES)
    os._exit(0)


def _main(descriptor: str, endpoint: str, history: str) -> None:
    """Serve the dashboard, as the child, on the listening socket that it inherited as `descriptor`.

    history: the path of the history's file, or nothing.
    """
    threading.Thread(target=_follow_parent, args=(bool(history),), daemon=True).start()
    os.nice(_NICENESS)
    logging.basicConfig(level=logging.ERROR)  # the daemon has the console

    # The daemon imports this module too, and has no use for the web server's libraries.
    from streamsense.dashboard.feed import Feed
    from streamsense.dashboard.history.keeper import keeping
    from streamsense.dashboard.server import serve

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the history is closed
    try:
        with contextlib.suppress(KeyboardInterrupt), keeping(Path(history) if history else None) as keeper:
            serve(socket.socket(fileno=int(descriptor)), Feed([endpoint]), keeper)
    except InputError as error:
        sys.exit(printable(str(error)))


if __name__ == "__main__":
    _main(*sys.argv[1:])
