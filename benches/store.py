#!/usr/bin/env python3
"""Measures queries, storing and delivery with a long history behind them, in SQLite and Postgres.

At its full size, a year of 15-minute readings from 250 meters, it needs 15 GB of disk and an hour.
"""

import argparse
import tempfile
from collections.abc import Callable
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import rig
import storing

COLUMNS = "meter,serial,read_at,heat_kwh,cooling_kwh,volume_m3,power_kw,flow_m3h,supply_c,return_c,operating_h"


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


def measure(binary: Path, folder: Path, meters: int, days: list[date], turns: int) -> None:
    folder.chmod(0o755)
    full = rig.Site(binary, folder / "full", meters)
    with rig.Postgres(folder / "postgres") as server:
        if not (folder / "filled").exists():
            # A daemon with no meters delivers while the imports go on.
            full.write(url=server.url("postgres"), meters=0)
            with rig.running(binary, "run", "--config", full.config.rename(full.folder / "forwarder.toml")):
                full.write()
                fill(full, days)
            full.deliver(server.url("postgres"))
            # With the meters listed, as a site at work has them.
            full.meterd("confirm-clock")
            (folder / "filled").touch()
        print(f"{full.sql('SELECT count(*) FROM meterd_reading').strip()} readings")
        time_queries("SQLite", full.sql, days[len(days) // 2])
        time_queries("Postgres", partial(server.sql, "postgres"), days[len(days) // 2])
        storing.compare(full, server, turns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, default=250)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--turns", type=int, default=2, help="how often storing is measured")
    parser.add_argument("--keep", type=Path, help="keep the databases in this folder, and use those already there")
    options = rig.options(parser)
    days = [date.today() - timedelta(ago) for ago in range(options.days + 1, 1, -1)]
    with tempfile.TemporaryDirectory() as temporary:
        folder = (options.keep or Path(temporary)).resolve()
        folder.mkdir(exist_ok=True)
        measure(options.binary, folder, options.meters, days, options.turns)


if __name__ == "__main__":
    main()
