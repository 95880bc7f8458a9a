"""A stand-in for GNU Radio's ZMQ PUB sink on loopback, written from its wire format."""

import contextlib
import struct
import threading
import time

import zmq


def tagged(offset, items, tags=()):
    """tags: each is the bytes of three serialised PMT values."""
    body = b"".join(struct.pack("<Q", offset) + tag for tag in tags)
    return struct.pack("<HBQQ", 0x5FF0, 1, offset, len(tags)) + body + items


def tagged_frames(data, item, items):
    """`data` in frames of that many items of `item` bytes."""
    return [tagged(at // item, data[at : at + item * items]) for at in range(0, len(data), item * items)]


@contextlib.contextmanager
def sink(messages, port="*", pause=0.0):
    """Sends `messages()`, each a frame or a list of frames, whenever someone subscribes. Gives the source's name."""
    stop = threading.Event()

    def serve():
        while not stop.is_set():
            if publisher.poll(20) and publisher.recv() == b"\1":
                for message in messages():
                    if stop.is_set():
                        return
                    publisher.send_multipart(message if isinstance(message, list) else [message])
                    time.sleep(pause)

    with zmq.Context() as context, context.socket(zmq.XPUB) as publisher:
        publisher.linger, publisher.sndhwm, publisher.xpub_verbose = 0, 0, True
        publisher.bind(f"tcp://127.0.0.1:{port}")
        name, thread = publisher.last_endpoint.decode().replace("tcp", "zmq"), threading.Thread(target=serve)
        thread.start()
        try:
            yield name
        finally:
            stop.set()
            thread.join()
