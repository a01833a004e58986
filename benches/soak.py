#!/usr/bin/env python3
"""Runs the daemon under kills, Postgres crashes, a full disk, lost ports and reloads, and accounts for every reading.

Each reply of the meters holds the next number, so a lost or doubled reading shows. The first half of the time has
every fault; the second has all but kills, to show whether one process's memory and descriptors stay flat. It needs
root, to mount the small file system that it fills.
"""

import argparse
import os
import random
import re
import select
import signal
import subprocess
import tempfile
import threading
import time
import tty
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import rig

METERS = 5
# What a kill may cost, and what a port that vanishes may: the reply that was on its way.
KILL_WINDOW_SECONDS = 1.0
UNPLUG_WINDOW_SECONDS = 0.3


def bcd(number: int, size: int) -> bytes:
    return bytes.fromhex(f"{number:0{2 * size}d}")[::-1]


class CountingMeters(threading.Thread):
    """Water meters behind a link to a pseudo-terminal, which can be unplugged."""

    def __init__(self, link: Path) -> None:
        super().__init__(daemon=True)
        self.link = link
        self.sent_at: dict[int, float] = {}
        self.is_wanted = True

    def run(self) -> None:
        while True:
            while not self.is_wanted:
                time.sleep(0.05)
            ours, theirs = os.openpty()
            tty.setraw(theirs)
            self.link.symlink_to(os.ttyname(theirs))
            self._serve(ours)
            self.link.unlink()
            os.close(ours)
            os.close(theirs)

    def _serve(self, port: int) -> None:
        while self.is_wanted:
            if select.select([port], [], [], 0.05)[0]:
                request = os.read(port, 4096)[-16:]
                if len(request) == 16 and request[0] == 0x68:
                    number = len(self.sent_at) + 1
                    data = request[11:14] + bcd(100 * number, 4) + b"\0\0"
                    body = b"\x68\x10" + request[2:9] + bytes([0x81, len(data)]) + data
                    self.sent_at[number] = time.monotonic()
                    os.write(port, body + bytes([sum(body) & 0xFF, 0x16]))


class Soak:
    def __init__(self, binary: Path, folder: Path, server: rig.Postgres, seed: int) -> None:
        self.site, self.server = rig.Site(binary, folder / "state", METERS), server
        self.meters, self.log = CountingMeters(folder / "port"), folder / "log"
        self.random = random.Random(seed)
        self.excused: list[tuple[float, float]] = []
        self.site.ports = [str(self.meters.link)]
        self.site.write(server.url("postgres"))
        self.site.config.write_text(self.site.config.read_text().replace("idle = '0s'", "idle = '30ms'"))
        self.meters.start()
        self.daemon = self.start()

    def start(self) -> subprocess.Popen[bytes]:
        with self.log.open("ab") as log:
            return subprocess.Popen([self.site.binary, "run", "--config", self.site.config], stderr=log)

    def pause(self, longest: float) -> None:
        time.sleep(self.random.uniform(1, longest))

    def kill(self) -> None:
        killed_at = time.monotonic()
        self.daemon.kill()
        self.daemon.wait()
        time.sleep(0.2)
        self.excused.append((killed_at - KILL_WINDOW_SECONDS, time.monotonic()))
        self.daemon = self.start()

    def crash_postgres(self) -> None:
        self.server.crash()
        self.pause(15)
        self.server.start()

    def fill_disk(self) -> None:
        ballast = self.site.folder / "ballast"
        # A log that has been checkpointed has room to be written over; an empty one must grow.
        self.site.sql("PRAGMA wal_checkpoint(TRUNCATE)")
        with suppress(OSError), ballast.open("wb", buffering=0) as file:
            while True:
                file.write(bytes(1 << 16))
        self.pause(15)
        ballast.unlink()
        # What waited in memory must be written before a kill may come.
        time.sleep(2)

    def lose_port(self) -> None:
        self.meters.is_wanted = False
        self.excused.append((time.monotonic() - UNPLUG_WINDOW_SECONDS, time.monotonic() + UNPLUG_WINDOW_SECONDS))
        self.pause(8)
        self.meters.is_wanted = True

    def reload(self) -> None:
        """Changes the bus, so that it restarts."""
        text = re.sub(r"retries = \d+\n", "", self.site.config.read_text())
        self.site.config.write_text(text.replace("[[bus]]\n", f"[[bus]]\nretries = {self.random.randrange(20)}\n"))
        self.daemon.send_signal(signal.SIGHUP)

    def inflict(self, faults: list[Callable[[], None]], seconds: float) -> Counter[str]:
        inflicted: Counter[str] = Counter()
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            self.pause(8)
            if self.daemon.poll() is not None:
                raise SystemExit(f"the daemon has ended by itself:\n{self.log.read_text()[-2000:]}")
            fault = self.random.choice(faults)
            fault()
            inflicted[fault.__name__] += 1
        return inflicted

    def footprint(self) -> str:
        time.sleep(20)
        resident = rig.proc_field(Path(f"/proc/{self.daemon.pid}/status"), "VmRSS")
        return f"{resident / 1024:.1f} MiB, {len(os.listdir(f'/proc/{self.daemon.pid}/fd'))} descriptors"

    def account(self) -> bool:
        self.daemon.terminate()
        self.daemon.wait()
        self.site.meterd("run", "--once")
        query = "SELECT CAST(volume_m3 AS INTEGER) FROM readings"
        is_sound = self.site.sql("PRAGMA integrity_check") == "ok\n"
        print(f"{len(self.meters.sent_at)} replies; the SQLite file is {'sound' if is_sound else 'DAMAGED'}")
        print(f"the disk was found full {self.log.read_text().count('free space')} times")
        for engine, rows in ("SQLite", self.site.sql(query)), ("Postgres", self.server.sql("postgres", query)):
            stored = Counter(map(int, rows.split()))
            absent = [at for number, at in self.meters.sent_at.items() if number not in stored]
            lost = [at for at in absent if not any(start <= at <= end for start, end in self.excused)]
            doubled = sum(stored.values()) - len(stored)
            print(
                f"{engine}: {len(absent) - len(lost)} cut off by a kill or a lost port, {len(lost)} lost, {doubled} doubled"
            )
            is_sound &= not lost and not doubled
        return is_sound


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--seed", type=int, default=0)
    options = rig.options(parser)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        folder.chmod(0o755)
        (folder / "state").mkdir()
        rig.output("mount", "-t", "tmpfs", "-o", "size=128m", "tmpfs", folder / "state")
        try:
            with rig.Postgres(folder / "postgres") as server:
                soak = Soak(options.binary, folder, server, options.seed)
                try:
                    mild = [soak.crash_postgres, soak.fill_disk, soak.lose_port, soak.reload]
                    print("faults:", dict(soak.inflict([*mild, soak.kill, soak.kill], options.minutes * 30)))
                    for _ in range(4):
                        print("faults:", dict(soak.inflict(mild, options.minutes * 7.5)), "then", soak.footprint())
                    raise SystemExit(0 if soak.account() else 1)
                finally:
                    soak.daemon.kill()
                    soak.daemon.wait()
        finally:
            rig.output("umount", folder / "state")


if __name__ == "__main__":
    main()
