"""Serves one meter of the dlt645 package over TCP and on a pseudo-terminal, and prints the two ports."""

import os
import select
import sys
import time
import tty

from dlt645 import MeterServerService

LIFETIME_S = 120


def fill(meter: MeterServerService) -> None:
    # The package takes an address in the order of the wire.
    meter.set_address("610100012420")
    energies = {0x00000000: -50.5, 0x00010000: 712345.67, 0x00020000: 7.89, 0x00010100: 1.25, 0x00010400: 400.5}
    variables = {0x02030000: -1.2345, 0x02010100: 229.8, 0x02020100: -5.123, 0x02800002: 49.98}
    parameters = {0x04000101: "26013106", 0x04000102: "235958", 0x04000501: "0004"}
    accepted = [meter.set_00(identifier, value) for identifier, value in energies.items()]
    accepted += [meter.set_02(identifier, value) for identifier, value in variables.items()]
    accepted += [meter.set_04(identifier, value) for identifier, value in parameters.items()]
    if not all(accepted):
        raise SystemExit(f"a value was refused: {accepted}")
    meter.server.start()


def main() -> None:
    port = int(sys.argv[1])
    fill(MeterServerService.new_tcp_server("127.0.0.1", port, LIFETIME_S))
    print("port", f"tcp://127.0.0.1:{port}")

    (ours, our_terminal), (theirs, their_terminal) = os.openpty(), os.openpty()
    for terminal in our_terminal, their_terminal:
        tty.setraw(terminal)
    fill(MeterServerService.new_rtu_server(os.ttyname(our_terminal), 8, 1, 2400, "N", 0.05))
    print("port", os.ttyname(their_terminal))
    print("ready", flush=True)
    ends_at = time.monotonic() + LIFETIME_S
    while time.monotonic() < ends_at:
        for source in select.select([ours, theirs], [], [], 1)[0]:
            os.write(theirs if source == ours else ours, os.read(source, 4096))
    # The package's threads would keep the process alive.
    os._exit(0)


main()
