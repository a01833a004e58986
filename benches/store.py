#!/usr/bin/env python3
"""Measures queries, storing and delivery with a long history behind them, in SQLite and Postgres.

At its full size, a year of 15-minute readings from 250 meters, it needs 10 GB of disk and half an hour.
"""

import argparse
import shutil
import statistics
import tempfile
from collections.abc import Callable
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import rig

COLUMNS = "meter,serial,read_at,heat_kwh,cooling_kwh,volume_m3,power_kw,flow_m3h,supply_c,return_c,operating_h"
TURNS = 6
# The counts of pages show where a difference in the time comes from.
COSTS = "µs of CPU", "pages read", "pages written"
PAGE_BYTES = 4096
BUSY_BUS = "baud = 9600\ninterval = '0s'"


def fill(site: rig.Site, days: list[date]) -> None:
    """Imports a day at a time, so that a meter's readings lie scattered through the table as polled ones do."""
    file = site.folder / "day.csv"
    for index, day in enumerate(days):
        lines = [COLUMNS]
        for number in range(site.meters):
            for quarter in range(96):
                count = 96 * index + quarter
                totals = f"{count * (1 + number % 7) / 100:.2f},0.00,{count // 3 / 100:.2f}"
                moment = f"{day} {quarter // 4:02}:{quarter % 4 * 15:02}:{number % 60:02}"
                lines.append(
                    f"flat-{number},{site.address(number)},{moment},{totals},2.25,0.1290,55.40,40.35,{count // 4}"
                )
        file.write_text("\n".join(lines))
        site.meterd("import", file)
        print(f"\rimported {index + 1} of {len(days)} days", end="", flush=True)
    print()


def deliver(site: rig.Site, url: str) -> float:
    """Delivers all that waits, and returns how long that took. With no meter listed, nothing else is done."""
    site.write(url=url, meters=0)
    took = rig.seconds(lambda: site.meterd("run", "--once"))
    site.write(url=url)
    return took


def is_of_the_store(thread: str) -> bool:
    return thread.startswith(("store", "sqlx-sqlite"))


def storing_cost(site: rig.Site, readings: int) -> list[float]:
    """Polls, and returns what the store's threads took for each reading after start-up, in the order of `COSTS`."""

    def used() -> tuple[list[float], float]:
        pages = [rig.thread_io_bytes(daemon.pid, kind, is_of_the_store) / PAGE_BYTES for kind in ("rchar", "wchar")]
        cpu = 1e6 * rig.thread_cpu_seconds(daemon.pid, is_of_the_store)
        return [cpu, *pages], site.metric("meterd_readings_stored_total")

    with site.simulated(), site.daemon() as daemon:
        site.await_stored(1, daemon)
        before, count_before = used()
        site.await_stored(count_before + readings, daemon)
        after, count = used()
        return [(end - start) / (count - count_before) for start, end in zip(before, after, strict=True)]


def compare_storing(sites: dict[str, rig.Site], what: str, pace: str, readings: int) -> None:
    """The databases take turns, so that both meet the same moods of the machine."""
    costs: dict[str, list[list[float]]] = {name: [] for name in sites}
    for turn in range(TURNS):
        for name, site in sorted(sites.items(), reverse=turn % 2 == 1):
            site.pace = pace
            costs[name].append(storing_cost(site, readings))
    for name, turns in costs.items():
        for unit, each in zip(COSTS, zip(*turns, strict=True), strict=True):
            spread = f"{min(each):.1f} to {max(each):.1f}"
            print(f"{name:6}SQLite, {what}: {statistics.median(each):.1f} {unit} a reading ({spread})")


def time_queries(engine: str, sql: Callable[[str], str], day: date) -> None:
    meter_day = "SELECT * FROM readings WHERE meter = 'flat-1' AND {0} >= '{1}' AND {0} < '{2}'"
    tomorrow = day + timedelta(1)
    queries = {
        "a month, all meters": f"SELECT * FROM monthly_consumption WHERE month = '{day:%Y-%m}'",
        "latest_readings": "SELECT * FROM latest_readings",
        "a meter's day by local_time": meter_day.format("local_time", day, tomorrow),
        "a meter's day by read_at": meter_day.format("read_at", f"{day}T00:00:00.000Z", f"{tomorrow}T00:00:00.000Z"),
    }
    for name, query in queries.items():
        print(f"{engine:9}{name:29}{rig.time_query(sql, query)}")


def measure(binary: Path, folder: Path, meters: int, days: list[date]) -> None:
    folder.chmod(0o755)
    shutil.rmtree(folder / "empty", ignore_errors=True)
    full, empty = rig.Site(binary, folder / "full", meters), rig.Site(binary, folder / "empty", meters)
    with rig.Postgres(folder / "postgres") as server:
        if not (folder / "filled").exists():
            # A daemon with no meters delivers while the imports go on.
            full.write(url=server.url("postgres"), meters=0)
            with rig.running(binary, "run", "--config", full.config.rename(full.folder / "forwarder.toml")):
                full.write()
                fill(full, days)
            deliver(full, server.url("postgres"))
            # With the meters listed, as a site at work has them.
            full.meterd("confirm-clock")
            (folder / "filled").touch()
        print(f"{full.sql('SELECT count(*) FROM meterd_reading').strip()} readings")
        time_queries("SQLite", full.sql, days[len(days) // 2])
        time_queries("Postgres", partial(server.sql, "postgres"), days[len(days) // 2])

        server.sql("postgres", "DROP DATABASE IF EXISTS empty")
        server.sql("postgres", "CREATE DATABASE empty")
        deliver(empty, server.url("empty"))
        sites = {"empty": empty, "full": full}
        # A meter's first reading, and its first after a gap, are not the usual kind.
        for site in sites.values():
            storing_cost(site, 2 * meters)
        compare_storing(sites, "at 9600 baud", BUSY_BUS, 80)
        compare_storing(sites, "with no wire time", rig.FLAT_OUT, 8000)
        for name, database in ("empty", "empty"), ("full", "postgres"):
            waiting = int(sites[name].sql("SELECT max(seq) - delivered_readings FROM meterd_reading, meterd_state"))
            print(
                f"{name:6}Postgres: {waiting} readings, {waiting / deliver(sites[name], server.url(database)):.0f} a second"
            )
        full.meterd("confirm-clock")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, default=250)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--keep", type=Path, help="keep the databases in this folder, and use those already there")
    options = rig.options(parser)
    days = [date.today() - timedelta(ago) for ago in range(options.days + 1, 1, -1)]
    with tempfile.TemporaryDirectory() as temporary:
        folder = (options.keep or Path(temporary)).resolve()
        folder.mkdir(exist_ok=True)
        measure(options.binary, folder, options.meters, days)


if __name__ == "__main__":
    main()
