#!/usr/bin/env python3
"""Measures the daemon's peak memory, its CPU for each poll, and the disk that a reading takes."""

import argparse
import tempfile
from pathlib import Path

import rig

POLLS = 30_000


def flat_out(binary: Path, folder: Path) -> None:
    site = rig.Site(binary, folder, 250)
    with site.simulated(), site.daemon() as daemon:
        site.await_stored(POLLS, daemon)
        cpu, polls = rig.thread_cpu_seconds(daemon.pid), site.metric("meterd_polls_total")
        print(f"250 meters, no wire time: {rig.peak_mib(daemon.pid):.1f} MiB, {1e3 * cpu / polls:.3f} ms of CPU a poll")
    size = sum(file.stat().st_size for file in folder.glob("meterd.db*"))
    print(f"{size / int(site.sql('SELECT count(*) FROM readings')):.1f} bytes on disk a reading")


def one_round(binary: Path, folder: Path, meters: int, url: str | None = None) -> None:
    """At 2400 baud, as a site is usually wired."""
    site = rig.Site(binary, folder, meters, pace=rig.AS_INSTALLED)
    with site.simulated(url), site.daemon() as daemon:
        # Seldom, since a scrape of many meters costs CPU too.
        rig.until("a round", lambda: site.stored() >= meters, daemon, pause=15)
        cpu, polls = rig.thread_cpu_seconds(daemon.pid), site.metric("meterd_polls_total")
        what = f"{meters:,} meters{' with Postgres' if url else ''}"
        print(
            f"{what}, a round at 2400 baud: {rig.peak_mib(daemon.pid):.1f} MiB, {1e3 * cpu / polls:.3f} ms of CPU a poll"
        )


def main() -> None:
    binary = rig.options(argparse.ArgumentParser(description=__doc__)).binary
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        folder.chmod(0o755)
        flat_out(binary, folder / "flat-out")
        one_round(binary, folder / "large", 10_000)
        with rig.Postgres(folder / "postgres") as server:
            one_round(binary, folder / "small", 250, server.url("postgres"))


if __name__ == "__main__":
    main()
