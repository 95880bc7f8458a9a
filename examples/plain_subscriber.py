"""Print a sensor's states with pyzmq alone: python plain_subscriber.py tcp://127.0.0.1:5750"""

import json
import sys

import zmq

endpoint = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5750"
socket = zmq.Context().socket(zmq.SUB)
socket.connect(endpoint)
socket.subscribe("state/")
while True:
    topic, body = socket.recv().split(b" ", maxsplit=1)
    state = json.loads(body)
    print(state["sensor"], state["channel"], state["verdict"], flush=True)
