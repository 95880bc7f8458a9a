"""Print a sensor's states with pyzmq alone: python plain_subscriber.py tcp://127.0.0.1:5750"""

import json
import sys

import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5750")
socket.subscribe("state/")
while True:
    state = json.loads(socket.recv().split(b" ", 1)[1])
    print(state["sensor"], state["channel"], state["verdict"], flush=True)
