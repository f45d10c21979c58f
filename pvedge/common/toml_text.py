"""Write TOML in which whatever a user or a device said stays within its quotes or its comment."""

import re
import textwrap
from collections.abc import Mapping
from typing import Any

from pvedge.common.text import printable


def key(name: str) -> str:
    return name if re.fullmatch("[A-Za-z0-9_-]+", name) else literal(name)


def literal(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{key(k)} = {literal(v)}' for k, v in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(literal, value))}]"
    if not isinstance(value, str):
        return str(value).lower()
    plain = (c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08X}" for c in value)
    return f'"{"".join(plain)}"'


def keys_as_toml(table: Mapping[str, Any]) -> str:
    """The lines of one table, with a line for each of a device's points."""
    lines = [f"{key(k)} = {literal(v)}" for k, v in table.items() if k != "points"]
    lines += [f"points.{key(k)} = {literal(v)}" for k, v in table.get("points", {}).items()]
    return "\n".join(lines)


def comment(text: str) -> str:
    return textwrap.fill(printable(text), 79, initial_indent="# ", subsequent_indent="# ")
