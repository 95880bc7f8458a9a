"""This controller takes the idle channel with the lowest duty, listens before each burst, and declares it.

    streamsense run sim:signal=narrowband,signal_at=-375k,after=5s --channels 4 --control tcp://127.0.0.1:5751
    python hopping_controller.py --origin sim --control tcp://127.0.0.1:5751

It only prints. Put your radio in `transmit`.
"""

import argparse
import contextlib
import sys
import time

import streamsense

LISTEN = 0.005  # seconds for which the channel must be clear before a burst
BURST = 0.05  # seconds on the air. Nothing interrupts a burst, so this adds to the time to leave.
QUIET = 0.1  # seconds between bursts, in which the sensor can hear others
GUARD = 0.02  # seconds declared before and after a burst, for errors in the clocks


def transmit(channel, frequency, start):
    """Send one burst on a channel, whose centre is at `frequency` hertz. `start` is the present, in Unix seconds."""
    print(f"transmit {channel} at {frequency} Hz from {start:.6f}", flush=True)
    time.sleep(BURST)


def listen_and_talk(client, state, turnaround):
    """Send one burst if the channel is clear. Returns why the channel must be left, or None."""
    clearance = client.clear(state.channel, LISTEN)
    heard_until = time.time() - (clearance.unheard or 0)
    if not clearance:
        return clearance.reason

    # So that the sensor does not take us for someone else. No channel is named: from close by, we are heard on all.
    declared = time.time() - GUARD
    try:
        client.transmit(declared, declared + BURST + turnaround + 2 * GUARD)
    except (streamsense.InputError, streamsense.RunError) as error:
        print(f"Skipping a burst. {error}", file=sys.stderr)
        return None

    start = time.time()
    if start - heard_until <= turnaround:
        transmit(state.channel, state.frequency, start)
        return None
    late = 1000 * (start - heard_until)
    print(f"Skipping a burst. The air was last heard {late:.0f} ms ago, beyond --turnaround.", file=sys.stderr)
    with contextlib.suppress(streamsense.InputError, streamsense.RunError):  # it ends soon in any case
        client.cancel(start=declared)
    return None


def use(client, channel, options):
    """Send bursts on one channel for as long as it is free. Returns why it no longer is."""
    while True:
        state = client.state(channel, max_age=options.max_age)
        if state.verdict != "idle":
            return state.reason or state.verdict
        if options.control is None:
            transmit(channel, state.frequency, time.time())
        elif reason := listen_and_talk(client, state, options.turnaround):
            return reason
        time.sleep(QUIET)


def hop(client, options):
    """Use the best channel, and then the next best, for ever."""
    while True:
        ranked = client.idle_channels(by="duty", max_age=options.max_age)
        if not ranked:
            client.wait_for_change(timeout=1)
            continue
        channel = ranked[0]
        print(f"take {channel}", flush=True)
        reason = use(client, channel, options)
        print(f"leave {channel}: {reason}", flush=True)
        time.sleep(QUIET)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("endpoint", nargs="?", default="tcp://127.0.0.1:5750", help="the sensor's --publish")
    parser.add_argument("--control", help="the sensor's --control, to listen before each burst and declare it")
    parser.add_argument("--origin", default="live", help="believe this origin: live, replay or sim")
    parser.add_argument("--max-age", type=float, help="seconds since a channel was observed, at most")
    parser.add_argument(
        "--turnaround", type=float, default=0.025, help="seconds from the last sample heard to a burst, at most"
    )
    parser.add_argument("--key", help="this controller's secret key file")
    parser.add_argument("--server-key", help="the sensor's public key file")
    options = parser.parse_args()
    if options.control is None:
        print("Without --control, bursts go by the state alone, and are not declared.", file=sys.stderr)
    keys = {"key": options.key, "server_key": options.server_key}
    try:
        with streamsense.Client(options.endpoint, origins=[options.origin], control=options.control, **keys) as client:
            hop(client, options)
    except streamsense.InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main()
