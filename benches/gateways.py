#!/usr/bin/env python3
"""Has 200 and then 2,000 simulated gateways with 25 meters each dial one daemon, which delivers to Postgres.

It fails unless Postgres gets a reading of each meter. It takes about ten minutes.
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
from collections.abc import Iterator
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


def reload_seconds(site: Estate, daemon: subprocess.Popen[bytes], changed: int) -> float:
    """Gives so many buses another number of retries, which restarts them."""
    text = site.config.read_text()
    site.config.write_text(text.replace("baud = 2400\n[", "baud = 2400\nretries = 2\n[", changed))
    reloads = site.log().count("reloaded:")
    daemon.send_signal(signal.SIGHUP)
    return rig.seconds(lambda: rig.until("the reload", lambda: site.log().count("reloaded:") > reloads, daemon, 0.05))


def measure(site: Estate, server: rig.Postgres, simulator: subprocess.Popen[bytes]) -> None:
    def delivered() -> int:
        return int(server.sql(site.name, "SELECT count(DISTINCT point) FROM meterd_reading"))

    def is_judged() -> bool:
        query = "SELECT count(*) FROM meterd_judgement"
        return int(site.sql(query)) == int(server.sql(site.name, query)) == site.meters

    # The gateways are held back, so that all dial in the same second.
    simulator.send_signal(signal.SIGSTOP)
    with site.daemon(site.folder / "log") as daemon:
        try:
            rig.until("the daemon", lambda: "listening for gateways" in site.log(), daemon, 0.1)
            time.sleep(2)
        finally:
            simulator.send_signal(signal.SIGCONT)
        began = time.monotonic()
        rig.until("the gateways", lambda: site.connected() >= site.gateways, daemon, 0.1)
        report("all connected after", f"{time.monotonic() - began:.1f} s", daemon)
        rig.until("the round", lambda: site.stored() >= site.meters, daemon, 5)
        rig.until("the delivery", lambda: delivered() == site.meters, daemon, 2)
        report("a round is in Postgres after", f"{time.monotonic() - began:.0f} s", daemon)
        rig.until("the verdicts", is_judged, daemon, 5)
        report("CPU for the start, the round and its verdicts", f"{rig.process_cpu_seconds(daemon.pid):.0f} s", daemon)
        failed = site.metric("meterd_attempts_total") - site.metric("meterd_polls_total")
        report("attempts that had to be repeated", f"{failed:.0f}", daemon)
        report("CPU between rounds, of a core", f"{100 * idle_share(site, daemon):.2f}%", daemon)
        report("a scrape", f"{rig.seconds(site.stored):.2f} s", daemon)
        page = build_opener(ProxyHandler({})).open
        report("the overview page", f"{rig.seconds(lambda: page(f'http://{site.http}/').read()):.2f} s", daemon)
        report("a reload that changes one bus", f"{reload_seconds(site, daemon, 1):.2f} s", daemon)
        time.sleep(20)
        report("a reload that changes all others", f"{reload_seconds(site, daemon, -1):.2f} s", daemon)
        time.sleep(20)
        report("20 s later", "", daemon)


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
