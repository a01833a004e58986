"""The soak's account: every numbered reply counts exactly once, for its own meter, unless it has an excuse."""

import subprocess
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from soak_meters import Reply, number_of
from soak_site import PATIENCE_SECONDS, Failure, SoakSite

COUNTED = "SELECT meter, volume_m3 FROM readings WHERE source = 'poll' AND ',' || flags || ',' NOT LIKE '%,void,%'"

Rows = list[tuple[str, int]]


@dataclass(frozen=True)
class Window:
    """A time in which replies may be lost: all of them, those of one bus, or a single one of one meter."""

    start: float
    end: float
    bus: str | None = None
    meter: str | None = None

    def covers(self, reply: Reply) -> bool:
        is_subject = self.bus in (None, reply.bus) and self.meter in (None, reply.meter)
        return is_subject and self.start <= reply.sent_at <= self.end


@dataclass
class Balance:
    excused: int
    lost: list[int]
    doubled: list[int]
    # Under another meter, or never sent, or given to `read` or `lend`.
    wrong: list[int]

    def is_exact(self) -> bool:
        return not (self.lost or self.doubled or self.wrong)

    def __str__(self) -> str:
        def counted(numbers: list[int], word: str) -> str:
            return f"{len(numbers)} {word}" + (f" {numbers[:10]}" if numbers else "")

        faults = [counted(self.lost, "lost"), counted(self.doubled, "doubled"), counted(self.wrong, "wrong")]
        return ", ".join([f"{self.excused} cut off by a fault", *faults])


class Account:
    def __init__(self, site: SoakSite) -> None:
        self.site = site
        self.windows: list[Window] = []
        # The replies that `read` and `lend` have shown, which must not be stored.
        self.taken: set[int] = set()

    def query(self, database: str | Path, query: str) -> list[str] | None:
        """The rows from "SQLite", "Postgres" or a file. None if it cannot be read, as during a fault."""
        server = self.site.server
        file = self.site.folder / "meterd.db" if database == "SQLite" else database
        command: list[str | Path] = ["sqlite3", "-cmd", ".timeout 60000", file, query]
        if database == "Postgres":
            command = [server.tools / "psql", "-XAtq", "-c", query, server.url("postgres")]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        return None if done.returncode else done.stdout.splitlines()

    def counted(self, database: str | Path) -> Rows | None:
        lines = self.query(database, COUNTED)
        if lines is None:
            return None
        return [(meter, number_of(volume)) for meter, volume in (line.split("|") for line in lines)]

    def balance(self, rows: Rows, until: float) -> Balance:
        """A reply that was sent after `until` need not have arrived."""
        sent = self.site.replies.so_far()
        stored = Counter(number for _, number in rows)
        absent = [n for n, reply in sent.items() if n not in stored and n not in self.taken and reply.sent_at < until]
        lost = self._unexcused(absent, sent)
        doubled = [number for number, count in stored.items() if count > 1]
        wrong = [n for meter, n in rows if n in self.taken or n not in sent or sent[n].meter != meter]
        return Balance(len(absent) - len(lost), lost, doubled, wrong)

    def _unexcused(self, absent: list[int], sent: dict[int, Reply]) -> list[int]:
        left = [number for number in absent if number not in self.site.replies.before_hang_up]
        for window in sorted(self.windows, key=lambda window: window.meter is not None):
            covered = [number for number in left if window.covers(sent[number])]
            excused = set(covered[:1] if window.meter else covered)
            left = [number for number in left if number not in excused]
        return left

    def await_exact(self, after: str) -> None:
        """Until both databases have all replies so far. That may take as long as a fault and the delivery after it."""
        until = time.monotonic()
        for database in "SQLite", "Postgres":
            balance = None
            while balance is None or not balance.is_exact():
                if time.monotonic() > until + PATIENCE_SECONDS:
                    raise Failure(f"{PATIENCE_SECONDS} s after {after}, {database} has: {balance or 'no answer'}")
                time.sleep(0.5)
                if (rows := self.counted(database)) is not None:
                    balance = self.balance(rows, until)

    def explain(self, number: int) -> str:
        """How near a lost reply was to a window, which tells a slow machine from a fault of meterd's."""
        reply = self.site.replies.sent[number]
        ahead = [window.start - reply.sent_at for window in self.windows if window.start > reply.sent_at]
        nearness = f"{min(ahead):.2f} s before the next window" if ahead else "after the last window"
        return f"{number}: {reply.meter} on {reply.bus}, {nearness}"

    def report(self) -> bool:
        """Once the daemon has stopped, and all is delivered."""
        is_sound = self.query("SQLite", "PRAGMA integrity_check") == ["ok"]
        print(f"the SQLite file is {'sound' if is_sound else 'DAMAGED'}")
        by_bus = Counter(reply.bus for reply in self.site.replies.so_far().values())
        print(f"{by_bus.total()} replies, {dict(sorted(by_bus.items()))}; read and lend took {len(self.taken)}")
        for database in "SQLite", "Postgres":
            balance = self.balance(self.counted(database) or [], time.monotonic())
            print(f"{database}: {balance}")
            for number in balance.lost[:10]:
                print(f"  {self.explain(number)}")
            is_sound &= balance.is_exact()
        return is_sound
