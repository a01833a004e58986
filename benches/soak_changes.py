"""The soak's corrections and decisions. Each is made, seen to have taken effect, and taken back."""

import random
import time
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path

from soak_account import Account
from soak_commands import ZONE
from soak_faults import DISK, POSTGRES, WRITER
from soak_runner import Runner
from soak_site import BUS_OF_METER, await_that

# The books need periods that are over. These readings are imported for it: so many days ago, so many cubic metres.
BILLED = "flat-0"
HISTORY = {40: 100, 30: 200, 10: 900}
REASON = ["--reason", "soak"]


class Changes:
    def __init__(self, runner: Runner, account: Account, seed: int) -> None:
        self.runner = runner
        self.site = runner.site
        self.account = account
        self.random = random.Random(seed)
        self.began = datetime.now(ZONE)

    def all(self) -> list[Callable[[], None]]:
        return [self.void, self.move, self.redecode, self.accept_and_close, self.substitute]

    def day(self, ago: int) -> str:
        return f"{self.began - timedelta(days=ago):%Y-%m-%d}"

    def import_history(self) -> None:
        file = self.site.config.with_name("history.csv")
        rows = [f"{BILLED},{self.day(ago)} 00:00,{volume}\n" for ago, volume in HISTORY.items()]
        file.write_text("meter,read_at,volume_m3\n" + "".join(rows))
        self.runner.meterd("import", file)

    def void(self) -> None:
        self._correct("void", [self.random.choice(list(BUS_OF_METER))])

    def move(self) -> None:
        self._correct("move", [*self.random.sample(list(BUS_OF_METER), 2), "--swap"])

    def redecode(self) -> None:
        """By an inventory that gives the meter a factor, so that every reading comes out differently."""
        meter = self.random.choice(list(BUS_OF_METER))
        named = f"name = '{meter}'\n"
        config = self.site.config.with_name("with-factor.toml")
        config.write_text(self.site.config.read_text().replace(named, f"{named}factor = 10\n"))
        self._correct("redecode", [meter], config)

    def _correct(self, name: str, subject: list[str], config: Path | None = None) -> None:
        """Over the 20 seconds around one of the first meter's readings."""
        of_meter = f"FROM readings WHERE meter = '{subject[0]}' AND flags NOT LIKE '%void%'"
        times = self.account.query("SQLite", f"SELECT local_time {of_meter} AND source = 'poll'")
        if not times:
            return
        chosen = self.random.choice(times)
        first, last = (str(datetime.fromisoformat(chosen) + timedelta(seconds=shift)) for shift in (-10, 10))
        # No reading may join them between the command and its undo.
        last = min(last, max(times))
        ids = self.account.query("SQLite", f"SELECT id {of_meter} AND local_time = '{chosen}'")
        if not ids:
            return
        arguments = [name, *subject, "--from", first, "--to", last, *REASON]

        def run(*more: str) -> None:
            with self.runner.outages.of(WRITER):
                self.runner.meterd(*arguments, *more, config=config)

        self.runner.insist(name, [DISK, POSTGRES], run)
        # Half of the undos follow at once, and may overtake the delivery of the change.
        for database in ["SQLite", "Postgres"][: self.random.randint(1, 2)]:
            gone = f"SELECT (SELECT count(*) FROM readings WHERE id = '{ids[0]}') - count(*) {of_meter}"
            self._await_count(f"`{name}`", database, f"{gone} AND id = '{ids[0]}'", 1)
        self.runner.insist(f"{name} --undo", [DISK, POSTGRES], lambda: run("--undo"))
        self.account.await_exact(f"`meterd {' '.join(arguments)} --undo`")

    def accept_and_close(self) -> None:
        """The days between two readings, which are held for their gap."""
        period = ["--from", self.day(40), "--to", self.day(31), *REASON]
        accept = ["accept", BILLED, *period]
        close = ["close", "--meter", BILLED, *period]
        self._book(accept, "decisions", 1)
        self._book(close, "statements", 1)
        self._book([*close, "--undo"], "statements", 0)
        self._book([*accept, "--undo"], "decisions", 0)

    def substitute(self) -> None:
        substitute = ["substitute", BILLED, "--from", self.day(20), "--to", self.day(18), "--volume-m3", "5", *REASON]
        self._book(substitute, "decisions", 1)
        self._book([*substitute, "--undo"], "decisions", 0)

    def _book(self, arguments: list[str], view: str, rows: int) -> None:
        name = arguments[0] + " --undo" * ("--undo" in arguments)
        self.runner.insist(name, [POSTGRES], lambda: self.runner.meterd(*arguments))
        self._await_count(f"`{name}`", "Postgres", f"SELECT count(*) FROM {view}", rows)

    def _await_count(self, after: str, database: str, query: str, count: int) -> None:
        def is_there() -> bool:
            time.sleep(0.2)
            return self.account.query(database, query) == [str(count)]

        await_that(f"{after} to show in {database}, by {query}", is_there)
