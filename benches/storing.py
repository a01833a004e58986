"""Compares what a day's readings cost to store: from an empty database, and behind a long history."""

import os
import shutil
import statistics
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import rig

# The other cases, and each daemon's first round, bring them to the 96 of a day.
FLAT_OUT_ROUNDS = 87
PAGE_BYTES = 4096
BUSY_BUS = "baud = 9600\ninterval = '0s'"
DATABASE = "turn"

# By what is measured.
Costs = dict[str, float]


@dataclass
class Installation:
    """A site, and a server that is its alone."""

    site: rig.Site
    server: rig.Postgres

    def waiting(self) -> int:
        return int(self.site.sql("SELECT (SELECT max(seq) FROM meterd_reading) - delivered_readings FROM meterd_state"))


def per_reading(before: Costs, after: Costs, readings: float) -> Costs:
    return {unit: (after[unit] - before[unit]) / readings for unit in after}


def polling_costs(site: rig.Site, pace: str, rounds: int, used: Callable[[int], Costs], url: str | None) -> Costs:
    """`used` gives the totals so far, from the daemon's process id.

    The first round is left out: in it, the statements are prepared and the caches filled, once in a daemon's life.
    """
    site.pace = pace
    with site.simulated(url), site.daemon() as daemon:
        site.await_stored(site.meters, daemon)
        before, count = used(daemon.pid), site.stored()
        site.await_stored(count + rounds * site.meters, daemon)
        count = site.stored() - count
        return per_reading(before, used(daemon.pid), count)


def used_by_the_store(pid: int) -> Costs:
    def is_counted(thread: str) -> bool:
        return thread.startswith(("store", "sqlx-sqlite"))

    return {
        "µs of CPU": 1e6 * rig.thread_cpu_seconds(pid, is_counted),
        "pages written": rig.thread_written_bytes(pid, is_counted) / PAGE_BYTES,
    }


def used_by_the_server(server: rig.Postgres, with_passing: bool = True) -> Costs:
    """After a checkpoint, as a server at its default settings makes one between any two rounds."""
    server.sql(DATABASE, "CHECKPOINT")
    log_bytes = int(server.sql(DATABASE, "SELECT pg_current_wal_lsn() - '0/0'"))
    return {"µs of CPU": 1e6 * server.cpu_seconds(with_passing), "bytes of log": log_bytes}


def postgres_paced(it: Installation) -> Costs:
    def used(_: int) -> Costs:
        # Autovacuum's workers come once a minute, and so would fall in one round and not in another.
        return used_by_the_server(it.server, with_passing=False)

    return polling_costs(it.site, BUSY_BUS, 1, used, it.server.url(DATABASE))


def sqlite_paced(it: Installation) -> Costs:
    return polling_costs(it.site, BUSY_BUS, 1, used_by_the_store, None)


def sqlite_flat_out(it: Installation) -> Costs:
    return polling_costs(it.site, rig.FLAT_OUT, FLAT_OUT_ROUNDS, used_by_the_store, None)


def postgres_backlog(it: Installation) -> Costs:
    waiting, before = it.waiting(), used_by_the_server(it.server)
    took = rig.seconds(lambda: it.site.deliver(it.server.url(DATABASE)))
    return per_reading(before, used_by_the_server(it.server), waiting) | {"µs to deliver": 1e6 * took / waiting}


@contextmanager
def afresh(history: rig.Site, servers: dict[str, rig.Postgres]) -> Iterator[dict[str, Installation]]:
    """A new installation, and one with a copy of the history."""
    with tempfile.TemporaryDirectory(dir=history.folder.parent) as folder:
        shutil.copytree(history.folder, Path(folder) / "full")
        made = {}
        for name, server in servers.items():
            template = "postgres" if name == "full" else "template0"
            server.sql("template1", f"DROP DATABASE IF EXISTS {DATABASE}")
            server.sql("template1", f"CREATE DATABASE {DATABASE} TEMPLATE {template} STRATEGY file_copy")
            site = rig.Site(history.binary, Path(folder) / name, history.meters)
            # A meter's first reading, and its first after a gap, are not the usual kind.
            with site.simulated(server.url(DATABASE)):
                site.meterd("run", "--once")
                site.meterd("run", "--once")
            made[name] = Installation(site, server)
        os.sync()
        yield made


def one_turn(installations: list[Installation]) -> dict[str, list[Costs]]:
    # At a bus's pace the machine has room for both at once, and so its changing speed affects both alike.
    with ThreadPoolExecutor(len(installations)) as pool:
        return {
            "Postgres, early in a day": list(pool.map(postgres_paced, installations)),
            "SQLite at 9600 baud": list(pool.map(sqlite_paced, installations)),
            "SQLite, no wire time": list(map(sqlite_flat_out, installations)),
            "Postgres, a backlog": list(map(postgres_backlog, installations)),
            "Postgres, late in a day": list(pool.map(postgres_paced, installations)),
        }


def compare(history: rig.Site, server: rig.Postgres, turns: int) -> None:
    found: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    with rig.Postgres(server.data.with_suffix(".empty")) as empty_server:
        for turn in range(turns):
            order = ["empty", "full"] if turn % 2 == 0 else ["full", "empty"]
            with afresh(history, {"empty": empty_server, "full": server}) as installations:
                for case, each in one_turn([installations[name] for name in order]).items():
                    for name, costs in zip(order, each, strict=True):
                        for unit, cost in costs.items():
                            found[f"{case}: {unit}"][name].append(cost)
    print(f"{'For one reading':40}{'empty':>9}{'full':>9}")
    for what, taken in found.items():
        empty, full = statistics.mean(taken["empty"]), statistics.mean(taken["full"])
        print(f"{what:40}{empty:9.2f}{full:9.2f}{full / empty - 1:+7.0%}")
