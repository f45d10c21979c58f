"""Serve register images through pymodbus's servers, on loopback or a pty."""

import contextlib
import socket
from collections.abc import AsyncIterator, Callable, Mapping
from typing import Any, NamedTuple

from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from pvedge.common.errors import PvedgeError
from pvedge.drivers.modbus.registers import Table
from pvedge.simulators.pty import null_modem

LOOPBACK = "127.0.0.1"


class Unit(NamedTuple):
    """`image` is asked at each request, and always gives as many registers."""

    image: Callable[[], list[int]]
    address: int = 0
    table: Table = "holding"


def _device(unit_id: int, unit: Unit) -> SimDevice:
    async def refresh(
        function: int, start: int, _: int, __: int, block: list[int], ___: Any
    ) -> None:
        if function == (3 if unit.table == "holding" else 4):
            image = unit.image()
            block[unit.address - start : unit.address - start + len(image)] = image

    served = [
        SimData(unit.address, values=unit.image(), datatype=DataType.REGISTERS, readonly=True)
    ]
    nothing = [SimData(0, datatype=DataType.INVALID)]
    bits = [SimData(0, values=False, datatype=DataType.BITS)]
    tables = (served, nothing) if unit.table == "holding" else (nothing, served)
    return SimDevice(unit_id, (bits, list(bits), *tables), action=refresh)


def require_free(port: int) -> None:
    """pymodbus only logs why it could not listen."""
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError as error:
        raise PvedgeError(
            f"Cannot listen on port {port}: {str(error.strerror).partition(' (')[0].lower()}. "
            "Stop the program that holds it, or choose another with --port."
        ) from error


@contextlib.asynccontextmanager
async def serve_tcp(
    units: Mapping[int, Unit], port: int = 0, *, rtu: bool = False
) -> AsyncIterator[str]:
    """Gives the url. Port 0 is any free one."""
    require_free(port)
    server = ModbusTcpServer(
        [_device(*item) for item in units.items()],
        address=(LOOPBACK, port),
        framer=FramerType.RTU if rtu else FramerType.SOCKET,
        ignore_missing_devices=True,
    )
    await server.serve_forever(background=True)
    try:
        listener: Any = server.transport
        yield f"{'rtu+' * rtu}tcp://{LOOPBACK}:{listener.sockets[0].getsockname()[1]}"
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]


@contextlib.asynccontextmanager
async def serve_rtu(units: Mapping[int, Unit]) -> AsyncIterator[str]:
    """Gives the path of the serial port."""
    async with null_modem() as (ours, theirs):
        server = ModbusSerialServer(
            [_device(*item) for item in units.items()],
            port=ours,
            baudrate=19200,
            ignore_missing_devices=True,
        )
        await server.serve_forever(background=True)
        try:
            yield theirs
        finally:
            await server.shutdown()  # type: ignore[no-untyped-call]
