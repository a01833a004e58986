#!/usr/bin/env python3
"""Runs the daemon under faults while commands are run against it, and accounts for every reading.

Each reply of the meters holds the next number, so a lost or doubled reading shows. The faults are kills, Postgres
crashes, a full disk, lost ports, gateways that hang up, reloads and a killed MQTT broker. The first half of the time has
every fault; the second has all but kills, to show whether one process's memory and descriptors stay flat. It needs
mosquitto, and root to mount the small file system that it fills.
"""

import argparse
import os
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from threading import Event

import rig
from soak_account import Account
from soak_changes import Changes
from soak_commands import Commands
from soak_faults import Faults
from soak_runner import Runner
from soak_site import BUS_OF_METER, METERS_OF_BUS, STRANGER, Broker, Failure, Process, SoakSite, await_that

Step = Callable[[], None]


def in_rounds(steps: list[Step], seed: int) -> Iterator[Step]:
    """Each round has a random order of them all, so that even a short soak leaves none out."""
    order = random.Random(seed)
    while True:
        yield from order.sample(steps, len(steps))


class Soak:
    def __init__(self, site: SoakSite, daemon: Process, broker: Broker, options: argparse.Namespace) -> None:
        self.site = site
        self.daemon = daemon
        self.broker = broker
        self.seed = options.seed
        self.account = Account(site)
        self.faults = Faults(site, self.account, daemon, broker, options.kill_window, options.seed)
        self.runner = Runner(site, self.faults.outages)
        self.changes = Changes(self.runner, self.account, options.seed)
        commands = Commands(self.runner, self.account, options.seed)
        self.commands = in_rounds([*commands.all(), *self.changes.all()], options.seed)

    def run(self, minutes: float) -> None:
        faults = self.faults
        faults.await_daemon()
        self.site.await_polling(*METERS_OF_BUS)
        self.changes.import_history()
        self.account.await_exact("the start")
        mild = [faults.crash_postgres, faults.fill_disk, faults.lose_port, faults.redial, faults.reload]
        mild.append(faults.kill_broker)
        with_kills = in_rounds([*mild, faults.kill, faults.kill, faults.kill], self.seed)
        without_kills = in_rounds(mild, self.seed)
        print("faults:", self.inflict(with_kills, minutes * 30))
        for _ in range(4):
            print("faults:", self.inflict(without_kills, minutes * 7.5), "then", self.footprint())
        self.check_broker()
        self.check_stranger()

    def inflict(self, faults: Iterator[Step], seconds: float) -> dict[str, int]:
        """One fault at a time, and beside them one command at a time."""
        inflicted: Counter[str] = Counter()
        end = time.monotonic() + seconds
        is_over = Event()
        with ThreadPoolExecutor(1) as pool:
            commands = pool.submit(self.run_commands, is_over)
            try:
                while time.monotonic() < end and not commands.done():
                    self.faults.pause(8)
                    if self.daemon.running.poll() is not None:
                        raise Failure("the daemon has ended by itself")
                    fault = next(faults)
                    fault()
                    inflicted[fault.__name__] += 1
            finally:
                is_over.set()
            commands.result()
        return dict(inflicted)

    def run_commands(self, is_over: Event) -> None:
        while not is_over.wait(0.3):
            command = next(self.commands)
            command()

    def footprint(self) -> str:
        time.sleep(20)
        pid = self.daemon.running.pid
        resident = rig.proc_field(Path(f"/proc/{pid}/status"), "VmRSS")
        return f"{resident / 1024:.1f} MiB, {len(os.listdir(f'/proc/{pid}/fd'))} descriptors"

    def check_broker(self) -> None:
        sent = self.site.replies.sent
        before = len(sent)

        def is_up_to_date() -> bool:
            numbers = self.broker.numbers()
            return all(numbers.get(meter, 0) > before and sent[numbers[meter]].meter == meter for meter in BUS_OF_METER)

        await_that("the broker to have a new reading of each meter", is_up_to_date)
        print("the broker has a new reading of each meter")

    def check_stranger(self) -> None:
        stranger = self.site.stranger
        if stranger.heard or STRANGER not in self.runner.meterd("status", "--json"):
            raise Failure(f"the stranger is missing from the status, or was sent something: {stranger.heard!r}")
        print(f"the stranger has dialled {stranger.calls} times, and was sent nothing")

    def finish(self) -> bool:
        print("commands:", dict(sorted(self.runner.done.items())))
        print("commands that a fault made fail:", dict(sorted(self.runner.excused.items())))
        self.daemon.running.terminate()
        code = self.daemon.running.wait()
        self.site.deliver(self.site.server.url("postgres"))
        log = self.daemon.log.read_text()
        print(
            f"the daemon found the disk full {log.count('free space')} times, panicked {log.count('panicked')} times,"
        )
        print(f"and has exited with {code}")
        return self.account.report() and code == 0 and "panicked" not in log


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--seed", type=int, default=0)
    # A reading waits up to 1 s for its commit, and a gateway's reply up to 0.4 s before that.
    parser.add_argument("--kill-window", type=float, default=1.5, help="the seconds of replies that a kill may cost")
    options = rig.options(parser)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        (folder / "state").mkdir()
        rig.output("mount", "-t", "tmpfs", "-o", "size=256m", "tmpfs", folder / "state")
        stack.callback(rig.output, "umount", folder / "state")
        site = SoakSite(options.binary, folder, stack.enter_context(rig.Postgres(folder / "postgres")))
        broker = Broker(folder, site.broker_port)
        stack.callback(broker.kill)
        daemon = Process(folder / "log", site.binary, "run", "--config", site.config)
        stack.callback(daemon.kill)
        soak = Soak(site, daemon, broker, options)
        try:
            soak.run(options.minutes)
        except Failure as failure:
            print(f"The daemon's log ends:\n{daemon.log.read_text()[-3000:]}\nFAILED: {failure}")
            soak.finish()
            sys.exit(1)
        sys.exit(0 if soak.finish() else 1)


if __name__ == "__main__":
    main()
