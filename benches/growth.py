#!/usr/bin/env python3
"""Measures how time and peak memory grow with ten times the meters, the readings and the rows of an import."""

import argparse
import ctypes
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import rig

MONTH = ["--month", "2026-01"]
FIRST = datetime(2026, 1, 1, tzinfo=UTC)
SET_CHILD_SUBREAPER = 36


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    mib: float

    def __str__(self) -> str:
        return f"{self.seconds:7.2f} s {self.cpu_seconds:7.2f} s CPU {self.mib:6.1f} MiB"


def cost(site: rig.Site, *arguments: str | Path) -> Cost:
    """A child's peak memory starts at its parent's, so a shell starts the command, and leaves it to us to wait for."""
    log, began = site.folder / "log", time.monotonic()
    script = '(read -r _ <&3; exec "$@") >"$0" 2>&1 & echo $!'
    command = ["sh", "-c", f"exec 3<&0; {script}", log, site.binary, *arguments, "--config", site.config]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as shell:
        assert shell.stdout
        pid = int(shell.stdout.readline())
        # The command begins when its input is closed, by which time the shell has gone.
        shell.wait()
    _, status, usage = os.wait4(pid, 0)
    if status:
        raise SystemExit(f"meterd {arguments[0]} failed:\n{log.read_text()}")
    return Cost(time.monotonic() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def history(site: rig.Site, rows: int) -> Path:
    """A file of readings of all meters, in the order of time, spread over a month and its closing day."""
    file, rounds = site.folder / "history.csv", rows // site.meters
    with file.open("w") as out:
        out.write("meter,read_at,heat_kwh,volume_m3\n")
        for count in range(rounds):
            moment = f"{FIRST + timedelta(days=32) * count / rounds:%Y-%m-%d %H:%M:%S}"
            for number in range(site.meters):
                out.write(f"flat-{number},{moment},{count * (1 + number % 7) / 100:.2f},{count / 100:.2f}\n")
    return file


def one_round(site: rig.Site) -> Cost:
    """Against meters that take no wire time, into an empty database."""
    with site.simulated():
        return cost(site, "run", "--once")


def by_meters(binary: Path, folder: Path, meters: int) -> Iterator[tuple[str, Cost]]:
    site = rig.Site(binary, folder, meters)
    yield "check", cost(site, "check")
    yield "one round", one_round(site)
    for file in folder.glob("meterd.db*"):
        file.unlink()
    site.meterd("import", history(site, 32 * meters))
    for kind in "csv", "xlsx":
        yield f"report as {kind}", cost(site, "report", *MONTH, "--output", folder / f"report.{kind}")


def by_readings(binary: Path, folder: Path, rows: int) -> Iterator[tuple[str, Cost]]:
    site = rig.Site(binary, folder, rig.METERS_ON_A_BUS)
    yield "import", cost(site, "import", history(site, rows))
    yield "report as csv", cost(site, "report", *MONTH, "--output", folder / "report.csv")
    two_days = ["--from", "2026-01-10", "--to", "2026-01-11", "--reason", "a benchmark"]
    yield "void two days", cost(site, "void", "flat-1", *two_days)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, nargs="*", default=[250, 2500])
    parser.add_argument("--rows", type=int, nargs="*", default=[100_000, 1_000_000], help="readings of 250 meters")
    options = rig.options(parser)
    ctypes.CDLL(None).prctl(SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    for unit, sizes, measure in ("meters", options.meters, by_meters), ("readings", options.rows, by_readings):
        first: dict[str, Cost] = {}
        for size in sizes:
            with tempfile.TemporaryDirectory() as folder:
                for name, own in measure(options.binary, Path(folder), size):
                    base = first.setdefault(name, own)
                    growth = f"  CPU x{own.cpu_seconds / base.cpu_seconds:.1f}, memory x{own.mib / base.mib:.1f}"
                    print(f"{size:9,} {unit:9}{name:15}{own}{'' if own is base else growth}", flush=True)


if __name__ == "__main__":
    main()
