"""The soak's faults, and the record of when each was under way."""

import math
import random
import re
import signal
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from soak_account import Account, Window
from soak_site import HELLOS, METERS_OF_BUS, SERIAL, Broker, Process, SoakSite, await_that, is_listening

# What a port that vanishes may cost: the reply that was on its way.
UNPLUG_WINDOW_SECONDS = 0.3
# What can be out, besides each bus by its name. `WRITER` is out while a command has locked the local database.
DAEMON = "daemon"
DISK = "disk"
POSTGRES = "postgres"
WRITER = "writer"


@dataclass
class Outage:
    of: str
    start: float
    end: float = math.inf


class Outages:
    def __init__(self) -> None:
        self.all: list[Outage] = []

    @contextmanager
    def of(self, what: str) -> Iterator[None]:
        outage = Outage(what, time.monotonic())
        self.all.append(outage)
        try:
            yield
        finally:
            outage.end = time.monotonic()

    def since(self, start: float, of: Collection[str]) -> list[Outage]:
        return [outage for outage in self.all if outage.of in of and outage.end >= start]


class Faults:
    """Each returns once what it broke works again, and fails the soak if that does not happen."""

    def __init__(
        self, site: SoakSite, account: Account, daemon: Process, broker: Broker, kill_window: float, seed: int
    ) -> None:
        self.site = site
        self.account = account
        self.daemon = daemon
        self.broker = broker
        self.kill_window = kill_window
        self.random = random.Random(seed)
        self.outages = Outages()

    def pause(self, longest: float) -> None:
        time.sleep(self.random.uniform(1, longest))

    def await_daemon(self) -> None:
        await_that(
            "the daemon to store a reading", lambda: self.daemon.running.poll() is not None or self.site.stored()
        )

    def kill(self) -> None:
        with self.outages.of(DAEMON):
            start = time.monotonic() - self.kill_window
            self.daemon.kill()
            # Readings wait in memory for as long as a command has the database locked.
            start = min([start, *(lock.start - self.kill_window for lock in self.outages.since(start, [WRITER]))])
            time.sleep(0.2)
            self.account.windows.append(Window(start, time.monotonic()))
            self.daemon.start()
            self.await_daemon()
            self.site.await_polling(*METERS_OF_BUS)

    def crash_postgres(self) -> None:
        with self.outages.of(POSTGRES):
            self.site.server.crash()
            try:
                self.pause(15)
            finally:
                self.site.server.start()

    def kill_broker(self) -> None:
        """It is no outage, since no command may depend on it."""
        self.broker.kill()
        self.pause(8)
        self.broker.start()
        await_that("the broker", lambda: is_listening(self.broker.port))

    def fill_disk(self) -> None:
        ballast = self.site.folder / "ballast"
        with self.outages.of(DISK):
            # A log that has been checkpointed has room to be written over; an empty one must grow.
            self.site.sql("PRAGMA wal_checkpoint(TRUNCATE)")
            with suppress(OSError), ballast.open("wb", buffering=0) as file:
                while True:
                    file.write(bytes(1 << 16))
            self.pause(15)
            ballast.unlink()
            # What waited in memory must be written before a kill may come.
            stored = self.site.stored()
            await_that("the daemon to write again", lambda: self.site.stored() > stored)
            time.sleep(2)

    def lose_port(self) -> None:
        now = time.monotonic()
        self.account.windows.append(Window(now - UNPLUG_WINDOW_SECONDS, now + UNPLUG_WINDOW_SECONDS, bus=SERIAL))
        self._cut_off(SERIAL)

    def redial(self) -> None:
        self._cut_off(self.random.choice(list(HELLOS)))

    def _cut_off(self, bus: str) -> None:
        with self.outages.of(bus):
            self.site.meters_of[bus].is_wanted = False
            self.pause(8)
            self.site.meters_of[bus].is_wanted = True
            self.site.await_polling(bus)

    def reload(self) -> None:
        """Changes a bus, so that it restarts."""
        bus = self.random.choice(list(METERS_OF_BUS))
        named = f"name = '{bus}'\n"
        retries = f"retries = {self.random.randrange(1, 20)}\n"
        changed = self.site.config.with_suffix(".new")
        changed.write_text(re.sub(rf"{named}(retries = \d+\n)?", named + retries, self.site.config.read_text()))
        reloads = self.daemon.log.read_text().count("reloaded")
        with self.outages.of(bus):
            # In one step, since a command may be reading it.
            changed.replace(self.site.config)
            self.daemon.running.send_signal(signal.SIGHUP)
            await_that("the reload", lambda: self.daemon.log.read_text().count("reloaded") > reloads)
            self.site.await_polling(bus)
