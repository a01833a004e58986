#!/usr/bin/env python3
"""Measures what is written to the disk for each reading at 2400 baud, and how long a reading waits for its commit."""

import argparse
import os
import sqlite3
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import rig

METERS = 250
ROUNDS = 4
BUSY_BUS = "baud = 2400\ninterval = '0s'"


@dataclass
class Case:
    commit_interval: str
    # By evening each meter has a page of the day's index to itself, which its every reading writes.
    rounds_before: int
    with_postgres: bool = False


CASES = [Case("1s", 4), Case("1s", 88), Case("60s", 4), Case("60s", 88), Case("1s", 4, True), Case("60s", 4, True)]


def prepare(binary: Path, folder: Path, case: Case, url: str | None) -> rig.Site:
    site = rig.Site(binary, folder, METERS, name=folder.name)
    with site.simulated(url):
        for _ in range(case.rounds_before):
            site.meterd("run", "--once")
    return site


def longest_wait(site: rig.Site, last_seq: int) -> float:
    """Watches until that reading is stored. Returns the most seconds from a reading's time to its commit."""
    longest = 0.0
    deadline = time.monotonic() + rig.PATIENCE_SECONDS
    with closing(sqlite3.connect(f"file:{site.folder}/meterd.db?mode=ro", uri=True, timeout=60)) as database:
        [(seen,)] = database.execute("SELECT max(seq) FROM meterd_reading").fetchall()
        while seen < last_seq:
            if time.monotonic() > deadline:
                raise SystemExit("gave up waiting for the readings")
            time.sleep(0.01)
            query = "SELECT max(seq), min(read_ms) FROM meterd_reading WHERE seq > ?"
            [(newest, oldest_ms)] = database.execute(query, [seen]).fetchall()
            if newest:
                seen = newest
                longest = max(longest, time.time() - oldest_ms / 1000)
    return longest


def measure(site: rig.Site, case: Case, url: str | None) -> str:
    site.pace = BUSY_BUS
    site.storage = f"storage.commit_interval = '{case.commit_interval}'"
    before = case.rounds_before * METERS
    with site.simulated(url), site.daemon() as daemon:
        wait = longest_wait(site, before + ROUNDS * METERS)
        daemon.terminate()
        # Its counters can be read until it is reaped, and then include the checkpoint at its stop.
        os.waitid(os.P_PID, daemon.pid, os.WEXITED | os.WNOWAIT)
        counters = Path(f"/proc/{daemon.pid}/io")
        written = max(rig.proc_field(counters, name) for name in ("wchar", "\nwrite_bytes"))
    readings = int(site.sql("SELECT count(*) FROM readings")) - before
    what = f"commit_interval {case.commit_interval}, after {case.rounds_before} of the day's rounds"
    postgres = ", with Postgres" if url else ""
    return f"{what}{postgres}: {written / readings / 1000:.1f} kB a reading; the longest wait was {wait:.2f} s"


def main() -> None:
    binary = rig.options(argparse.ArgumentParser(description=__doc__)).binary
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        folder.chmod(0o755)
        with rig.Postgres(folder / "postgres") as server, ThreadPoolExecutor(len(CASES)) as pool:
            urls = [server.url("postgres") if case.with_postgres else None for case in CASES]
            sites = [prepare(binary, folder / f"site-{at}", case, urls[at]) for at, case in enumerate(CASES)]
            print(*pool.map(measure, sites, CASES, urls), sep="\n")


if __name__ == "__main__":
    main()
