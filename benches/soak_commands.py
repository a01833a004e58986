"""The soak's commands and requests that change no stored reading."""

import json
import random
import socket
import subprocess
import time
from collections.abc import Callable
from contextlib import closing
from datetime import datetime
from http.client import HTTPConnection
from zoneinfo import ZoneInfo

import rig
from soak_account import Account, Window
from soak_faults import DAEMON, DISK, POSTGRES
from soak_meters import bcd, frame, number_of
from soak_runner import Refused, Runner, check_exit
from soak_site import BUS_OF_METER, PATIENCE_SECONDS, Failure

ZONE = ZoneInfo("Asia/Shanghai")
REPLY_BYTES = 22


class Commands:
    def __init__(self, runner: Runner, account: Account, seed: int) -> None:
        self.runner = runner
        self.site = runner.site
        self.account = account
        self.random = random.Random(seed)

    def all(self) -> list[Callable[[], None]]:
        return [self.poll, self.read, self.lend, self.status, self.report, self.backup, self.pages, self.api]

    def any_meter(self) -> tuple[str, str]:
        return self.random.choice(list(BUS_OF_METER.items()))

    def poll(self) -> None:
        meter, bus = self.any_meter()
        subject = self.random.choice([meter, bus])
        self.runner.attempt("poll", [DAEMON, DISK, bus], lambda: self.runner.meterd("poll", subject))

    def read(self) -> None:
        meter, bus = self.any_meter()

        def work() -> int:
            return number_of(json.loads(self.runner.meterd("read", meter, "--json"))["volume_m3"])

        self._take_reply("read", meter, [DAEMON, bus], work)

    def lend(self) -> None:
        meter, bus = self.any_meter()
        self._take_reply("lend", meter, [DAEMON, DISK, bus], lambda: self._borrow(bus, meter))

    def _take_reply(self, name: str, meter: str, needs: list[str], ask: Callable[[], int]) -> None:
        """`ask` gives the number of the reply. If a fault cuts it short, it may have taken one that nobody saw."""
        began = time.monotonic()

        def work() -> None:
            number = ask()
            reply = self.site.replies.sent.get(number)
            if reply is None or reply.meter != meter or reply.sent_at < began:
                raise Failure(f"{name} of {meter} has shown the reply {number}, which is {reply}")
            self.account.taken.add(number)

        if not self.runner.attempt(name, needs, work):
            self.account.windows.append(Window(began, time.monotonic(), meter=meter))

    def _borrow(self, bus: str, meter: str) -> int:
        """Asks the meter as a maker's tool would."""
        port = rig.free_port()
        arguments = ["lend", bus, "--listen", f"127.0.0.1:{port}", "--for", "30s", "--config", str(self.site.config)]
        address = bcd(int(self.site.address(int(meter.removeprefix("flat-")))), 7)
        with subprocess.Popen([self.site.binary, *arguments], stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as loan:
            heard = ask_through(loan, port, frame(address, 0x01, b"\x1f\x90\x00"))
            said = loan.communicate(timeout=PATIENCE_SECONDS)[0].decode()
        check_exit(f"lend {bus}", loan.returncode, said)
        reply = heard[-REPLY_BYTES:]
        if reply[2:9] != address:
            raise Refused(f"the tool got {heard!r}: {said}")
        return number_of(f"{reply[14:18][::-1].hex()}e-2")

    def status(self) -> None:
        self.runner.attempt("status", [DAEMON], lambda: json.loads(self.runner.meterd("status", "--json")))

    def report(self) -> None:
        source, need = self.random.choice([([], POSTGRES), (["--local"], DISK)])

        def work() -> None:
            text = self.runner.meterd("report", "--month", this_month(), "--format", "csv", *source)
            if not all(meter in text for meter in BUS_OF_METER):
                raise Failure(f"a report lacks a meter:\n{text}")

        self.runner.attempt("report", [need], work)

    def backup(self) -> None:
        copy = self.site.config.with_name("backup.db")
        began = time.monotonic()
        if self.runner.attempt("backup", [DISK], lambda: self.runner.meterd("backup", copy)):
            # The daemon commits its queue first, if it can. A gateway's reply may be held for 3 s before that.
            is_whole = not self.runner.outages.since(began, [DAEMON, DISK])
            balance = self.account.balance(self.account.counted(copy) or [], began - 4 if is_whole else 0)
            if self.account.query(copy, "PRAGMA integrity_check") != ["ok"] or not balance.is_exact():
                raise Failure(f"a backup is damaged, or has {balance}")
        copy.unlink(missing_ok=True)

    def pages(self) -> None:
        meter, bus = self.any_meter()
        for path in "/", f"/bus?name={bus}", "/metrics":
            self._get("a page", path, [DAEMON])
        self._get("a page", f"/meter?name={meter}", [DAEMON, DISK])
        self._get(
            "a page", f"/report{self.random.choice(['', '.csv', '.xlsx'])}?month={this_month()}", [DAEMON, POSTGRES]
        )

    def api(self) -> None:
        for name in "sites", "meters", "findings", "readings?latest=true&local=true":
            self._get("the API", f"/api/v1/{name}", [DAEMON, DISK])
        for name in "consumption", "statements":
            self._get("the API", f"/api/v1/{name}", [DAEMON, POSTGRES])
        path = f"/api/v1/readings?meter={self.any_meter()[0]}&limit=50"
        ids: list[str] = []
        while path and len(ids) < 200 and (body := self._get("the API", path, [DAEMON, POSTGRES])):
            page = json.loads(body)
            ids += [item["id"] for item in page["items"]]
            path = page["next"]
        if len(set(ids)) < len(ids):
            raise Failure(f"the API has listed a reading twice before {path}")

    def _get(self, name: str, path: str, needs: list[str]) -> bytes:
        """Empty if a fault has kept the answer."""
        bodies = []

        def work() -> None:
            with closing(HTTPConnection(self.site.http, timeout=PATIENCE_SECONDS)) as connection:
                connection.request("GET", path)
                response = connection.getresponse()
                body = response.read()
            if response.status != 200:
                kind = Refused if response.status == 503 else Failure
                raise kind(f"{path} has the status {response.status}: {body[-1000:]!r}")
            bodies.append(body)

        self.runner.attempt(name, needs, work)
        return b"".join(bodies)


def this_month() -> str:
    return f"{datetime.now(ZONE):%Y-%m}"


def ask_through(loan: subprocess.Popen[bytes], port: int, request: bytes) -> bytes:
    """All that a lent bus sends, up to the reply's end or the loan's."""
    heard = b""
    while loan.poll() is None:
        try:
            with socket.create_connection(("127.0.0.1", port)) as tool:
                tool.sendall(request)
                while heard[-REPLY_BYTES:][:2] != b"\x68\x10" or len(heard) < REPLY_BYTES:
                    if not (more := tool.recv(4096)):
                        break
                    heard += more
                break
        except ConnectionError:
            time.sleep(0.1)
    return heard
