"""`pvedge logger`: look into a Campbell Scientific logger."""

import functools
import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pvedge.common import toml_text
from pvedge.common.errors import UsageError, suggest
from pvedge.edge.cli import output
from pvedge.edge.cli.options import json_option

if TYPE_CHECKING:
    from pvedge.drivers.campbell.model import Table
    from pvedge.edge.cli.logger_target import Target

# Each stands for the key of the same name in a [devices] block.
_LINK_OPTIONS: dict[str, tuple[str, Any, str, str]] = {
    "address": ("--address", int, "N", "The logger's PakBus address. Default: 1."),
    "router": ("--router", int, "N", "The PakBus address of a router before it."),
    "security_code": ("--security-code", int, "N", "Its PakBus security code."),
    "username": ("--username", str, "NAME", "For the web API."),
    "password_file": ("--password-file", str, "FILE", "Holds the web API's password."),
    "password_env": ("--password-env", str, "NAME", "Or the variable that holds it."),
    "tls_ca_file": ("--tls-ca-file", str, "FILE", "The certificate to trust, for https."),
    "utc_offset": ("--utc-offset", str, "OFFSET", "What its clock keeps, such as -07:00."),
    "timeout_s": ("--timeout", float, "SECONDS", "The wait for each reply. Default: 5."),
}


@click.group()
def logger() -> None:
    """Look into a Campbell logger, collect from it, or set its clock.

    LOGGER is a device of the site (the only one, if left out) or a url, which needs no
    configuration: tcp://HOST:6785, serial:///dev/ttyUSB0?baud=115200 or http://HOST.

    \b
    Examples:
      pvedge logger status tcp://192.0.2.20
      pvedge logger config tcp://192.0.2.20 >> pvedge.toml
      pvedge logger collect
    """


def _on_a_logger(command: Callable[..., None]) -> Callable[..., None]:
    """Add LOGGER, the link's options and --json. The command gets a Target."""

    @functools.wraps(command)
    def with_target(name_or_url: str | None, **arguments: Any) -> None:
        from pvedge.edge.cli.logger_target import find_target

        flags = {key: arguments.pop(key) for key in _LINK_OPTIONS}
        command(find_target(name_or_url, flags), **arguments)

    decorated: Callable[..., None] = json_option(with_target)
    for key, (flag, kind, metavar, text) in reversed(_LINK_OPTIONS.items()):
        decorated = click.option(flag, key, type=kind, metavar=metavar, help=text)(decorated)
    return click.argument("name_or_url", metavar="[LOGGER]", required=False)(decorated)


@logger.command()
@_on_a_logger
def status(target: "Target", as_json: bool) -> None:
    """Show its identity and its program's state.

    \b
    Example:
      pvedge logger status tcp://192.0.2.20
    """
    facts = target.run(target.logger.identify)._asdict()
    if as_json:
        output.print_json(facts)
        return
    output.say(target.logger.name, bold=True)
    labels = {key: key.replace("_", " ").capitalize() for key in facts} | {"os_version": "OS"}
    rows = [(labels[key], " ".join(str(fact).split())) for key, fact in facts.items() if fact]
    output.print_table(("", ""), rows)
    if facts["program_state"] not in (None, "running"):
        output.warn("It is measuring nothing. Send it a program that compiles, or start that one.")


def _named(name: str, found: list["Table"]) -> "Table":
    for table in found:
        if table.name.casefold() == name.casefold():
            return table
    raise UsageError(f'The logger has no table "{name}". {suggest(name, (t.name for t in found))}')


@logger.command()
@click.option("--table", "table_name", metavar="NAME", help="Only this one; Status too.")
@_on_a_logger
def tables(target: "Target", table_name: str | None, as_json: bool) -> None:
    """List its tables and their fields.

    \b
    Example:
      pvedge logger tables 'serial:///dev/ttyUSB0?baud=115200' --table OneMin
    """
    from pvedge.drivers.campbell.history import tables_with_intervals
    from pvedge.drivers.campbell.model import HOUSEKEEPING_TABLES

    found = target.run(lambda: tables_with_intervals(target.logger))
    found = [_named(table_name, found)] if table_name else found
    if as_json:
        output.print_json({"tables": list(map(_table_object, found))})
        return
    for table in found:
        facts = [f"{len(table.columns):,} fields"]
        if table.interval_s:
            is_minutes = not table.interval_s % 60
            every = f"{table.interval_s / 60:g} min" if is_minutes else f"{table.interval_s:g} s"
            facts.append(f"a record each {every}")
        if table.interval_s and table.size:
            facts.append(f"room for {output.duration(table.size * table.interval_s)}")
        output.say(f"{table.name}: {', '.join(facts)}", bold=True)
        if table_name or table.name.casefold() not in HOUSEKEEPING_TABLES:
            rows = [(f"  {c.name}", c.unit, c.processing, c.type_name) for c in table.columns]
            output.print_table(("  field", "unit", "processing", "type"), rows)
        else:
            output.say(f"  Give --table {table.name} to list them.")


def _table_object(table: "Table") -> dict[str, Any]:
    keys = ("name", "unit", "processing", "type")
    return {
        "name": table.name,
        "interval_s": table.interval_s or None,
        "size": table.size,
        "fields": [dict(zip(keys, column, strict=False)) for column in table.columns],
    }


@logger.command()
@click.option("--name", metavar="NAME", help="The device's name. Default: logger.")
@click.option("--history-table", metavar="NAME", help="Default: the finest of 1 min or more.")
@_on_a_logger
def config(target: "Target", name: str | None, history_table: str | None, as_json: bool) -> None:
    """Print a ready [devices] block for it.

    \b
    Example:
      pvedge logger config tcp://192.0.2.20 --name met >> pvedge.toml
    """
    from pvedge.drivers.campbell import proposal
    from pvedge.drivers.campbell.history import tables_with_intervals
    from pvedge.drivers.campbell.model import is_history_interval
    from pvedge.drivers.campbell.options import format_utc_offset
    from pvedge.drivers.campbell.timekeeper import Timekeeper

    if name and not re.fullmatch(r"[\w-]+", name):
        raise UsageError("--name may hold only letters, digits, _ and -.")

    async def look() -> tuple[list["Table"], float]:
        keeper = Timekeeper(target.logger, target.context.clock, 0)
        given_s = target.utc_offset_s
        ahead_s = (await keeper.measure()).seconds if given_s is None else given_s
        return await tables_with_intervals(target.logger), ahead_s

    found, ahead_s = target.run(look)
    offset_s = _utc_offset_s(target, ahead_s)
    if offset_s is None:
        raise UsageError(
            f"The logger's clock is {output.duration(abs(ahead_s))} from the gateway's, so its "
            "zone cannot be told. Give --utc-offset, and see `pvedge logger clock`."
        )
    history = (
        _named(history_table, found) if history_table else proposal.likely_history_table(found)
    )
    if history and not is_history_interval(history.interval_s):
        raise UsageError(
            f"{history.name} shows no interval of 1 to 60 minutes. See `pvedge logger tables`."
        )
    if history is None:
        output.warn(proposal.NO_HISTORY)
    block = {key: value for key, value in target.keys.items() if not key.endswith("_table")}
    block["utc_offset"] = format_utc_offset(offset_s)
    block |= proposal.propose_tables(found, history)
    name = name or (target.device.name if target.device else "logger")
    if as_json:
        output.print_json({"devices": {name: block}})
    else:
        click.echo(f"\n[devices.{toml_text.key(name)}]\n{toml_text.keys_as_toml(block)}")
    output.tell("Delete the points that you do not need, and check each unit.")


def _utc_offset_s(target: "Target", ahead_s: float) -> int | None:
    from pvedge.drivers.campbell.options import format_utc_offset
    from pvedge.drivers.campbell.proposal import likely_utc_offset_s

    if target.utc_offset_s is not None:
        return target.utc_offset_s
    if (guess_s := likely_utc_offset_s(ahead_s)) is not None:
        output.tell(f'utc_offset = "{format_utc_offset(guess_s)}" is a guess from its clock.')
    return guess_s


@logger.command()
@click.option("--set", "wants_set", is_flag=True, help="Set it from the gateway's clock.")
@_on_a_logger
def clock(target: "Target", wants_set: bool, as_json: bool) -> None:
    """Show how far its clock is off, or set it.

    \b
    Examples:
      pvedge logger clock tcp://192.0.2.20
      pvedge logger clock met --set
    """
    from pvedge.drivers.campbell.model import as_datetime
    from pvedge.drivers.campbell.options import format_utc_offset
    from pvedge.drivers.campbell.timekeeper import Timekeeper

    if wants_set and target.utc_offset_s is None:
        raise UsageError("Say which zone the logger is to keep, as in --utc-offset -07:00.")
    keeper = Timekeeper(target.logger, target.context.clock, target.utc_offset_s or 0)
    before, drift = target.run(keeper.set) if wants_set else (None, target.run(keeper.measure))
    offset_s = _utc_offset_s(target, drift.seconds)
    if target.utc_offset_s is None:
        drift = drift._replace(seconds=drift.seconds - (offset_s or 0))
    zone = UTC if offset_s is None else timezone(timedelta(seconds=offset_s))
    its_time = as_datetime(drift.logger_time).replace(tzinfo=None if offset_s is None else zone)
    our_time = datetime.fromtimestamp(drift.logger_time - (offset_s or 0) - drift.seconds, zone)
    voucher = target.context.clock.voucher()
    if as_json:
        output.print_json(
            {
                "logger_time": its_time.isoformat(timespec="milliseconds"),
                "gateway_time": our_time.isoformat(timespec="milliseconds"),
                "utc_offset": None if offset_s is None else format_utc_offset(offset_s),
                "drift_s": round(drift.seconds, 3),
                "uncertainty_s": round(drift.round_trip_s / 2, 3),
                "drift_before_s": before and round(before.seconds, 3),
                "gateway_trusted": voucher is not None,
            }
        )
        return
    if before:
        output.say(f"The logger's clock was {before.describe()} and has been set.", bold=True)
    trust = f"vouched for by {voucher}" if voucher else "nothing vouches for it"
    rows = (
        ("Logger", its_time.isoformat(" ", "seconds")),
        ("Gateway", f"{our_time.isoformat(' ', 'seconds')} ({trust})"),
        ("Drift", f"{drift.describe()}, ± {max(drift.round_trip_s / 2, 0.1):.1f} s"),
    )
    output.print_table(("", ""), rows)
    if drift.looks_like_another_zone and target.utc_offset_s is not None:
        output.warn("That looks like another time zone. Check utc_offset before you set it.")
    elif drift.is_beyond(2):
        output.tell(
            f"Give {'--utc-offset and ' * (target.utc_offset_s is None)}--set to correct it."
        )


@logger.command()
@click.option("--table", "table_name", metavar="NAME", help="With --out: the table to copy.")
@click.option(
    "--out",
    type=click.Path(path_type=Path, dir_okay=False),
    metavar="FILE",
    help="Copy a whole table to a new TOA5 file, and leave the database alone.",
)
@click.option("--all", "from_start", is_flag=True, help="Go through all that it holds again.")
@_on_a_logger
def collect(
    target: "Target", table_name: str | None, out: Path | None, from_start: bool, as_json: bool
) -> None:
    """Collect its stored records now, into the gaps in the site's own.

    \b
    Examples:
      pvedge logger collect met
      pvedge logger collect tcp://192.0.2.20 --table OneMin --out OneMin.dat
    """
    from pvedge.edge.cli import logger_collect

    if out:
        result = logger_collect.into_file(target, table_name, out)
        said = f"Wrote {result['rows']:,} records of {result['table']} to {out}."
    elif target.device is None or table_name:
        raise UsageError("Name a file with --out. Only a device's history_table goes to the site.")
    else:
        result = logger_collect.into_store(target, from_start)
        said = logger_collect.describe(result)
    if as_json:
        output.print_json(result)
    else:
        output.say(said)
