import contextlib
import tomllib
from pathlib import Path

from pvedge.drivers.contract import Context
from pvedge.drivers.registry import build_driver
from tests.support.fake_time import FakeClock, run_on
from tests.support.modbus import Bus, at


def test_the_modbus_example_reads_a_loggers_array(tmp_path):
    """A logger's default is low word first, so 1.0 is 0000 3F80."""
    example = (Path(__file__).parents[2] / "config" / "campbell-modbus.toml").read_text()
    registers = [0x0000, 0x3F80, 0x0000, 0x41AC, 0xFFFF, 0x7FFF, 0x0000, 0x4000, 0x0000, 0x4150]
    bus, clock = Bus({1: at(0, registers)}), FakeClock(0)

    async def scenario():
        async with bus:
            keys = tomllib.loads(example)["devices"]["met"] | {"url": bus.url}
            context = Context(tmp_path, clock)
            with contextlib.closing(context.links):
                return await build_driver("met", keys, context).read()

    assert list(run_on(clock, scenario()).values.values()) == [1, 21.5, None, 2, 13]
