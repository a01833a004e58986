#!/usr/bin/env python3
"""Measures wire time on simulated meters with real timing, beside pyMeterBus, pymodbus and collectd.

It takes about four minutes, and wants a quiet machine.
"""

import argparse
import random
import statistics
import struct
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import rig
import wire_peers
from wire_line import Bus, Line, Poll, simulated

METERS, ROUNDS, SCANS = 5, 5, 7
NUMBERS = list(range(1, METERS + 1))
DEAD = (0, 11)
# A meter's first two polls, with all their retries, are what it takes to call it offline.
POLLS_TO_OFFLINE = 2
ONE_VALUE = "[modbus.fields]\nenergy = { register = 16, type = 'u32', unit = 'kWh' }"


def cjt188(meters: int, baud: int) -> Bus:
    addresses = [f"address = '{rig.Site.address(number)}'" for number in range(meters)]
    return Bus("protocol = 'cjt188'\nprofile = 'broad'", addresses, baud, bits_per_byte=11, idle=0.030)


def mbus(addresses: list[str], baud: int) -> Bus:
    return Bus("protocol = 'mbus'", addresses, baud, bits_per_byte=11, idle=11 / baud)


def modbus(meters: int, keys: str) -> Bus:
    addresses = [f"address = {number + 1}" for number in range(meters)]
    return Bus(f"protocol = 'modbus'\n{keys}", addresses, 9600, bits_per_byte=10, idle=3.5 * 11 / 9600)


def show(who: str, seconds: float, limit: float, ours: float | None = None, remark: str = "") -> None:
    against = f"{seconds / ours:6.3f} of meterd's" if ours else ""
    print(f"  {who:34}{1000 * seconds:7.1f} ms {seconds / limit:6.3f} of the limit {against}{remark}", flush=True)


def per_live_poll(bus: Bus, polls: list[Poll]) -> tuple[float, float]:
    """The time from the first of these polls to the last, and the wire limit, for each poll of a live meter."""
    live = [poll for poll in polls[:-1] if poll.meter not in bus.dead]
    if any(len(poll.replies) != len(poll.requests) for poll in live):
        raise SystemExit("a live meter missed a reply; is the machine busy?")
    return (polls[-1].began - polls[0].began) / len(live), statistics.mean(poll.wire_limit(bus) for poll in live)


def flat_out(title: str, line: Line, bus: Bus) -> tuple[float, float, Poll]:
    """Leaves out the first round, in which the port is opened. Returns the time, the limit and one of the polls."""
    polls = line.polls(lambda polls: len(polls) > METERS * (ROUNDS + 1))[METERS:]
    seconds, limit = per_live_poll(bus, polls)
    requests, sent = len(polls[0].requests), sum(map(len, polls[0].requests + polls[0].replies))
    print(f"{title} at {bus.baud} baud (requests: {requests}, bytes: {sent}, wire limit: {1000 * limit:.1f} ms)")
    show("meterd", seconds, limit)
    return seconds, limit, polls[0]


def single_polls(binary: Path) -> None:
    bus = cjt188(METERS, 2400)
    with simulated(binary, bus) as line:
        flat_out("A CJ/T 188 poll", line, bus)

    bus = mbus([f"address = {number}" for number in NUMBERS], 2400)
    with simulated(binary, bus) as line:
        ours, limit, _ = flat_out("An M-Bus poll", line, bus)
        theirs = wire_peers.python_loop("pymeterbus", line.port, bus.baud, NUMBERS * ROUNDS)
        show("pyMeterBus", theirs, limit, ours)

    bus = modbus(METERS, "profile = 'v51'")
    with simulated(binary, bus) as line:
        ours, limit, poll = flat_out("A V51 reading", line, bus)
        reads = [struct.unpack(">HH", request[2:6]) for request in poll.requests]
        for client in "blocking", "async":
            theirs = wire_peers.python_loop(client, line.port, bus.baud, NUMBERS * ROUNDS, reads)
            show(f"pymodbus, {client}", theirs, limit, ours)


def with_dead_meters(binary: Path, bus: Bus) -> tuple[float, float]:
    """Over two whole cycles, each from one try of an offline meter to the next."""

    def tries(polls: list[Poll]) -> list[int]:
        return [at for at, poll in enumerate(polls) if poll.meter in bus.dead][POLLS_TO_OFFLINE * len(bus.dead) :]

    with simulated(binary, bus) as line:
        polls = line.polls(lambda polls: len(tries(polls)) >= 3)
    return per_live_poll(bus, polls[tries(polls)[0] : tries(polls)[2] + 1])


def collectd(binary: Path, bus: Bus, host_each: bool) -> float:
    with simulated(binary, bus) as line:
        return wire_peers.collectd(line, bus, register=16, host_each=host_each)


def dead_meters(binary: Path) -> None:
    # collectd makes a request of each value and waits half a second for it, so meterd is set to do the same.
    alike = replace(modbus(12, "profile = 'own'\ntimeout = '500ms'"), dead=DEAD, profile=ONE_VALUE)
    # These mostly wait, so each has a line of its own and they run side by side.
    with ThreadPoolExecutor(4) as pool:
        runs = [pool.submit(with_dead_meters, binary, bus) for bus in (replace(cjt188(12, 9600), dead=DEAD), alike)]
        peers = [pool.submit(collectd, binary, alike, host_each) for host_each in (False, True)]
    print("A live meter's poll with 2 of 12 dead, at 9600 baud")
    show("meterd, CJ/T 188", *runs[0].result())
    ours, limit = runs[1].result()
    show("meterd, one Modbus value", ours, limit)
    for who, peer in zip(("collectd, one Host", "collectd, a Host for each meter"), peers, strict=True):
        show(who, peer.result(), limit, ours)


def scan(binary: Path, ids: list[str]) -> float:
    with simulated(binary, mbus([f"secondary = '{each}'" for each in ids], 9600)) as line:
        found: list[str] = []
        options = ["--port", line.port, "--baud", "9600", "--protocol", "mbus", "--secondary"]
        took = rig.seconds(lambda: found.append(rig.output(binary, "scan", *options)))
    if missed := [each for each in ids if each not in found[0]]:
        raise SystemExit(f"the scan missed {missed}")
    return took


def scans(binary: Path) -> None:
    draw = partial(random.Random(0).sample, range(10**8), 10)
    times = sorted(scan(binary, [f"{each:08}" for each in draw()]) for _ in range(SCANS))
    print(f"A secondary scan of ten random IDs at 9600 baud, for {SCANS} such sets")
    print(f"  meterd: median {statistics.median(times):.2f} s, of {', '.join(f'{each:.2f}' for each in times)}")


def main() -> None:
    parts = {"polls": single_polls, "dead": dead_meters, "scan": scans}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, help="measure one part")
    options = rig.options(parser)
    wire_peers.install()
    print(f"Peers: {wire_peers.versions()}")
    for measure in [parts[options.only]] if options.only else parts.values():
        measure(options.binary)


if __name__ == "__main__":
    main()
