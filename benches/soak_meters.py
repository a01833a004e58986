"""The soak's water meters, which number their replies: on a pseudo-terminal, and behind gateways that dial in."""

import os
import random
import select
import socket
import threading
import time
import tty
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

REQUEST_BYTES = 16
# A reply's volume is this, and a hundredth of a cubic metre for each reply so far.
FIRST_M3 = 1000
HEARTBEAT_SECONDS = 1.5


def bcd(number: int, size: int) -> bytes:
    return bytes.fromhex(f"{number:0{2 * size}d}")[::-1]


def frame(address: bytes, control: int, data: bytes) -> bytes:
    body = b"\x68\x10" + address + bytes([control, len(data)]) + data
    return body + bytes([sum(body) & 0xFF, 0x16])


def number_of(volume_m3: str) -> int:
    return round((Decimal(volume_m3) - FIRST_M3) * 100)


@dataclass(frozen=True)
class Reply:
    bus: str
    meter: str
    sent_at: float


class Replies:
    """Every reply of every meter, by its number."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.sent: dict[int, Reply] = {}
        self.last_of_bus: dict[str, int] = {}
        # Each was the last on a gateway's connection. meterd refuses it if the end comes while it waits for more.
        self.before_hang_up: set[int] = set()

    def answer(self, bus: str, heard: bytes) -> bytes:
        """Empty unless the bytes end in a request."""
        request = heard[-REQUEST_BYTES:]
        if len(request) < REQUEST_BYTES or request[0] != 0x68:
            return b""
        with self.lock:
            number = len(self.sent) + 1
            self.sent[number] = Reply(bus, f"flat-{request[2]:x}", time.monotonic())
            self.last_of_bus[bus] = number
        return frame(request[2:9], 0x81, request[11:14] + bcd(100 * FIRST_M3 + number, 4) + b"\0\0")

    def so_far(self) -> dict[int, Reply]:
        with self.lock:
            return dict(self.sent)


class Bus(threading.Thread):
    """Meters that can be cut off, by clearing `is_wanted`."""

    def __init__(self, name: str, replies: Replies) -> None:
        super().__init__(name=name, daemon=True)
        self.replies = replies
        self.is_wanted = True

    def run(self) -> None:
        while True:
            if self.is_wanted:
                self.serve()
            time.sleep(0.1)

    def serve(self) -> None:
        raise NotImplementedError


class SerialBus(Bus):
    """Behind a link to a pseudo-terminal."""

    def __init__(self, name: str, replies: Replies, link: Path) -> None:
        super().__init__(name, replies)
        self.link = link

    def serve(self) -> None:
        ours, theirs = os.openpty()
        tty.setraw(theirs)
        self.link.symlink_to(os.ttyname(theirs))
        while self.is_wanted:
            if select.select([ours], [], [], 0.05)[0]:
                os.write(ours, self.replies.answer(self.name, os.read(ours, 4096)))
        self.link.unlink()
        os.close(ours)
        os.close(theirs)


class Gateway(Bus):
    """Dials until it gets through, says its hello, and sends heartbeats at any time between replies."""

    def __init__(self, name: str, replies: Replies, port: int, hello: bytes, repeats_hello: bool) -> None:
        super().__init__(name, replies)
        self.port = port
        self.hello = hello
        self.prefix = hello if repeats_hello else b""
        self.random = random.Random(hello)

    def serve(self) -> None:
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)) as connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.sendall(self.hello)
            self._relay(connection)
        if not self.is_wanted:
            self.replies.before_hang_up.add(self.replies.last_of_bus.get(self.name, 0))

    def _relay(self, connection: socket.socket) -> None:
        heartbeat_at = time.monotonic() + HEARTBEAT_SECONDS
        while self.is_wanted:
            if time.monotonic() > heartbeat_at:
                connection.sendall(self.prefix + b"heartbeat")
                heartbeat_at = time.monotonic() + self.random.uniform(0, 2 * HEARTBEAT_SECONDS)
            if select.select([connection], [], [], 0.05)[0]:
                heard = connection.recv(4096)
                if not heard:
                    return
                if reply := self.replies.answer(self.name, heard):
                    connection.sendall(self.prefix + reply)


class Stranger(threading.Thread):
    """A gateway that is not listed, and whose ID begins with a listed one. It must be sent nothing."""

    def __init__(self, port: int, hello: bytes) -> None:
        super().__init__(daemon=True)
        self.port = port
        self.hello = hello
        self.calls = 0
        self.heard = b""

    def run(self) -> None:
        while True:
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)) as connection:
                connection.sendall(self.hello)
                self.calls += 1
                self.heard += connection.recv(4096)
            time.sleep(2)
