"""Electricity meters played by pymodbus, over RTU in TCP on loopback. Each refuses the registers that it does not have.

Prints an inventory's `port`, then `ready`. It stops by itself.
"""

import asyncio
import struct

from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

LIFETIME_S = 300

Runs = dict[int, list[int]]


def words(form: str, *values: float | bytes) -> list[int]:
    """High word first."""
    data = struct.pack(">" + form, *values)
    return list(struct.unpack(f">{len(data) // 2}H", data))


def blocks(runs: Runs) -> list[SimData]:
    return [SimData(start, values=run, datatype=DataType.REGISTERS) for start, run in sorted(runs.items())]


def device(unit: int, holding: Runs, inputs: Runs) -> SimDevice:
    coils, contacts = ([SimData(0, values=False, datatype=DataType.BITS)] for _ in range(2))
    return SimDevice(id=unit, simdata=(coils, contacts, blocks(holding), blocks(inputs)))


def sdm630(unit: int, holding: Runs, imported: float, exported: float) -> SimDevice:
    floats = [0.0] * 40
    floats[0:3] = 231.5, 229.75, 230.25
    floats[0x34 // 2] = -588.5
    floats[0x46 // 2 : 0x4C // 2] = 49.98, imported, exported
    return device(unit, holding, {0: words("40f", *floats)})


def em340(unit: int, exported: int | None) -> SimDevice:
    """Its numbers are low word first."""
    first = [0] * 0x36
    for start, count in {0x00: 2301, 0x28: 15005, 0x34: 1234567}.items():
        first[start : start + 2] = reversed(words("i", count))
    first[0x33] = 500
    runs = {0: first, 0x110: [500, 0], 0x5000: words("14s", f"KY{unit:010}W".encode())}
    if exported is not None:
        runs[0x4E] = words("i", exported)[::-1]
    return device(unit, runs, runs)


async def main() -> None:
    devices = [
        sdm630(1, {0xFC00: words("I", 21034567)}, 7670.25, 5197.5),
        sdm630(2, {0x1E: words("f", 1)}, 7.625, 0.5),
        em340(3, 70001),
        em340(4, None),
    ]
    server = ModbusTcpServer(devices, framer=FramerType.RTU, address=("127.0.0.1", 0))
    await server.serve_forever(background=True)
    print("port", f"tcp://127.0.0.1:{server.transport.sockets[0].getsockname()[1]}")
    print("ready", flush=True)
    await asyncio.sleep(LIFETIME_S)


asyncio.run(main())
