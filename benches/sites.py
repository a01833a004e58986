#!/usr/bin/env python3
"""Has many sites share one Postgres: all start on an empty database with a backlog, and then all poll at once.

It fails unless Postgres then has each site's readings, once. It takes about a quarter of an hour.
"""

import argparse
import hashlib
import os
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from datetime import date, timedelta
from functools import partial
from http.client import HTTPConnection
from pathlib import Path

import rig

METERS = 250
ROUND_SECONDS = 107
BUSY_BUS = f"{rig.AS_INSTALLED}\ninterval = '0s'"


def month_before(day: date) -> date:
    return (day.replace(day=1) - timedelta(1)).replace(day=1)


def write_history(file: Path, month: date) -> None:
    """A reading on the first of each month in the year before, then one a day up to the one that closes `month`."""
    days = [month + timedelta(day) for day in range(32)]
    for _ in range(12):
        days.insert(0, month_before(days[0]))
    lines = ["meter,serial,read_at,heat_kwh,cooling_kwh,volume_m3"]
    for count, day in enumerate(days):
        lines += [f"flat-{at},{rig.Site.address(at)},{day} 00:00,{count}.25,0.00,{count}.50" for at in range(METERS)]
    file.write_text("\n".join(lines))


def number(server: rig.Postgres, query: str) -> int:
    return int(server.sql("postgres", f"SELECT {query}"))


def deliver_all(sites: list[rig.Site], server: rig.Postgres) -> None:
    with ThreadPoolExecutor(len(sites)) as pool:
        list(pool.map(lambda site: site.deliver(server.url("postgres")), sites))


def measure_backlog(sites: list[rig.Site], server: rig.Postgres) -> None:
    took = rig.seconds(partial(deliver_all, sites, server))
    cpu, count = server.cpu_seconds(), number(server, "count(*) FROM meterd_reading")
    print(f"backlog: {count} readings, {count / took:.0f} a second, {1e3 * cpu / count:.2f} ms of server CPU each")


def await_first_round(server: rig.Postgres, meters: int, daemon: subprocess.Popen[bytes]) -> None:
    """A meter's first poll after the imports has its whole history judged, so that round is not the usual kind."""
    polled = "count(DISTINCT point) FROM meterd_origin WHERE source = 'poll'"
    rig.until("a round", lambda: number(server, polled) == meters, daemon, pause=5)
    unjudged = "count(*) FROM monthly_consumption WHERE review = 'unjudged'"
    rig.until("the verdicts", lambda: number(server, unjudged) == 0, daemon, pause=15)


def measure_polling(sites: list[rig.Site], server: rig.Postgres, month: date) -> None:
    def used() -> list[float]:
        counts = ["count(*) FROM meterd_detail", "pg_current_wal_lsn() - '0/0'", "sum(parcels) FROM meterd_run"]
        return [*(number(server, count) for count in counts), server.cpu_seconds()]

    with ExitStack() as stack:
        for site in sites:
            # Nothing scrapes them, and a port that was free a while ago may be another's by now.
            site.http = "127.0.0.1:0"
            stack.enter_context(site.simulated(server.url("postgres")))
        daemons = [stack.enter_context(site.daemon()) for site in sites]
        took = rig.seconds(partial(await_first_round, server, METERS * len(sites), daemons[0]))
        print(f"the first round is delivered, and all is judged, after {took:.0f} s")
        before = used()
        time.sleep(ROUND_SECONDS)
        readings, log, parcels, cpu = (now - then for now, then in zip(used(), before, strict=True))
        print(f"polling: {1e3 * cpu / readings:.2f} ms of server CPU and {log / readings:.0f} bytes of log a reading")
        print(f"{readings / parcels:.1f} readings a transaction")
        for name, query in {
            "the month": f"SELECT * FROM monthly_consumption WHERE month = '{month:%Y-%m}'",
            "latest_readings": "SELECT * FROM latest_readings",
            "sites": "SELECT * FROM sites",
            "findings": "SELECT * FROM findings",
        }.items():
            print(f"{name + ', while all poll':32}{rig.time_query(partial(server.sql, 'postgres'), query)}")
        measure_pages(sites[0], server, month)
    for table in "meterd_reading", "meterd_detail", "meterd_day":
        size = number(server, f"pg_total_relation_size('{table}') / count(*) FROM {table}")
        print(f"{table}: {size} bytes a row, with its indexes")


def measure_pages(site: rig.Site, server: rig.Postgres, month: date) -> None:
    """The slowest of five requests for each page of `serve`."""
    address = f"127.0.0.1:{rig.free_port()}"
    config = site.folder / "office.toml"
    config.write_text(f"storage.url = '{server.url('postgres')}'\nhttp.listen = '{address}'")

    def fetch(path: str) -> bool:
        with closing(HTTPConnection(address, timeout=60)) as connection:
            try:
                connection.request("GET", path)
            except ConnectionRefusedError:
                return False
            response = connection.getresponse()
            if response.status != 200 or not response.read():
                raise SystemExit(f"{path} gave {response.status}")
            return True

    with rig.running(site.binary, "serve", "--config", config) as process:
        rig.until("the pages", partial(fetch, "/healthz"), process)
        for path in [
            "/",
            f"/?site={site.name}",
            f"/?site={site.name}&q=flat-1",
            f"/meter?site={site.name}&name=flat-7&from={month - timedelta(300)}",
            f"/report?site={site.name}&month={month:%Y-%m}",
            f"/report.xlsx?site={site.name}&month={month:%Y-%m}",
        ]:
            print(f"{path:60}{max(rig.seconds(partial(fetch, path)) for _ in range(5)):.2f} s")


def check_once(sites: list[rig.Site], server: rig.Postgres) -> None:
    query = "SELECT site, md5(string_agg(id || E'\\n', '' ORDER BY id)) FROM readings GROUP BY site"
    central = dict(line.split("|") for line in server.sql("postgres", query).splitlines())
    ids = {site.name: site.sql("SELECT id FROM readings ORDER BY id") for site in sites}
    if central != {name: hashlib.md5(own.encode()).hexdigest() for name, own in ids.items()}:
        raise SystemExit("Postgres does not have each site's readings once")
    print(f"Postgres has each of the {sum(own.count(chr(10)) for own in ids.values())} readings once")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=100)
    options = rig.options(parser)
    month = month_before(month_before(date.today()))
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        folder.chmod(0o755)
        names = [f"site-{at}" for at in range(options.sites)]
        sites = [rig.Site(options.binary, folder / name, METERS, name, BUSY_BUS) for name in names]
        for site in sites:
            site.has_main_meter = True
        write_history(folder / "history.csv", month)
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(lambda site: site.meterd("import", folder / "history.csv"), sites))
        with rig.Postgres(folder / "postgres") as server:
            measure_backlog(sites, server)
            measure_polling(sites, server, month)
            deliver_all(sites, server)
            check_once(sites, server)


if __name__ == "__main__":
    main()
