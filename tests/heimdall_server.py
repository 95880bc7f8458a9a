"""Heimdall's IQ and control servers on loopback, written from the protocol."""

import contextlib
import queue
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


OLD = np.full((10, 5, 2), 7, np.float32)


class Heimdall:
    """Serves each client two frames that are left from the last, and then `frames()`, one for each request.

    After those come dummy frames or, if it `stalls`, nothing. A frame may be a list of parts, which are sent `pause`
    seconds apart.

    requests, commands: what came on the data port and on the control port.
    died: it wrote to a client that had gone, which kills the real one. It serves nobody after that.
    """

    def __init__(self, frames, port=0, control=True, pause=0.0, stalls=False):
        self._frames = frames
        self._pause = pause
        self._stalls = stalls
        self._stop = threading.Event()
        self.died = False
        self.vacant = threading.Event()  # no client is being served
        self.vacant.set()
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
        self.vacant.clear()
        self.clients += 1
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            if self._request(client) != b"streaming":
                return
            with contextlib.closing(self._served()) as frames:
                for parts in frames:
                    self._send(client, parts if isinstance(parts, list) else [parts[:1024], parts[1024:]])
                    if self._request(client) != b"IQDownload":
                        return
            self._stop.wait()
        finally:
            self.vacant.set()

    def _served(self):
        yield from [frame(OLD)] * 2
        yield from self._frames()
        while not self._stalls and not self._stop.wait(0.01):
            yield frame(frame_type=1)

    def _send(self, client, parts):
        try:
            for part in map(memoryview, parts):
                time.sleep(self._pause)
                while len(part):
                    part = part[self._patiently(client.send, part) :]
        except (BrokenPipeError, ConnectionResetError):
            self.died = True
            self._stop.set()
            raise

    def _obey(self, client):
        self.control_clients += 1
        while (message := self._patiently(client.recv, 128)) and not message.startswith(b"EXIT"):
            self.commands.append(message)
            self._carry_out(message)
            client.sendall(b"FNSD" + bytes(124))

    def _carry_out(self, message):
        """This server answers every command, and obeys none."""


class LiveHeimdall(Heimdall):
    """Makes a frame every `seconds` whether or not a client takes it, and drops it if its two buffers are full.

    It starts as if its last client had left an hour ago. A retune takes `retune` seconds, of which the first third
    gives frames of the old tuning, and the rest dummy and calibration frames. Its clock is a day slow.

    transmitting: whether the antennas hear a signal. Any thread may set it.
    mark: the first value of each frame of data is what this function gives for the frame's fields.
    link: the seconds that each payload takes to send.
    """

    def __init__(self, seconds, rate=50_000, retune=4.3, transmitting=False, mark=None, link=0.0, **options):
        super().__init__(None, **options)
        self.transmitting = transmitting
        self._seconds = seconds
        self._rate = rate
        self._retune = retune
        self._mark = mark
        self._link = link
        self._rng = np.random.default_rng(5)
        self._tuning = {"rf_center_freq": 433_920_000, "gain": 157}
        self._wished = {}
        self._asked_at = 0.0
        self._index = 0
        self._buffers = queue.Queue()
        self._free = threading.Semaphore(2)
        for age in 3600 + seconds, 3600:
            self._offer_data(time.monotonic() - age, signal=False)
        self._index += round(3600 / seconds)
        self._threads.append(threading.Thread(target=self._acquire, daemon=True))

    def _acquire(self):
        end = time.monotonic()
        while True:
            if self._wished and end - self._asked_at > self._retune / 3:
                end = self._calibrate(end)
            end += self._seconds
            if self._stop.wait(end - time.monotonic()):
                return
            self._offer_data(end, self.transmitting)

    def _calibrate(self, end):
        self._tuning |= self._wished
        self._wished = {}
        noise = np.repeat(self._rng.standard_normal((256, 1, 2), np.float32), 5, axis=1)
        steps = [(None, {"frame_type": 1})] * 5 + [(noise, {"frame_type": 3, "noise_source_state": 1})] * 10
        for samples, fields in steps:
            end += 2 / 3 * self._retune / len(steps)
            self._stop.wait(end - time.monotonic())
            self._offer(samples, end, delay_sync_flag=0, **fields)
        return end

    def _offer_data(self, end, signal):
        snapshots = round(self._seconds * self._rate)
        samples = self._rng.standard_normal((snapshots, 5, 2), np.float32)
        if signal:
            samples += self._rng.standard_normal((snapshots, 1, 2), np.float32)
        if self._mark:
            samples[0, 0, 0] = self._mark(self._tuning | {"end": end})
        self._offer(samples, end)

    def _offer(self, samples, end, **fields):
        self._index += 1
        if self._free.acquire(blocking=False):
            stamp = round(1000 * (end - time.monotonic() + time.time() - 86400))
            fields |= {"cpi_index": self._index, "time_stamp": stamp, "sampling_freq": self._rate}
            self._buffers.put(frame(samples, **self._tuning, **fields))

    def _served(self):
        while not self._stop.is_set():
            with contextlib.suppress(queue.Empty):
                yield self._buffers.get(timeout=0.02)

    def _send(self, client, parts):
        header, payload = parts
        super()._send(client, [header])
        self._stop.wait(self._link)
        super()._send(client, [payload])
        self._free.release()

    def _carry_out(self, message):
        self._asked_at = time.monotonic()
        if message.startswith(b"FREQ"):
            self._wished |= {"rf_center_freq": struct.unpack_from("<Q", message, 4)[0]}
        if message.startswith(b"GAIN"):
            self._wished |= {"gain": struct.unpack_from("<I", message, 4)[0]}
