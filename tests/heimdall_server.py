"""Heimdall's IQ and control servers on loopback, written from the protocol."""

import contextlib
import socket
import struct
import threading
import time

import numpy as np

# fmt: off
FIELDS = {  # name: offset, type, usual value
    "sync_word": (0, "I", 0x2BF7B95A), "frame_type": (4, "I", 0), "hardware_id": (8, "16s", b"kraken5"),
    "active_ant_chs": (28, "I", 5), "rf_center_freq": (40, "Q", 433_920_000), "adc_sampling_freq": (48, "Q", 2_400_000),
    "sampling_freq": (56, "Q", 1_200_000), "cpi_length": (64, "I", 0), "time_stamp": (72, "Q", 1_798_155_289_444),
    "daq_block_index": (80, "I", 77), "cpi_index": (84, "I", 0), "data_type": (96, "I", 3),
    "sample_bit_depth": (100, "I", 32), "delay_sync_flag": (236, "I", 1), "iq_sync_flag": (240, "I", 1),
    "sync_state": (244, "I", 6), "noise_source_state": (248, "I", 0), "header_version": (1020, "I", 7),
}
# fmt: on


def frame(samples=None, gain=157, **fields):
    """A header and a payload. samples: (snapshots, antennas, 2), or None for no payload."""
    header, payload = bytearray(1024), b""
    if samples is not None:
        fields = {"cpi_length": len(samples), "active_ant_chs": samples.shape[1]} | fields
        payload = b"".join(np.asarray(samples[:, antenna], "<f4").tobytes() for antenna in range(samples.shape[1]))
    for name, (offset, kind, usual) in FIELDS.items():
        struct.pack_into("<" + kind, header, offset, fields.pop(name, usual))
    assert not fields
    antennas = 5 if samples is None else samples.shape[1]
    struct.pack_into(f"<{antennas}I", header, 108, *[gain] * antennas)
    return bytes(header) + payload


def frames_of(samples, length, **fields):
    return [frame(samples[at : at + length], cpi_index=at // length, **fields) for at in range(0, len(samples), length)]


def _listeners(port):
    """On two ports in a row."""
    while True:
        data = socket.create_server(("127.0.0.1", port))
        try:
            return data, socket.create_server(("127.0.0.1", data.getsockname()[1] + 1))
        except (OSError, OverflowError):
            data.close()
            if port:
                raise


class Heimdall:
    """Serves `frames()` to each client, one for each request, and then falls silent.

    A frame may be a list of parts, which are sent `pause` seconds apart.
    requests, commands: what came on the data port and on the control port.
    """

    def __init__(self, frames, port=0, control=True, pause=0.0):
        self._frames, self._pause, self._stop = frames, pause, threading.Event()
        self.requests, self.commands, self.control_clients, self.clients = [], [], 0, 0
        data, commands = self._listeners = _listeners(port)
        self.port = data.getsockname()[1]
        self.spec = f"heimdall://127.0.0.1:{self.port}"
        self._threads = [threading.Thread(target=self._accept, args=(data, self._stream), daemon=True)]
        if control:
            self._threads.append(threading.Thread(target=self._accept, args=(commands, self._obey), daemon=True))
        else:  # keep the port, so that it is ours that refuses
            commands.close()
            self._listeners = data, socket.socket()
            self._listeners[1].bind(("127.0.0.1", self.port + 1))

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        for thread in self._threads:
            thread.join()
        for listener in self._listeners:
            listener.close()

    def _patiently(self, call, *arguments):
        while not self._stop.is_set():
            with contextlib.suppress(TimeoutError):
                return call(*arguments)
        raise ConnectionAbortedError

    def _accept(self, listener, serve):
        listener.settimeout(0.02)
        while not self._stop.is_set():
            with contextlib.suppress(OSError), self._patiently(listener.accept)[0] as client:
                client.settimeout(0.02)
                serve(client)

    def _request(self, client):
        self.requests.append(self._patiently(client.recv, 1024))
        return self.requests[-1]

    def _stream(self, client):
        self.clients += 1
        if self._request(client) != b"streaming":
            return
        for parts in self._frames():
            for part in map(memoryview, parts if isinstance(parts, list) else [parts]):
                time.sleep(self._pause)
                while len(part):
                    part = part[self._patiently(client.send, part) :]
            if self._request(client) != b"IQDownload":
                return
        self._request(client)

    def _obey(self, client):
        self.control_clients += 1
        while (message := self._patiently(client.recv, 128)) and not message.startswith(b"EXIT"):
            self.commands.append(message)
            client.sendall(b"FNSD" + bytes(124))
