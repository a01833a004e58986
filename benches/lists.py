#!/usr/bin/env python3
"""Measures `scan --list` for 180 CJ/T 188 meters on three buses at 2400 baud, with numbers and rows in random order."""

import argparse
import random
import tempfile
import time
import tomllib
from contextlib import ExitStack
from pathlib import Path

import rig

BUSES, METERS_ON_A_BUS = 3, 60


def inventory(ports: list[str], profile: str, numbers: list[list[int]] | None = None) -> str:
    lines = ["site = 'bench'", "timezone = 'UTC'", f"http.listen = '127.0.0.1:{rig.free_port()}'"]
    for bus, port in enumerate(ports):
        lines += ["[[bus]]", f"name = 'riser-{bus}'", f"port = '{port}'", "protocol = 'cjt188'", "maker = '1111'"]
        lines += [f"profile = '{profile}'"] if profile else []
        for number in numbers[bus] if numbers else []:
            lines += ["[[bus.meter]]", f"name = 'flat-{number}'", f"address = '{number}'"]
    return "\n".join(lines) + "\n"


def measure(binary: Path, folder: Path, profile: str, with_daemon: bool) -> float:
    chance = random.Random(1)
    numbers = chance.sample(range(21_100_000, 21_200_000), BUSES * METERS_ON_A_BUS)
    wired = [numbers[bus::BUSES] for bus in range(BUSES)]
    chance.shuffle(numbers)
    config, flats = folder / "meterd.toml", folder / "flats.csv"
    flats.write_text("name,number\n" + "".join(f"flat-{number},{number}\n" for number in numbers))
    config.write_text(inventory([f"/nowhere/tty{bus}" for bus in range(BUSES)], "broad", wired))
    with rig.simulator(binary, config, "--burst", "16") as ports, ExitStack() as stack:
        config.write_text(inventory(ports, profile))
        if with_daemon:
            daemon = stack.enter_context(rig.running(binary, "run", "--config", config))
            rig.until("the daemon", (folder / "meterd.sock").exists, daemon)
        began = time.monotonic()
        printed = rig.output(binary, "scan", "--list", flats, "--config", config)
        seconds = time.monotonic() - began
    found = [{meter["name"] for meter in bus["meter"]} for bus in tomllib.loads(printed)["bus"]]
    if found != [{f"flat-{number}" for number in own} for own in wired]:
        raise SystemExit(f"the scan gave a wrong inventory:\n{printed}")
    return seconds


def main() -> None:
    binary = rig.options(argparse.ArgumentParser(description=__doc__)).binary
    for profile, with_daemon in [("broad", False), ("", False), ("broad", True)]:
        with tempfile.TemporaryDirectory() as folder:
            seconds = measure(binary, Path(folder), profile, with_daemon)
        print(
            f"{profile or 'no'} profile, {'through the' if with_daemon else 'no'} daemon: {seconds:.0f} s", flush=True
        )


if __name__ == "__main__":
    main()
