"""SIGINT and SIGTERM ask for a clean stop."""

import _thread
import signal
import threading


def stop_on_signals() -> threading.Event:
    """Return an event that SIGINT and SIGTERM set from now on. Call it from the main thread."""
    stop = threading.Event()
    for number in signal.SIGINT, signal.SIGTERM:
        # A handler runs in the main thread, which may be holding the event's lock just then. So a new thread
        # sets the event, and is started through `_thread`, which takes no lock of its own.
        signal.signal(number, lambda *_: _thread.start_new_thread(stop.set, ()))
    return stop
