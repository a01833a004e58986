"""What the soak runs on: the inventory, the meters, the daemon and an MQTT broker on loopback."""

import json
import socket
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import rig
from soak_meters import Bus, Gateway, Replies, SerialBus, Stranger, number_of

SERIAL = "bus-0"
METERS_OF_BUS = {SERIAL: range(5), "bus-1": range(5, 7), "bus-2": range(7, 9)}
BUS_OF_METER = {f"flat-{number}": bus for bus, numbers in METERS_OF_BUS.items() for number in numbers}
HELLOS = {"bus-1": "860000000000001", "bus-2": "riser-2"}
STRANGER = "riser-20"
# With the usual `max_flow`, each reply would be a leap and be read again.
PACE = "baud = 115200\ninterval = '0s'\nidle = '30ms'\ntimeout = '3s'\nmax_flow = '1000000 m3/h'"
PATIENCE_SECONDS = 120


class Failure(Exception):
    """The soak has found something wrong."""


def await_that(what: str, is_done: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not is_done():
        if time.monotonic() > deadline:
            raise Failure(f"waited {PATIENCE_SECONDS} s in vain for {what}")
        time.sleep(0.1)


def is_listening(port: int) -> bool:
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True
    return False


class Process:
    """A server that is killed and started again."""

    def __init__(self, log: Path, *command: str | Path) -> None:
        self.log = log
        self.command = command
        self.start()

    def start(self) -> None:
        with self.log.open("ab") as log:
            self.running = subprocess.Popen(self.command, stdout=log, stderr=log)

    def kill(self) -> None:
        self.running.kill()
        self.running.wait()


class Broker(Process):
    """A mosquitto that forgets everything when it is killed."""

    def __init__(self, folder: Path, port: int) -> None:
        self.port = port
        config = folder / "mosquitto.conf"
        config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
        super().__init__(folder / "mosquitto.log", "mosquitto", "-c", config)

    def numbers(self) -> dict[str, int]:
        """That of the reading which it retains for each meter."""
        place = ["-h", "127.0.0.1", "-p", str(self.port), "-t", "meterd/+/+/state"]
        command = ["mosquitto_sub", *place, "--retained-only", "-W", "2"]
        lines = subprocess.run(command, capture_output=True, check=False).stdout.splitlines()
        return {state["meter"]: number_of(state["volume_m3"]) for state in map(json.loads, lines)}


class SoakSite(rig.Site):
    """A serial bus and two gateways, of which one repeats its hello in front of each packet."""

    def __init__(self, binary: Path, folder: Path, server: rig.Postgres) -> None:
        self.server = server
        self.link = folder / "port"
        self.dial_in_port = rig.free_port()
        self.broker_port = rig.free_port()
        super().__init__(binary, folder / "state", len(BUS_OF_METER), pace=PACE)
        # Off the disk that gets full, where a reload could not write it.
        self.config = folder / "meterd.toml"
        self.write(server.url("postgres"))

        self.replies = Replies()
        self.meters_of: dict[str, Bus] = {SERIAL: SerialBus(SERIAL, self.replies, self.link)}
        for bus, hello in HELLOS.items():
            self.meters_of[bus] = Gateway(bus, self.replies, self.dial_in_port, hello.encode(), bus == "bus-2")
        self.stranger = Stranger(self.dial_in_port, STRANGER.encode())
        for thread in *self.meters_of.values(), self.stranger:
            thread.start()

    def settings(self) -> list[str]:
        return [
            *super().settings(),
            f"state_dir = '{self.folder}'",
            f"dial_in.listen = '127.0.0.1:{self.dial_in_port}'",
            f"mqtt.url = 'mqtt://127.0.0.1:{self.broker_port}'",
            "mqtt.home_assistant = true",
        ]

    def buses(self) -> list[tuple[str, range]]:
        ports = {SERIAL: str(self.link)} | {bus: f"dial-in://{hello}" for bus, hello in HELLOS.items()}
        return [(ports[bus], numbers) for bus, numbers in METERS_OF_BUS.items()]

    def await_polling(self, *buses: str) -> None:
        """Until each of these buses has been asked again."""
        sent = len(self.replies.sent)
        last = self.replies.last_of_bus
        await_that(f"a poll on {', '.join(buses)}", lambda: all(last.get(bus, 0) > sent for bus in buses))
