#!/usr/bin/env python3
"""Measures how many wrong months are billable, and how many sound ones are held, in estates whose true use is known."""

import argparse
import csv
import random
import sqlite3
import tempfile
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import astuple, dataclass, field, fields
from datetime import date, timedelta
from pathlib import Path

import rig
from estate import DAYS, YEAR, Flat, Reading, each_day, heated_flat, outdoor_temperatures, some_days, watered_flat
from incidents import INCIDENTS

HEATED_FLATS = 160
WATERED_FLATS = 90
# A month is wrong if it is out by more than this share, and by more than so many kWh or m3.
WRONG_SHARE = 0.05
LEAST_ERROR = {"heat": 10.0, "water": 0.3}
# A right month this near an incident may be held with good reason, and is not counted.
NEAR = timedelta(31)
# A month's first day is always read, since a month without that reading is held in any case.
SCHEDULES: dict[str, Callable[[date], bool]] = {
    "daily": lambda _: True,
    "twice a week": lambda day: day.day == 1 or day.weekday() in (0, 3),
    "weekly": lambda day: day.day == 1 or day.weekday() == 0,
    "monthly": lambda day: day.day == 1,
}


@dataclass
class Score:
    # By incident.
    wrong: Counter[str] = field(default_factory=Counter)
    wrong_and_billable: Counter[str] = field(default_factory=Counter)
    sound: int = 0
    # By the words that held them.
    sound_and_held: Counter[str] = field(default_factory=Counter)

    def add(self, flat: Flat, month: int, amount: float | None, is_billable: bool, words: str) -> None:
        truth = flat.true_use(month)
        first = date(YEAR, month, 1)
        began, ended = flat.incident_days
        if amount is None or abs(amount - truth) > max(WRONG_SHARE * truth, LEAST_ERROR[flat.medium]):
            self.wrong[flat.incident] += 1
            self.wrong_and_billable[flat.incident] += is_billable
        elif not flat.incident or first + timedelta(30) < began - NEAR or first > ended + NEAR:
            self.sound += 1
            self.sound_and_held[words] += not is_billable

    def report(self, schedule: str) -> None:
        for leaves_evidence, kind in (True, "with evidence"), (False, "without evidence"):
            unseen = {incident.name for incident in INCIDENTS if not incident.leaves_evidence}
            names = [name for name in self.wrong if (name not in unseen) == leaves_evidence]
            billable = sum(self.wrong_and_billable[name] for name in names)
            print(
                f"{schedule}: wrong months {kind} that are billable: {share(billable, sum(self.wrong[name] for name in names))}"
            )
        print(f"{schedule}: sound months that are held: {share(self.sound_and_held.total(), self.sound)}")
        print(f"  billable: {dict(+self.wrong_and_billable)}\n  held: {dict(+self.sound_and_held)}", flush=True)


def share(part: int, whole: int) -> str:
    return f"{part} of {whole}, {100 * part / whole:.1f}%"


def estate(seed: int) -> list[Flat]:
    rng = random.Random(seed)
    weather = outdoor_temperatures(rng)
    flats = [heated_flat(rng, number, weather) for number in range(HEATED_FLATS)]
    flats += [watered_flat(rng, number) for number in range(WATERED_FLATS)]
    for flat in flats:
        flat.read()
    spare = {medium: [flat for flat in flats if flat.medium == medium] for medium in ("heat", "water")}
    for incident in INCIDENTS:
        for medium in incident.media:
            incident.strike(rng, spare[medium].pop(), spare[medium].pop())
    for flat in flats:
        if not flat.incident and rng.random() < 0.25:
            # The line is down for up to a week, and the meter counts on.
            for day in each_day(*some_days(rng, list(range(1, 13)), 1, 7)):
                if day.day != 1:
                    del flat.readings[day]
    return flats


def write_inventory(file: Path, flats: list[Flat], url: str | None = None) -> None:
    lines = ["site = 'estate'", "timezone = 'UTC'", f"state_dir = '{file.parent}'"]
    lines += [f"storage.url = '{url}'"] if url else []
    lines += ["[[bus]]", "name = 'bus'", "port = '/dev/null'", "protocol = 'cjt188'"]
    for number, flat in enumerate(flats):
        lines += ["[[bus.meter]]", f"name = '{flat.name}'", f"address = '1111{number:010d}'"]
        lines.append(f"medium = '{flat.medium}'")
    file.write_text("\n".join(lines))


def write_readings(file: Path, flats: list[Flat], is_read: Callable[[date], bool]) -> None:
    with file.open("w") as out:
        writer = csv.writer(out)
        writer.writerow(["meter", "read_at", *(each.name for each in fields(Reading))])
        for flat in flats:
            for day, reading in flat.readings.items():
                if is_read(day):
                    cells = (f"{value:.3f}" if isinstance(value, float) else value for value in astuple(reading))
                    writer.writerow([flat.name, day, *cells])


def judge(binary: Path, folder: Path, flats: list[Flat], is_read: Callable[[date], bool], score: Score) -> None:
    write_inventory(folder / "meterd.toml", flats)
    write_readings(folder / "readings.csv", flats, is_read)
    rig.output(binary, "import", folder / "readings.csv", "--config", folder / "meterd.toml")
    query = """SELECT CAST(substr(month, 6) AS INTEGER), heat_kwh, volume_m3, billable, trim(quality || ' ' || review)
               FROM monthly_consumption WHERE meter = ? AND month LIKE ?"""
    with closing(sqlite3.connect(folder / "meterd.db")) as db:
        for flat in flats:
            for month, heat, volume, is_billable, words in db.execute(query, (flat.name, f"{YEAR}-%")):
                score.add(flat, month, heat if flat.medium == "heat" else volume, bool(is_billable), words)


def time_verdicts(binary: Path, folder: Path) -> None:
    """For an estate that is read daily: judging all of its points anew, and asking for a month's verdicts."""
    flats = estate(0)
    config = folder / "meterd.toml"
    readings = folder / "readings.csv"

    def meterd(*arguments: str | Path) -> str:
        return rig.output(binary, *arguments, "--config", config)

    folder.chmod(0o755)
    with rig.Postgres(folder / "postgres") as server:
        write_inventory(config, flats, server.url("postgres"))
        write_readings(readings, flats, lambda day: day < DAYS[-1])
        meterd("import", readings)
        write_readings(readings, flats, lambda day: day == DAYS[-1])
        took = rig.seconds(lambda: meterd("import", readings))
        print(f"one more day of {len(flats)} meters, imported and judged in both databases: {took:.1f} s")
        query = f"SELECT * FROM monthly_consumption WHERE month = '{YEAR}-02' AND billable"
        print("SQLite  ", rig.time_query(lambda sql: rig.output("sqlite3", folder / "meterd.db", sql), query))
        print("Postgres", rig.time_query(lambda sql: server.sql("postgres", sql), query))
        print(f"report: {rig.seconds(lambda: meterd('report', '--month', f'{YEAR}-02')):.2f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(101, 111), help="one for each estate")
    options = rig.options(parser)
    with tempfile.TemporaryDirectory() as folder:
        time_verdicts(options.binary, Path(folder))
    for schedule, is_read in SCHEDULES.items():
        score = Score()
        for seed in options.seeds:
            with tempfile.TemporaryDirectory() as folder:
                judge(options.binary, Path(folder), estate(seed), is_read, score)
        score.report(schedule)


if __name__ == "__main__":
    main()
