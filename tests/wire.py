"""Frames written from the protocol with plain `json`, and a sensor made of plain pyzmq to send them."""

import contextlib
import json

import zmq

from processes import PATIENCE

HEAD = {"v": 1, "sensor": "roof", "origin": "live", "run": "9c41d7e2", "seq": 0}
# fmt: off
EXAMPLES = {
    "decision": HEAD | {
        "channel": 0, "verdict": "occupied", "reason": None, "statistic": 58.3, "threshold": 32.9, "p_value": 4.6e-8,
        "pfa": 0.001, "antennas": 4, "window": 1024, "sample": 1065984, "time": 1798155289.444160,
        "frequency": 433920000.0, "bandwidth": 2400000.0, "test": "rao",
    },
    "state": HEAD | {
        "channel": 0, "label": "ISM", "verdict": "idle", "reason": None, "frequency": 433920000.0,
        "bandwidth": 2400000.0, "time": 1798155289.5, "since": 1798155280.0, "sent": 1798155289.6, "valid_for": 2.0,
        "labels": ["ISM"], "observed": 1798155289.5, "sensors": None, "via": [],
        "label_frequencies": [433920000.0], "label_bandwidths": [1740000.0], "duty": 0.02,
    },
    "counts": HEAD | {
        "since": 1798155289.35, "sent": 1798155289.6, "channels": [0], "occupied": [0], "idle": [586], "unknown": [0],
        "measured": [0.25], "peaks": [0.9], "thresholds": [32.9],
    },
    "status": HEAD | {
        "sent": 1798155289.6, "source": "sim", "running": True, "reason": None, "uptime": 12.0, "load": 0.25,
        "settings": {
            "antennas": 4, "window": 1024, "hop": 1024, "pfa": 0.001, "noise": "white", "rate": 2.4e6,
            "frequency": None, "threshold": 32.9, "gain": None, "channels": 1, "hold": None, "wall_hold": None,
            "scan": [], "dwell": None,
        },
        "counters": {
            "received": 10300, "decided": 10240, "dropped": 0, "waiting": 60, "lost": 0, "gaps": 0, "windows": 10,
            "occupied": 3, "idle": 7, "unknown": 0, "shed": 0, "reconnections": 0, "captures": 0, "failed_captures": 0,
            "late": 0, "settling": 0,
        },
        "health": {"0": "healthy"}, "sensitivity": -8.7, "sensors": None, "guards": [], "levels": {}, "notices": [],
        "sensitivity_dbm": None, "on_request": ["counts"], "faults": [],
    },
    "spectrum": HEAD | {
        "sent": 1798155289.6, "period": 0.25, "sample": 2298442, "time": 1798155289.56, "gap": None,
        "frequency": 433920000.0, "rate": 2400000.0, "scanning": False, "antennas": [0, 1, 2, 3], "averages": 32,
        "one_bit": False, "level": [-58.3, -41.0, -57.9, -58.4], "coherence": [0.027, 0.962, 0.035, 0.03],
        "coherence_limit": 0.0828, "channels": [{"channel": 0, "low": -0.5, "high": 0.5}],
        "ranges": [{"label": "ISM", "low": -0.3625, "high": 0.3625}],
    },
}
# fmt: on


def frame(kind="decision", **changes):
    fields = EXAMPLES[kind] | changes
    channel = f"{fields['channel']}/" if kind in ("decision", "state") else ""
    return f"{kind}/{fields['sensor']}/{channel} {json.dumps(fields)}".encode()


@contextlib.contextmanager
def plain_sensor():
    """An XPUB socket on loopback, and its endpoint. `recv()` on it waits for a subscription."""
    with zmq.Context() as context, context.socket(zmq.XPUB) as sensor:
        sensor.linger, sensor.rcvtimeo = 0, PATIENCE * 1000
        sensor.bind("tcp://127.0.0.1:*")
        yield sensor, sensor.last_endpoint.decode()
