"""Lets a command that SIGTERM simply ends take leave of its receiver first. Some do not survive a vanished client."""

import contextlib
import signal
import threading
from collections.abc import Iterator

from streamsense.blocks import Source


@contextlib.contextmanager
def closing_on_sigterm(source: Source) -> Iterator[None]:
    """Let SIGTERM unwind the body as Ctrl-C does, and only then end the process.

    It does nothing unless the source is live, this is the main thread, and SIGTERM has no handler.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    if source.origin != "live" or not in_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    terminated = False

    def interrupt(*_: object) -> None:
        nonlocal terminated
        if not terminated:  # `timeout` sends it twice, and the second must not cut the closing short
            terminated = True
            raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if terminated:
            signal.raise_signal(signal.SIGTERM)
