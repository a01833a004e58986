"""What the benchmarks share: the release binary, a site in a folder, and a PostgreSQL server on loopback."""

import argparse
import math
import os
import re
import shutil
import signal
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path
from typing import Self

REPOSITORY = Path(__file__).resolve().parent.parent
METERS_ON_A_BUS = 250
PATIENCE_SECONDS = 900
FLAT_OUT = "baud = 115200\ninterval = '0s'\nidle = '0s'"
AS_INSTALLED = "baud = 2400"


def options(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """Parses the command line, with the `binary` that every benchmark takes."""
    parser.add_argument("--binary", type=Path, help="the meterd to measure; by default a release build is made")
    parsed = parser.parse_args()
    # Otherwise these would end the benchmark at once, and leave its servers running.
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, lambda number, _: sys.exit(128 + number))
    parsed.binary = (parsed.binary or release_binary()).resolve()
    return parsed


def release_binary() -> Path:
    subprocess.run(["cargo", "build", "--release", "--locked"], cwd=REPOSITORY, check=True)
    return Path(os.environ.get("CARGO_TARGET_DIR", REPOSITORY / "target")) / "release" / "meterd"


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def output(*command: str | Path, user: str | None = None) -> str:
    done = subprocess.run(command, capture_output=True, text=True, user=user, cwd="/", check=False)
    if done.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return done.stdout


def seconds(work: Callable[[], object]) -> float:
    began = time.monotonic()
    work()
    return time.monotonic() - began


@contextmanager
def running(*command: str | Path, log: Path = Path(os.devnull)) -> Iterator[subprocess.Popen[bytes]]:
    with log.open("wb") as errors:
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=errors)
    try:
        yield process
    finally:
        process.terminate()
        # One that is stopped would not take the signal.
        process.send_signal(signal.SIGCONT)
        process.wait()


def until(what: str, is_done: Callable[[], bool], process: subprocess.Popen[bytes], pause: float = 1) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not is_done():
        if time.monotonic() > deadline or process.poll() is not None:
            raise SystemExit(f"gave up waiting for {what}")
        time.sleep(pause)


def proc_field(file: Path, name: str) -> int:
    return int(re.findall(rf"{name}:\s+(\d+)", file.read_text())[0])


def peak_mib(pid: int) -> float:
    return proc_field(Path(f"/proc/{pid}/status"), "VmHWM") / 1024


def time_query(sql: Callable[[str], str], query: str) -> str:
    """Each run in a new client, with its start and its output counted: the first, and the median of five more."""
    first, *again = [seconds(lambda: sql(query)) for _ in range(6)]
    return f"{len(sql(query).splitlines()):6} rows  {first:6.3f} s at first  {statistics.median(again):6.3f} s again"


def threads(pid: int, is_counted: Callable[[str], bool]) -> list[Path]:
    """Those of a process's threads whose names are counted."""
    return [each for each in Path(f"/proc/{pid}/task").iterdir() if is_counted((each / "comm").read_text())]


def thread_cpu_seconds(pid: int, is_counted: Callable[[str], bool] = lambda _: True) -> float:
    return sum(int((each / "schedstat").read_text().split()[0]) for each in threads(pid, is_counted)) / 1e9


def process_cpu_seconds(pid: int) -> float:
    """With that of the threads that have ended, but only to a hundredth of a second."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return sum(map(int, fields[11:13])) / os.sysconf("SC_CLK_TCK")


def thread_written_bytes(pid: int, is_counted: Callable[[str], bool]) -> int:
    """What the threads asked the kernel to write, whether or not that reached the disk."""
    return sum(proc_field(each / "io", "wchar") for each in threads(pid, is_counted))


class Postgres:
    """A server with Debian's default settings but for room for 300 clients, whose data stays in `folder`."""

    def __init__(self, folder: Path) -> None:
        self.tools = max(Path("/usr/lib/postgresql").glob("*/bin"))
        self.data, self.port = folder, free_port()
        self.user = "postgres" if os.geteuid() == 0 else None
        if not folder.exists():
            folder.mkdir()
            if self.user:
                shutil.chown(folder, self.user)
            self._tool("initdb", "-U", "postgres", "-A", "trust", "-E", "UTF8")

    def start(self) -> None:
        flags = f"-p {self.port} -h 127.0.0.1 -k '' -N 300"
        self._tool("pg_ctl", "-w", "-l", str(self.data / "log"), "-o", flags, "start")

    def crash(self) -> None:
        self._tool("pg_ctl", "-w", "-m", "immediate", "stop")

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._tool("pg_ctl", "-w", "-t", "600", "stop")

    def _tool(self, name: str, *arguments: str) -> None:
        output(self.tools / name, "-D", self.data, *arguments, user=self.user)

    def url(self, database: str) -> str:
        return f"postgres://postgres@127.0.0.1:{self.port}/{database}"

    def sql(self, database: str, query: str) -> str:
        return output(self.tools / "psql", "-XAtq", "-c", query, self.url(database))

    def cpu_seconds(self, with_passing: bool = True) -> float:
        """Of the server's processes.

        The passing ones are autovacuum's workers and all that have ended, which are known only to a hundredth of a second.
        """
        first, total = (self.data / "postmaster.pid").read_text().split()[0], 0.0
        for stat in Path("/proc").glob("[0-9]*/stat"):
            with suppress(OSError):
                fields = stat.read_text().rpartition(")")[2].split()
                if first not in (stat.parent.name, fields[1]):
                    continue
                if with_passing:
                    total += sum(map(int, fields[13:15])) / os.sysconf("SC_CLK_TCK")
                if with_passing or b"autovacuum worker" not in (stat.parent / "cmdline").read_bytes():
                    total += thread_cpu_seconds(int(stat.parent.name))
        return total


@contextmanager
def simulator(binary: Path, config: Path, *flags: str) -> Iterator[list[str]]:
    """Plays an inventory's meters, and gives the port of each bus."""
    with tempfile.TemporaryDirectory() as folder:
        played = Path(folder) / "meterd.toml"
        with running(binary, "simulate", "--config", config, "--dir", folder, *flags) as process:
            until("the simulator to start", played.exists, process, pause=0.02)
            yield re.findall(r'port = "(.*)"', played.read_text())


class Site:
    """CJ/T 188 heat meters, named flat-0, flat-1 and so on, with two labels each and a bus for every 250."""

    def __init__(self, binary: Path, folder: Path, meters: int, name: str = "bench", pace: str = FLAT_OUT) -> None:
        self.binary, self.folder, self.meters, self.name, self.pace = binary, folder, meters, name, pace
        self.config, self.http = folder / "meterd.toml", f"127.0.0.1:{free_port()}"
        self.ports = [f"/nowhere/tty{bus}" for bus in range(math.ceil(meters / METERS_ON_A_BUS))]
        self.storage = ""
        self.has_main_meter = False
        folder.mkdir(exist_ok=True)
        self.write()

    @staticmethod
    def address(number: int) -> str:
        return f"1111{number:010d}"

    def settings(self) -> list[str]:
        return [f"site = '{self.name}'", "timezone = 'Asia/Shanghai'", f"http.listen = '{self.http}'", self.storage]

    def buses(self) -> list[tuple[str, range]]:
        """Each bus's port, and the numbers of its meters."""
        numbers = range(self.meters)
        return [(port, numbers[bus * METERS_ON_A_BUS :][:METERS_ON_A_BUS]) for bus, port in enumerate(self.ports)]

    def write(self, url: str | None = None, meters: int | None = None) -> None:
        lines = self.settings()
        lines += [f"storage.url = '{url}'"] if url else []
        for bus, (port, numbers) in enumerate(self.buses()):
            lines += ["[[bus]]", f"name = 'bus-{bus}'", f"port = '{port}'", "protocol = 'cjt188'", "profile = 'broad'"]
            lines.append(self.pace)
            for number in numbers:
                if meters is None or number < meters:
                    lines += ["[[bus.meter]]", f"name = 'flat-{number}'", f"address = '{self.address(number)}'"]
                    lines.append(f"labels = {{ building = '{bus}', account = 'A-{number}' }}")
                    lines += ["parent = 'flat-0'"] if self.has_main_meter and number > 0 else []
        self.config.write_text("\n".join(lines))

    def meterd(self, *arguments: str | Path) -> str:
        return output(self.binary, *arguments, "--config", self.config)

    def deliver(self, url: str) -> None:
        """Delivers all that waits. With no meter listed, nothing else is done."""
        self.write(url, meters=0)
        self.meterd("run", "--once")
        self.write(url)

    def daemon(self, log: Path = Path(os.devnull)) -> AbstractContextManager[subprocess.Popen[bytes]]:
        return running(self.binary, "run", "--config", self.config, log=log)

    def sql(self, query: str) -> str:
        return output("sqlite3", "-cmd", ".timeout 60000", self.folder / "meterd.db", query)

    def metric(self, name: str) -> float:
        """The sum of its series; 0 while the daemon is not listening."""
        with closing(HTTPConnection(self.http, timeout=60)) as connection:
            try:
                connection.request("GET", "/metrics")
            except ConnectionRefusedError:
                return 0
            text = connection.getresponse().read().decode()
        return sum(map(float, re.findall(rf"^{name}(?:{{.*}})? (\S+)$", text, re.MULTILINE)))

    def stored(self) -> float:
        return self.metric("meterd_readings_stored_total")

    def await_stored(self, count: float, daemon: subprocess.Popen[bytes]) -> None:
        until(f"{count} readings", lambda: self.stored() >= count, daemon, 0.3)

    @contextmanager
    def simulated(self, url: str | None = None) -> Iterator[None]:
        """Plays the meters, with no wire time if they are polled flat out, and points the inventory at them."""
        self.write()
        flags = ["--unpaced", "--delay", "0s"] if self.pace == FLAT_OUT else ["--burst", "32"]
        with simulator(self.binary, self.config, *flags) as self.ports:
            self.write(url)
            yield
        self.ports = [f"/nowhere/tty{bus}" for bus in range(len(self.ports))]
        self.write(url)
