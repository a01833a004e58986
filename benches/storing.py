"""Compares what a day's readings cost to store: from an empty database, and behind a long history."""

import math
import os
import shutil
import statistics
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import rig

ROUNDS_A_DAY = 96
PAGE_BYTES = 4096
BUSY_BUS = "baud = 9600\ninterval = '0s'"
# The second empty one shows how far two equal cases differ on this machine.
NAMES = "empty", "twin", "full"

# For one reading, by what is measured.
Costs = dict[str, float]


def is_of_the_store(thread: str) -> bool:
    return thread.startswith(("store", "sqlx-sqlite"))


def polling_costs(site: rig.Site, pace: str, readings: int) -> Costs:
    """What the store's threads take after start-up."""

    def used() -> tuple[Costs, float]:
        return {
            "µs of CPU": 1e6 * rig.thread_cpu_seconds(daemon.pid, is_of_the_store),
            "pages read": rig.thread_io_bytes(daemon.pid, "rchar", is_of_the_store) / PAGE_BYTES,
            "pages written": rig.thread_io_bytes(daemon.pid, "wchar", is_of_the_store) / PAGE_BYTES,
        }, site.metric("meterd_readings_stored_total")

    site.pace = pace
    with site.simulated(), site.daemon() as daemon:
        site.await_stored(1, daemon)
        before, count_before = used()
        site.await_stored(count_before + readings, daemon)
        after, count = used()
    return {unit: (after[unit] - before[unit]) / (count - count_before) for unit in after}


def delivery_costs(site: rig.Site, server: rig.Postgres, database: str) -> Costs:
    def log_bytes() -> int:
        return int(server.sql(database, "SELECT pg_current_wal_lsn() - '0/0'"))

    waiting = int(site.sql("SELECT (SELECT max(seq) FROM meterd_reading) - delivered_readings FROM meterd_state"))
    # Otherwise one would pay for the pages that another has left to be written.
    server.sql(database, "CHECKPOINT")
    cpu, log = server.cpu_seconds(), log_bytes()
    took = rig.seconds(lambda: site.deliver(server.url(database)))
    return {
        "µs of the server's CPU": 1e6 * (server.cpu_seconds() - cpu) / waiting,
        "bytes of log": (log_bytes() - log) / waiting,
        "µs in all": 1e6 * took / waiting,
    }


@contextmanager
def fresh_sites(history: rig.Site, server: rig.Postgres) -> Iterator[dict[str, rig.Site]]:
    """Two new sites and a copy of `history`, each with a database of its name in Postgres."""
    folder = history.folder.with_name("turn")
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(history.folder, folder / "full")
    for name in NAMES[:2]:
        server.sql("postgres", f"DROP DATABASE IF EXISTS {name}")
        server.sql("postgres", f"CREATE DATABASE {name}")
    sites = {name: rig.Site(history.binary, folder / name, history.meters) for name in NAMES}
    for name, site in sites.items():
        # A meter's first reading, and its first after a gap, are not the usual kind.
        with site.simulated(server.url(database_of(name))):
            site.meterd("run", "--once")
            site.meterd("run", "--once")
    os.sync()
    yield sites
    shutil.rmtree(folder)


def database_of(name: str) -> str:
    return "postgres" if name == "full" else name


def one_turn(sites: dict[str, rig.Site], server: rig.Postgres) -> Iterator[tuple[str, str, Costs]]:
    """Gives the case, the database's name and its costs."""
    # At a bus's pace the machine has room for all at once, and so they meet the same moods of it.
    with ThreadPoolExecutor(len(sites)) as pool:
        paced = list(pool.map(lambda site: polling_costs(site, BUSY_BUS, site.meters), sites.values()))
    for name, costs in zip(sites, paced, strict=True):
        yield "SQLite at 9600 baud", name, costs
    for name, site in sites.items():
        yield "SQLite, no wire time", name, polling_costs(site, rig.FLAT_OUT, (ROUNDS_A_DAY - 3) * site.meters)
    for name, site in sites.items():
        yield "Postgres", name, delivery_costs(site, server, database_of(name))


def difference(costs: list[float], empty: list[float]) -> str:
    """The mean of the turns' differences as a share of the empty database's cost, with twice its standard error."""
    shares = [(cost - base) / statistics.mean(empty) for cost, base in zip(costs, empty, strict=True)]
    return f"{statistics.mean(shares):+6.1%} ±{2 * statistics.stdev(shares) / math.sqrt(len(shares)):5.1%}"


def compare(history: rig.Site, server: rig.Postgres, turns: int) -> None:
    found: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for turn in range(turns):
        with fresh_sites(history, server) as sites:
            order = [NAMES[(turn + place) % len(NAMES)] for place in range(len(NAMES))]
            for case, name, costs in one_turn({name: sites[name] for name in order}, server):
                for unit, cost in costs.items():
                    found[f"{case}: {unit}"][name].append(cost)
    print(f"{'For one reading':40}{'empty':>9}{'full':>9}{'full - empty':>16}{'twin - empty':>16}")
    for what, each in found.items():
        means = "".join(f"{statistics.mean(each[name]):9.2f}" for name in ("empty", "full"))
        print(f"{what:40}{means}  {difference(each['full'], each['empty'])}  {difference(each['twin'], each['empty'])}")
