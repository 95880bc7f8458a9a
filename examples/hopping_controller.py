"""This controller takes the channel that has been idle longest, and leaves it once it is not idle.

    streamsense run sim:signal=narrowband,signal_at=-375k,after=5s --channels 4 --control tcp://127.0.0.1:5751
    python hopping_controller.py --origin sim --control tcp://127.0.0.1:5751

It only prints. Put your radio in `transmit`.
"""

import argparse
import contextlib
import sys
import time

import streamsense

BURST = 0.05  # seconds on the air. Nothing interrupts a burst, so this adds to the time to leave.
QUIET = 0.1  # seconds between bursts, in which the sensor can hear others
GUARD = 0.02  # seconds declared before and after a burst, for errors in the clocks


def transmit(channel, frequency, seconds):
    """Send one burst on a channel, whose centre is at `frequency` hertz."""
    print(f"transmit {channel} at {frequency} Hz", flush=True)
    time.sleep(seconds)


def declare(control, keys):
    """Tell the sensor of a burst, so that it does not take us for someone else. Returns whether it took note in time.

    No channel is named: a transmitter beside the sensor is heard on all of them.
    """
    now = time.time()
    # One guard before the burst and one after it, and a third since the reply may take two.
    stop = now + BURST + 3 * GUARD
    try:
        streamsense.control("transmit", control, start=now, stop=stop, timeout=2 * GUARD, **keys)
    except (streamsense.InputError, streamsense.RunError) as error:
        print(f"Skipping a burst. {error}", file=sys.stderr)
        return False
    time.sleep(max(0, now + GUARD - time.time()))
    return True


def hop(client, max_age, control, keys):
    """Send bursts for ever, on one channel for as long as it is idle and then on another."""
    channel = None
    while True:
        if channel is not None:
            state = client.state(channel, max_age=max_age)
            if state.verdict != "idle":
                print(f"leave {channel}: {state.reason or state.verdict}", flush=True)
                channel = None
        if channel is None:
            idle = client.idle_channels(max_age=max_age)
            if not idle:
                client.wait_for_change(timeout=1)
                continue
            channel = idle[0]  # the one that has been idle longest
            print(f"take {channel}", flush=True)
        if control is None or declare(control, keys):
            state = client.state(channel, max_age=max_age)  # ask last of all: declaring takes time
            if state.verdict == "idle":
                transmit(channel, state.frequency, BURST)
        time.sleep(QUIET)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("endpoint", nargs="?", default="tcp://127.0.0.1:5750", help="the sensor's --publish")
    parser.add_argument("--control", help="the sensor's --control, to declare each burst")
    parser.add_argument("--origin", default="live", help="believe this origin: live, replay or sim")
    parser.add_argument("--max-age", type=float, help="seconds since a channel was observed, at most")
    parser.add_argument("--key", help="this controller's secret key file")
    parser.add_argument("--server-key", help="the sensor's public key file")
    options = parser.parse_args()
    keys = {"key": options.key, "server_key": options.server_key}
    try:
        with streamsense.Client(options.endpoint, origins=[options.origin], **keys) as client:
            hop(client, options.max_age, options.control, keys)
    except streamsense.InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main()
