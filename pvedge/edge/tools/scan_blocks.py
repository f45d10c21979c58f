"""A scan's findings as `[devices]` blocks."""

import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec

from pvedge.common.errors import UsageError
from pvedge.common.text import printable
from pvedge.common.toml_text import comment, literal
from pvedge.common.typed_toml import parse_toml, read_text
from pvedge.edge.tools.identify import Finding

Json = dict[str, Any]
_STEMS = {"inverter": "inv", "meter": "meter", "weather": "met", "logger": "logger"}
_SHOWN_IDENTITY = ("manufacturer", "maker", "model", "serial", "program")


def named(
    findings: Sequence[Finding], configured: Mapping[str, Json], *, keep: bool = True
) -> list[Finding]:
    """In the order of their addresses, so that a second scan gives the same names.

    Those that are `configured` already keep their names, or without `keep` are left out.
    """

    def address(finding: Finding) -> tuple[str, int]:
        return re.sub(r"\d+", lambda found: found[0].zfill(6), finding.url), finding.unit_id or 0

    known = {(t.get("url"), t.get("unit_id", 1)): name for name, t in configured.items()}
    in_order, used = [], set(configured)
    for finding in sorted(findings, key=address):
        if name := known.get((finding.url, finding.unit_id or 1)):
            finding.name = name
            finding.notes = [f"It is in the configuration already, as {name}."]
            in_order += [finding] * keep
            continue
        in_order.append(finding)
        names = (f"{_STEMS.get(finding.kind, 'device')}{n}" for n in itertools.count(1))
        finding.name = next(name for name in names if name not in used)
        used.add(finding.name)
    return in_order


def choose_profile(finding: Finding, profile: str) -> None:
    finding.toml += f"\nprofile = {literal(profile)}"
    finding.ready, finding.profiles, finding.notes = True, {}, []


def block(finding: Finding) -> str:
    """One that needs a person's choice is commented out, so that the whole is always valid."""
    about = ", ".join(filter(None, map(finding.identity.get, _SHOWN_IDENTITY)))
    remarks = [comment(text) for text in (about, *finding.notes) if text]
    lines = [f"[devices.{finding.name}]", *finding.toml.split("\n")]
    lines += [f'profile = "{name}" # {printable(read)}' for name, read in finding.profiles.items()]
    return "\n".join([*remarks, *(line if finding.ready else f"# {line}" for line in lines)])


def read_blocks(path: Path) -> tuple[list[Finding], str]:
    """What a scan printed: its JSON as findings, or its TOML as it is, with any edits."""
    text = read_text(path)
    if text.lstrip().startswith("{"):
        try:
            return msgspec.convert(msgspec.json.decode(text)["devices"], list[Finding]), ""
        except (msgspec.DecodeError, KeyError):
            raise UsageError(f"{path} is not what `pvedge scan --json` prints.") from None
    if others := set(parse_toml(text, path)) - {"devices"}:
        raise UsageError(f"{path} may hold only [devices] blocks, but has [{min(others)}].")
    return [], text
