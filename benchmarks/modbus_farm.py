"""The other two processes of bench_service.py: the devices, and the bare loop that polls them.

Usage: modbus_farm.py serve COUNT SILENT | modbus_farm.py poll PORT...
"""

import asyncio
import functools
import struct
import sys
import time

# Ten floats: a point's name, its unit, and the simulated plant's value that it holds.
POINTS = {
    "ac_power": "W", "dc_power": "W", "poa": "W/m2", "t_amb": "degC", "t_mod": "degC",
    "wind": "m/s", "dc_voltage": "V", "dc_current": "A", "ac_voltage": "V", "ac_current": "A",
}  # fmt: skip
PERIOD_S = 3


def plant():
    """Where it is late morning now, so that the checks have a day to look at."""
    from pvedge.simulators.plant import Plant

    return Plant(longitude=(11 - time.time() // 3600 % 24 + 12) % 24 * 15 - 180)


async def serve(count, silent):
    source = plant()

    @functools.lru_cache(maxsize=1)
    def block(second):
        values = source.measure(second)
        # Never a whole number, which SQLite would store in fewer bytes.
        return struct.pack(">10f", *(values[name] + second % 7 / 99 + 0.01 for name in POINTS))

    class Device(asyncio.Protocol):
        def connection_made(self, transport):
            self.transport = transport

        def data_received(self, request):
            header = request[:4] + struct.pack(">HBBB", 43, request[6], 3, 40)
            self.transport.write(header + block(int(time.time())))

    loop = asyncio.get_running_loop()
    kinds = [Device] * count + [asyncio.Protocol] * silent
    servers = [await loop.create_server(kind, "127.0.0.1", 0) for kind in kinds]
    print(*(server.sockets[0].getsockname()[1] for server in servers), flush=True)
    await asyncio.Event().wait()


async def poll(ports):
    from pymodbus.client import AsyncModbusTcpClient

    async def poll_one(port):
        client = AsyncModbusTcpClient("127.0.0.1", port=port, retries=0)
        await client.connect()
        while True:
            await asyncio.sleep(PERIOD_S - time.time() % PERIOD_S)
            reply = await client.read_holding_registers(0, count=20)
            client.convert_from_registers(reply.registers, client.DATATYPE.FLOAT32)

    await asyncio.gather(*map(poll_one, ports))


if __name__ == "__main__":
    numbers = [int(word) for word in sys.argv[2:]]
    asyncio.run(serve(*numbers) if sys.argv[1] == "serve" else poll(numbers))
