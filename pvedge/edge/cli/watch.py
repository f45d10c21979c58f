"""`pvedge watch`."""

import contextlib
import fnmatch
import itertools
import os
import shutil
import sys
import time
from typing import TYPE_CHECKING, Any

import click

from pvedge.common.errors import UsageError, suggest
from pvedge.edge.cli import output
from pvedge.edge.cli.options import Seconds, current_site, duration_option, json_option

if TYPE_CHECKING:
    from pvedge.edge.config.site import Site

_ENTER, _LEAVE = "\x1b[?1049h\x1b[2J\x1b[?25l", "\x1b[?25h\x1b[?1049l"
_CELL_WIDTH = 39


@click.command()
@click.argument("patterns", nargs=-1, metavar="[CHANNEL]...")
@click.option("--every", "period_s", type=Seconds(), help="Default: the sample period.")
@duration_option
@json_option
def watch(
    patterns: tuple[str, ...], period_s: float | None, duration_s: float | None, as_json: bool
) -> None:
    """Show the status and live values until Ctrl-C.

    Name devices or channels to see only their values. Only the lines that change are sent again,
    so it suits a slow link. With --json, it prints the status object, one line each time.

    \b
    Examples:
      pvedge watch
      pvedge watch pyr1 'inv*.ac_power'
    """
    from pvedge.edge.tools.overview import overview

    site = current_site()
    channels = _chosen_channels(site, patterns)
    period_s = period_s or site.config.site.sample_period_s
    ends_at = time.monotonic() + (duration_s or float("inf"))
    redraws = sys.stdout.isatty() and os.environ.get("TERM") != "dumb" and not as_json
    shown: list[str] = []
    size = shutil.get_terminal_size()
    click.echo(_ENTER * redraws, nl=False)
    try:
        with contextlib.suppress(KeyboardInterrupt):
            while True:
                state = overview(site)
                if size != (size := shutil.get_terminal_size()):
                    shown = ["?"] * size.lines  # a resize moves the old text about
                lines = _lines(site, state, channels, size.lines - 1, only_values=bool(patterns))
                if as_json:
                    output.print_json(state)
                else:
                    click.echo(
                        changes(shown, lines) if redraws else "\n".join(lines) + "\n\n", nl=False
                    )
                shown = lines
                if time.monotonic() + period_s > ends_at:
                    break
                time.sleep(period_s)
    finally:
        click.echo(_LEAVE * redraws, nl=False)


def changes(old: list[str], new: list[str]) -> str:
    """The terminal codes that turn one screen into the next."""
    codes = []
    for row in range(max(len(old), len(new))):
        before, after = (lines[row] if row < len(lines) else "" for lines in (old, new))
        if before != after:
            same = len([*itertools.takewhile(bool, map(str.__eq__, before, after))])
            same *= after[:same].isascii()  # other characters may be two columns wide
            codes.append(f"\x1b[{row + 1};{same + 1}H\x1b[K{after[same:]}")
    return "".join(codes)


def _chosen_channels(site: "Site", patterns: tuple[str, ...]) -> list[str]:
    names = site.channel_names()
    chosen = [] if patterns else [c for system in site.systems.values() for c in system.channels()]
    for pattern in patterns:
        found = fnmatch.filter(names, pattern) or fnmatch.filter(names, f"{pattern}.*")
        if not found:
            raise UsageError(f'No channel matches "{pattern}". {suggest(pattern, names)}')
        chosen += found
    return list(dict.fromkeys(chosen if patterns else chosen + names))


def _lines(
    site: "Site", state: dict[str, Any], channels: list[str], most: int, *, only_values: bool
) -> list[str]:
    from pvedge.edge.cli.status_screen import cut, screen
    from pvedge.edge.tools.present import live_values

    lines = screen(state, max(most * 2 // 3, 8))
    if only_values and state["service"]["running"]:
        lines = lines[:1]
    values = live_values(site, {device["name"]: device for device in state["devices"]})
    given = {f"{d['name']}.{point}" for d in state["devices"] for point in d["values"]}
    cells = []
    for name in channels:
        if name in values or (only_values and name in given):
            value, unit = output.number(values.get(name)), site.channel(name).unit
            cells.append(f"{cut(name, 24):24} {value:>8} {cut(unit, 5):5}".ljust(_CELL_WIDTH))
    across = max((output.width() + 1) // (_CELL_WIDTH + 1), 1)
    rows = [" ".join(cells[n : n + across]).rstrip() for n in range(0, len(cells), across)]
    room = max(most - len(lines) - 1, 1)
    if len(rows) > room:
        rows[room - 1 :] = [f"and {len(cells) - (room - 1) * across} more: pvedge watch DEVICE"]
    return [*lines, "", *(cut(row, output.width()) for row in rows)][:most]
