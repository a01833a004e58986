"""The Python peers' poll loops. Prints the seconds that a poll takes; wire.py runs it where they are installed."""

import asyncio
import json
import sys
import time

import meterbus  # type: ignore[import-not-found, import-untyped, unused-ignore]
import serial  # type: ignore[import-untyped]
from pymodbus.client import AsyncModbusSerialClient, ModbusSerialClient
from pymodbus.pdu import ModbusPDU

Reads = list[tuple[int, int]]


def pymeterbus(port: str, baud: int, addresses: list[int]) -> float:
    """The library's own example, but reading by the frame's length: its longer read waits out the timeout."""
    # A pseudo-terminal refuses parity; the simulator times the parity bit all the same.
    with serial.Serial(port, baud, timeout=0.5) as line:
        began = time.monotonic()
        for address in addresses:
            meterbus.send_ping_frame(line, address)
            acknowledgement = meterbus.load(meterbus.recv_frame(line))
            meterbus.send_request_frame(line, address)
            telegram = meterbus.load(meterbus.recv_frame(line))
            if not isinstance(acknowledgement, meterbus.TelegramACK) or telegram.records[0].parsed_value <= 0:
                raise SystemExit(f"pyMeterBus got no reading from {address}")
        return (time.monotonic() - began) / len(addresses)


def check(reply: ModbusPDU, count: int) -> None:
    if len(reply.registers) != count:
        raise SystemExit(f"pymodbus got {reply}")


def pymodbus_blocking(port: str, baud: int, addresses: list[int], reads: Reads) -> float:
    with ModbusSerialClient(port, baudrate=baud) as client:
        began = time.monotonic()
        for address in addresses:
            for start, count in reads:
                check(client.read_holding_registers(start, count=count, device_id=address), count)
        return (time.monotonic() - began) / len(addresses)


async def pymodbus_async(port: str, baud: int, addresses: list[int], reads: Reads) -> float:
    async with AsyncModbusSerialClient(port, baudrate=baud) as client:
        began = time.monotonic()
        for address in addresses:
            for start, count in reads:
                check(await client.read_holding_registers(start, count=count, device_id=address), count)
        return (time.monotonic() - began) / len(addresses)


if __name__ == "__main__":
    loop, *arguments = json.loads(sys.argv[1])
    if loop == "pymeterbus":
        print(pymeterbus(*arguments))
    else:
        print(asyncio.run(pymodbus_async(*arguments)) if loop == "async" else pymodbus_blocking(*arguments))
