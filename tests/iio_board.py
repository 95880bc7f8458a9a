"""A small AD9361 board behind iiod's text protocol, written from iiod's source and the chip's driver."""

import contextlib
import errno
import socket
import threading
import time
from collections import deque

import numpy as np

PHY = "iio:device1"
ADC = "iio:device3"
FREQUENCY = f"{PHY} OUTPUT altvoltage0 frequency"
RATE = f"{PHY} INPUT voltage0 sampling_frequency"
BANDWIDTH = f"{PHY} INPUT voltage0 rf_bandwidth"
PORT = f"{PHY} INPUT voltage0 rf_port_select"
DELIVERED_RATE = f"{ADC} INPUT voltage0 sampling_frequency"
REGISTER = f"{ADC} DEBUG direct_reg_access"
MODES = [f"{PHY} INPUT voltage{antenna} gain_control_mode" for antenna in range(2)]
GAINS = [f"{PHY} INPUT voltage{antenna} hardwaregain" for antenna in range(2)]
DTD = "<!DOCTYPE context [<!ELEMENT context (device)*><!ATTLIST device id CDATA #REQUIRED name CDATA #IMPLIED>]>"


def shipped():
    """The attributes of a board that has just started."""
    values = {
        FREQUENCY: "2400000000",
        f"{FREQUENCY}_available": "[70000000 1 6000000000]",
        RATE: "30720000",
        f"{RATE}_available": "[2083333 1 61440000]",
        BANDWIDTH: "18000000",
        f"{BANDWIDTH}_available": "[200000 1 56000000]",
        PORT: "A_BALANCED",
        f"{PORT}_available": "A_BALANCED B_BALANCED",
        f"{PHY} OUTPUT altvoltage0 powerdown": "0",
        f"{PHY} ensm_mode": "fdd",
        f"{PHY} DEBUG loopback": "0",
        DELIVERED_RATE: "30720000",
        REGISTER: "0x0",
    }
    for mode, gain in zip(MODES, GAINS, strict=True):
        values |= {mode: "slow_attack", gain: "71.000000 dB", f"{gain}_available": "[-3 1 71]"}
    return values


def xml_of(attributes, antennas=2):
    devices = ""
    for device, name in (PHY, "ad9361-phy"), (ADC, "cf-ad9361-lpc"):
        own = ""
        channels = {}
        if device == ADC:
            for index in range(2 * antennas):
                channels["INPUT", f"voltage{index}"] = f'<scan-element index="{index}" format="le:S12/16&gt;&gt;0" />'
        for owner, *place, attribute in map(str.split, attributes):
            if owner == device and len(place) == 2:
                channels[*place] = channels.get(tuple(place), "") + f'<attribute name="{attribute}" />'
            elif owner == device:
                own += f'<{"debug-" if place else ""}attribute name="{attribute}" />'
        for (direction, channel), inner in channels.items():
            own += f'<channel id="{channel}" type="{direction.lower()}">{inner}</channel>'
        devices += f'<device id="{device}" name="{name}">{own}</device>'
    return f'<?xml version="1.0" encoding="utf-8"?>{DTD}<context name="local">{devices}</context>'.encode()


def marked(board, snapshots):
    """A buffer that tells its own story: I is the buffer's number, and Q the frequency in MHz, plus the antenna."""
    samples = np.empty((snapshots, 2, 2), "<i2")
    samples[:, :, 0] = board.taken % 2**15
    samples[:, :, 1] = round(int(board.values[FREQUENCY]) / 1e6) + np.arange(2)
    return samples


class Listener:
    """Accepts connections on loopback, and gives each to `serve` in a thread of its own."""

    def __enter__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.spec = f"iio://127.0.0.1:{self._listener.getsockname()[1]}"
        self._connections = []
        self._threads = [threading.Thread(target=self._accept, daemon=True)]
        self._threads[0].start()
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._threads[0].join()
        self._listener.close()
        self.hang_up()
        for thread in self._threads:
            thread.join()

    def hang_up(self):
        for connection in list(self._connections):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                connection, _ = self._listener.accept()
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._connections.append(connection)
                self._threads.append(threading.Thread(target=self._session, args=(connection,), daemon=True))
                self._threads[-1].start()

    def _session(self, connection):
        with connection, contextlib.suppress(OSError):
            self.serve(connection)


class FakeBoard(Listener):
    """Its queue is always full, which is the worst case for old samples, unless it is `paced` by the clock.

    air:    gives a buffer of both antennas, from the board and a count of snapshots.
    tamper: is given each command and its reply, and returns what is sent.
    """

    def __init__(self, air=marked, antennas=2, paced=False, tamper=lambda command, reply: reply):
        self.values = shipped()
        self.air = air
        self.antennas = antennas
        self.paced = paced
        self.tamper = tamper
        self.taken = 0  # buffers, lost ones included
        self.decimation = 1  # in the FPGA
        self.overflowed = True  # as it is whenever nothing reads the samples
        self.stalled = False
        self.other_client = (0, 0)  # the snapshots in its buffers, and its mask
        self.lock = threading.RLock()
        self._queue = deque()
        self._depth = 4

    def lose(self, buffers):
        """Lose buffers after those that are queued."""
        with self.lock:
            self.taken += buffers
            self.overflowed = True

    def restart(self):
        with self.lock:
            self.hang_up()
            self.values = shipped()

    def serve(self, connection):
        with connection.makefile("rb") as commands:
            for line in commands:
                command = line.decode().removesuffix("\r\n")
                verb, *words = command.split(" ")
                if verb == "READBUF":
                    reply = self._read_buffers(int(words[1]))
                elif verb == "WRITE":
                    value = commands.read(int(words.pop())).decode()
                    with self.lock:
                        reply = b"%d\n" % (-self._write(" ".join(words), value.rstrip("\0")) or len(value))
                else:
                    with self.lock:
                        reply = self._answer(verb, words)
                connection.sendall(self.tamper(command, reply))

    def _answer(self, verb, words):
        if verb == "PRINT":
            xml = xml_of(self.values, self.antennas)
            return b"%d\n%s\n" % (len(xml), xml)
        if verb == "READ":
            self.values[DELIVERED_RATE] = str(int(self.values[RATE]) // self.decimation)
            value = self.values.get(" ".join(words))
            return b"-2\n" if value is None else b"%d\n%s\0\n" % (len(value) + 1, value.encode())
        if verb == "SET":
            self._depth = int(words[2])
        if verb == "OPEN":
            self._snapshots = int(words[1])
            self._mask = int(words[2], 16)
            self._queue.clear()
            self._due = time.monotonic()
        return b"0\n"

    def _write(self, attribute, value):
        """Set an attribute as the driver would, and give the errno."""
        if attribute not in self.values:
            return errno.ENOENT
        allowed = self.values.get(f"{attribute}_available", "")
        if allowed.startswith("["):
            low, _, high = map(int, allowed.strip("[]").split())
            if not low <= int(value) <= high:
                return errno.EINVAL
        if attribute == REGISTER:
            if value == "0x80000088 0x4":
                self.overflowed = False
            value = "0x4" if self.overflowed and value == "0x80000088" else "0x0"
        elif attribute in GAINS:
            if self.values[MODES[GAINS.index(attribute)]] != "manual":
                return errno.EOPNOTSUPP
            value = f"{value}.000000 dB"
        elif attribute == FREQUENCY:
            for gain in GAINS:
                self.values[f"{gain}_available"] = "[-10 1 62]" if int(value) > 4e9 else "[-3 1 71]"
        elif attribute == DELIVERED_RATE:
            self.decimation = int(self.values[RATE]) // int(value)
        self.values[attribute] = value
        return 0

    def _read_buffers(self, wanted):
        if self.stalled:
            return b""
        snapshots = max(self._snapshots, self.other_client[0])
        mask = self._mask | self.other_client[1]
        antennas = [antenna for antenna in range(2) if mask >> 2 * antenna & 1]
        reply = b""
        while wanted:
            if self.paced:
                self._due += snapshots / int(self.values[RATE])
                time.sleep(max(0, self._due - time.monotonic()))
            with self.lock:
                while len(self._queue) < (1 if self.paced else self._depth):
                    self._queue.append(self.air(self, snapshots))
                    self.taken += 1
                data = self._queue.popleft().take(antennas, axis=1).tobytes()[:wanted]  # the rest is thrown away
            reply += b"%d\n%s%s" % (len(data), b"" if reply else b"%08x\n" % mask, data)
            wanted -= len(data)
        return reply
