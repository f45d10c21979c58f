"""Find drivers through the entry-point group `pvedge.drivers`."""

import functools
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from pvedge.common.errors import UsageError, suggest
from pvedge.common.typed_toml import to_struct
from pvedge.drivers.contract import Context, Driver


@functools.cache
def _installed() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group="pvedge.drivers")}


def build_driver(name: str, table: dict[str, Any], context: Context) -> Driver:
    """Validate one `[devices.NAME]` table and make its driver. Nothing is dialled."""
    where = f"devices.{name}"
    wanted = str(table.get("driver", ""))
    if wanted not in _installed():
        problem = f'Unknown driver "{wanted}"' if wanted else 'The key "driver" is missing'
        raise UsageError(f"{problem} in [{where}]. {suggest(wanted, _installed())}")
    driver_type: type[Driver] = _installed()[wanted].load()
    options = to_struct(table, driver_type.options_type, where)
    try:
        return driver_type(name, options, context)
    except ValueError as error:
        raise UsageError(f"In [{where}]: {error}") from error
