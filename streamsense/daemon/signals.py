"""SIGINT and SIGTERM ask for a clean stop."""

import _thread
import signal
import threading


def stop_on_signals() -> threading.Event:
    stop = threading.Event()
    for number in signal.SIGINT, signal.SIGTERM:
        # A handler runs in the main thread, which may be holding the event's lock just then.
        signal.signal(number, lambda *_: _thread.start_new_thread(stop.set, ()))
    return stop
