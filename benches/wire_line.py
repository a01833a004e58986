"""A bus of simulated meters with real wire timing, and what meterd's own trace shows of its polls."""

import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import rig

METER_DELAY = 0.020
PATIENCE_SECONDS = 150
UNPLAYED_PORT = "/nowhere/tty"
TRACE_ENTRY = re.compile(r'(?P<time>\S+) .*meter\{\w+="(?P<meter>\d+)"\}: (?P<way>TX|RX) (?P<hex>.*)')


@dataclass(frozen=True)
class Bus:
    """Its meters are named by their places in `addresses`."""

    keys: str
    addresses: list[str]
    baud: int
    bits_per_byte: int
    # The silence that the protocol requires before a request, in seconds.
    idle: float
    dead: tuple[int, ...] = ()
    # The text of a profile that the keys may name as 'own'.
    profile: str = ""


@dataclass
class Poll:
    meter: int
    began: float
    requests: list[bytes] = field(default_factory=list)
    replies: list[bytes] = field(default_factory=list)

    def wire_limit(self, bus: Bus) -> float:
        """The least time in which these bytes can be exchanged."""
        sent = sum(map(len, self.requests + self.replies))
        return sent * bus.bits_per_byte / bus.baud + len(self.requests) * (METER_DELAY + bus.idle)


@dataclass(frozen=True)
class Line:
    binary: Path
    folder: Path
    port: str

    def polls(self, is_enough: Callable[[list[Poll]], bool]) -> list[Poll]:
        """Runs the daemon, storing as usual, until it has finished enough polls."""
        log, deadline = self.folder / "trace", time.monotonic() + PATIENCE_SECONDS
        command = [str(self.binary), "run", "--config", str(self.folder / "meterd.toml")]
        with log.open("w") as trace:
            daemon = subprocess.Popen([*command, "--log", "warn", "--trace", "--log-format", "text"], stderr=trace)
        try:
            polls: list[Poll] = []
            with log.open() as trace:
                unread = ""
                while not is_enough(polls[:-1]):
                    if daemon.poll() is not None or time.monotonic() > deadline:
                        raise SystemExit(f"the daemon is not polling:\n{log.read_text()[-2000:]}")
                    time.sleep(0.5)
                    *entries, unread = (unread + trace.read()).split("\n")
                    for entry in entries:
                        _add(polls, entry)
            return polls[:-1]
        finally:
            daemon.terminate()
            daemon.wait()


def _add(polls: list[Poll], text: str) -> None:
    if entry := TRACE_ENTRY.fullmatch(text):
        meter = int(entry["meter"])
        if not polls or polls[-1].meter != meter:
            polls.append(Poll(meter, datetime.fromisoformat(entry["time"]).timestamp()))
        (polls[-1].requests if entry["way"] == "TX" else polls[-1].replies).append(bytes.fromhex(entry["hex"]))


@contextmanager
def simulated(binary: Path, bus: Bus) -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as temporary:
        config = Path(temporary) / "meterd.toml"
        lines = [f"http.listen = '127.0.0.1:{rig.free_port()}'", "[[bus]]", "name = 'bus'", f"port = '{UNPLAYED_PORT}'"]
        lines += [f"baud = {bus.baud}", "interval = '0s'", bus.keys]
        lines += [f"[[bus.meter]]\nname = '{name}'\n{address}" for name, address in enumerate(bus.addresses)]
        config.write_text("\n".join(lines))
        if bus.profile:
            (config.parent / "profiles").mkdir()
            (config.parent / "profiles" / "own.toml").write_text(bus.profile)
        faults = [f"--fault={name}=dead" for name in bus.dead]
        with rig.simulator(binary, config, "--delay", f"{METER_DELAY}s", *faults) as [port]:
            config.write_text(config.read_text().replace(UNPLAYED_PORT, port))
            yield Line(binary, config.parent, port)
