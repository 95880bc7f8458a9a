"""`run --dashboard`: a dashboard in a process of its own, which ends with the daemon however that ends."""

import contextlib
import logging
import os
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator

from streamsense.dashboard import address
from streamsense.errors import InputError
from streamsense.settings import DEFAULT_HTTP, Settings

log = logging.getLogger(__name__)


def check_dashboard(settings: Settings) -> None:
    if not settings.dashboard:
        if settings.http != DEFAULT_HTTP:
            raise InputError("--http says where the dashboard listens. Give --dashboard too.")
        return
    if settings.key:
        raise InputError(
            "--dashboard cannot go with --key, which lets in only clients with their own keys. "
            "Start `streamsense dashboard --key FILE --server-key FILE` beside the daemon."
        )
    address.parse_http(settings.http)
    address.require_libraries()


@contextlib.contextmanager
def dashboard_beside(listener: socket.socket, endpoint: str) -> Iterator[None]:
    """Hands `listener` over to the child. Its failure is only a warning."""
    endpoint = endpoint.replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:")
    command = [sys.executable, "-P", "-m", __name__, str(listener.fileno()), endpoint]
    url, leaving = address.url(listener), threading.Event()
    try:
        with listener:  # in a session of its own, Ctrl-C reaches only the daemon
            child = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[listener.fileno()],
                start_new_session=True,
            )
    except OSError as error:
        log.warning(f"The dashboard could not start: {error.strerror}. Sensing goes on.")
        yield
        return

    def watch() -> None:
        status = child.wait()
        if not leaving.is_set():
            log.warning(
                f"The dashboard ended with status {status}. Sensing goes on; `streamsense dashboard` starts one."
            )

    threading.Thread(target=watch, name="dashboard", daemon=True).start()
    log.info(f"The dashboard is at {url}")
    with child:
        try:
            yield
        finally:
            leaving.set()
            child.kill()


def _main(descriptor: str, endpoint: str) -> None:
    def follow_parent() -> None:
        os.read(0, 1)  # the daemon never writes: this returns when its end of the pipe closes
        os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()
    os.nice(5)  # the detector comes first
    logging.basicConfig(level=logging.ERROR)  # the daemon has the console

    from streamsense.dashboard.feed import Feed
    from streamsense.dashboard.server import serve

    serve(socket.socket(fileno=int(descriptor)), Feed([endpoint]))


if __name__ == "__main__":
    _main(*sys.argv[1:])
