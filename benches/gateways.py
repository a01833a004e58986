#!/usr/bin/env python3
"""Has 200 and then 2,000 simulated gateways with 25 meters each dial one daemon, which delivers to Postgres.

It fails as soon as the daemon drops a reading, and unless Postgres gets every one. It takes about a quarter of an hour.
"""

import argparse
import os
import re
import signal
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import rig

METERS_ON_A_BUS = 25
INTERVAL_SECONDS = 900
IDLE_SECONDS = 120


class Estate(rig.Site):
    """Each bus has a gateway that dials in, with an ID as long as an IMEI."""

    def __init__(self, binary: Path, folder: Path, gateways: int) -> None:
        self.gateways, self.dial_in = gateways, "127.0.0.1:1"
        super().__init__(binary, folder, gateways * METERS_ON_A_BUS, pace=rig.AS_INSTALLED)

    def buses(self) -> list[tuple[str, range]]:
        firsts = range(0, self.meters, METERS_ON_A_BUS)
        return [(f"dial-in://86{first:013d}", range(first, first + METERS_ON_A_BUS)) for first in firsts]

    def settings(self) -> list[str]:
        return [*super().settings(), f"dial_in.listen = '{self.dial_in}'"]

    def connected(self) -> int:
        return len(re.findall("port is open", self.log()))

    def log(self) -> str:
        return (self.folder / "log").read_text()

    def until(self, what: str, is_done: Callable[[], bool], daemon: subprocess.Popen[bytes], pause: float) -> None:
        def is_done_without_loss() -> bool:
            if "the queue for the database is full" in self.log():
                raise SystemExit(f"the daemon's queue overflowed and readings are lost, while waiting for {what}")
            return is_done()

        rig.until(what, is_done_without_loss, daemon, pause)


@contextmanager
def systemd_socket(path: Path) -> Iterator[None]:
    """Takes the daemon's notifications, since sending them is part of what it does when idle."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notify:
        notify.bind(str(path))
        reader = threading.Thread(target=lambda: all(iter(lambda: notify.recv(4096), b"")))
        reader.start()
        os.environ["NOTIFY_SOCKET"] = str(path)
        try:
            yield
        finally:
            del os.environ["NOTIFY_SOCKET"]
            notify.shutdown(socket.SHUT_RDWR)
            reader.join()


def report(what: str, figure: str, daemon: subprocess.Popen[bytes]) -> None:
    print(f"  {what:46}{figure:>10}   peak so far {rig.peak_mib(daemon.pid):5.1f} MiB", flush=True)


def idle_share(site: Estate, daemon: subprocess.Popen[bytes]) -> float:
    """Of a core, over a time in which no round begins."""
    while True:
        to_next_round = INTERVAL_SECONDS - time.time() % INTERVAL_SECONDS
        stored = site.stored()
        time.sleep(10)
        if to_next_round > IDLE_SECONDS + 20 and site.stored() == stored:
            break
    before = rig.process_cpu_seconds(daemon.pid)
    time.sleep(IDLE_SECONDS)
    return (rig.process_cpu_seconds(daemon.pid) - before) / IDLE_SECONDS


def reload_seconds(site: Estate, daemon: subprocess.Popen[bytes], old: str, new: str, count: int = -1) -> float:
    site.config.write_text(site.config.read_text().replace(old, new, count))
    reloads = site.log().count("reloaded:")
    daemon.send_signal(signal.SIGHUP)
    return rig.seconds(lambda: site.until("the reload", lambda: site.log().count("reloaded:") > reloads, daemon, 0.05))


def await_round(site: Estate, server: rig.Postgres, daemon: subprocess.Popen[bytes], rounds: int) -> None:
    """Until Postgres has so many readings of each meter, and all that the daemon has stored."""
    query = f"SELECT count(*) FROM (SELECT 1 FROM meterd_reading GROUP BY point HAVING count(*) >= {rounds}) AS points"
    site.until("a round", lambda: site.stored() >= rounds * site.meters, daemon, 5)
    site.until("its delivery", lambda: int(server.sql(site.name, query)) == site.meters, daemon, 2)
    if dropped := site.metric("meterd_readings_dropped_total"):
        raise SystemExit(f"{dropped:.0f} readings are lost")


def first_round(site: Estate, server: rig.Postgres, daemon: subprocess.Popen[bytes]) -> None:
    def is_judged() -> bool:
        query = "SELECT count(*) FROM meterd_judgement"
        return int(site.sql(query)) == int(server.sql(site.name, query)) == site.meters

    began = time.monotonic()
    site.until("the gateways", lambda: site.connected() >= site.gateways, daemon, 0.1)
    report("all connected after", f"{time.monotonic() - began:.1f} s", daemon)
    await_round(site, server, daemon, 1)
    report("a round is in Postgres after", f"{time.monotonic() - began:.0f} s", daemon)
    site.until("the verdicts", is_judged, daemon, 2)
    report("all are judged in both databases after", f"{time.monotonic() - began:.0f} s", daemon)
    report("CPU for the start, the round and its verdicts", f"{rig.process_cpu_seconds(daemon.pid):.0f} s", daemon)
    failed = site.metric("meterd_attempts_total") - site.metric("meterd_polls_total")
    report("attempts that had to be repeated", f"{failed:.0f}", daemon)


def between_rounds(site: Estate, daemon: subprocess.Popen[bytes]) -> None:
    def page_seconds(path: str) -> float:
        return rig.seconds(lambda: build_opener(ProxyHandler({})).open(f"http://{site.http}{path}").read())

    report("CPU between rounds, of a core", f"{100 * idle_share(site, daemon):.2f}%", daemon)
    report("a scrape", f"{page_seconds('/metrics'):.2f} s", daemon)
    report("the overview page", f"{page_seconds('/'):.2f} s", daemon)
    one = reload_seconds(site, daemon, "baud = 2400\n", "baud = 2400\nretries = 2\n", 1)
    report("a reload that changes one bus", f"{one:.2f} s", daemon)
    time.sleep(10)


def further_round(site: Estate, server: rig.Postgres, daemon: subprocess.Popen[bytes]) -> None:
    """Another speed restarts every bus, and has its meters read at once."""
    rounds = int(site.stored()) // site.meters + 1
    began = time.monotonic()
    report(
        "a reload that changes every bus", f"{reload_seconds(site, daemon, 'baud = 2400', 'baud = 4800'):.2f} s", daemon
    )
    await_round(site, server, daemon, rounds)
    report("the round that follows is in Postgres after", f"{time.monotonic() - began:.0f} s", daemon)


def measure(site: Estate, server: rig.Postgres, simulator: subprocess.Popen[bytes]) -> None:
    # The gateways are held back, so that all dial in the same second.
    simulator.send_signal(signal.SIGSTOP)
    with site.daemon(site.folder / "log") as daemon:
        site.until("the daemon", lambda: "listening for gateways" in site.log(), daemon, 0.1)
        time.sleep(2)
        simulator.send_signal(signal.SIGCONT)
        first_round(site, server, daemon)
        between_rounds(site, daemon)
        further_round(site, server, daemon)
    with site.daemon(site.folder / "log") as daemon:
        took = rig.seconds(lambda: site.until("the restart", lambda: "HTTP on" in site.log(), daemon, 0.1))
        site.until("the gateways", lambda: site.connected() >= site.gateways, daemon, 0.5)
        time.sleep(10)
        site.until("the backlog", lambda: site.metric("meterd_store_backlog_readings") == 0, daemon, 5)
        report("a restart", f"{took:.1f} s", daemon)
    count = "SELECT count(*) FROM meterd_reading"
    local, central = int(site.sql(count)), int(server.sql(site.name, count))
    if local != central:
        raise SystemExit(f"the daemon has stored {local} readings, but Postgres has {central}")
    print(f"  Postgres has all {central:,} readings", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gateways", type=int, nargs="+", default=[200, 2000])
    options = rig.options(parser)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        folder.chmod(0o755)
        with rig.Postgres(folder / "postgres") as server, systemd_socket(folder / "notify"):
            for gateways in options.gateways:
                print(f"{gateways:,} gateways, {gateways * METERS_ON_A_BUS:,} meters")
                site = Estate(options.binary, folder / str(gateways), gateways)
                site.name = f"estate{gateways}"
                server.sql("postgres", f"CREATE DATABASE {site.name}")
                played = site.folder / "played" / "meterd.toml"
                flags = ["--config", str(site.config), "--dir", str(played.parent), "--burst", "64"]
                with rig.running(site.binary, "simulate", *flags) as simulator:
                    rig.until("the simulator to start", played.exists, simulator, 0.1)
                    site.dial_in = re.findall(r'\[dial_in]\s+listen = "(.*)"', played.read_text())[0]
                    site.write(server.url(site.name))
                    measure(site, server, simulator)


if __name__ == "__main__":
    main()
