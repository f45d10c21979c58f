"""Find the configuration, check its parts against each other, and build the site from it."""

import os
import zlib
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from pvedge.common import units
from pvedge.common.clock import Clock
from pvedge.common.errors import UsageError, suggest
from pvedge.common.text import printable
from pvedge.common.typed_toml import read_toml, to_struct
from pvedge.drivers.contract import Context, Driver, Point
from pvedge.drivers.link import Links
from pvedge.drivers.point_spec import check_point_names
from pvedge.drivers.registry import build_driver
from pvedge.edge.config.expression import Expression
from pvedge.edge.config.tables import ConfigFile, DerivedTable
from pvedge.edge.model.records import Channel
from pvedge.edge.model.system import ROLES, Calibration, System

DEFAULT_PATHS = (Path("pvedge.toml"), Path("/etc/pvedge/pvedge.toml"))
DERIVED = "derived"  # the device name of derived channels
_ROLE_UNITS = dict(
    zip(ROLES, ("W", units.IRRADIANCE, units.CELSIUS, "m/s", units.CELSIUS), strict=True)
)


class Derived(NamedTuple):
    channel: Channel
    expression: Expression
    conversion: units.Conversion

    def value(self, values: dict[str, float]) -> float | None:
        result = self.expression.evaluate(values)
        return None if result is None else result * self.conversion.factor + self.conversion.offset


@dataclass(frozen=True, kw_only=True)
class Site:
    path: Path
    table: dict[str, Any]  # as parsed, for a child process to build the same site from
    config: ConfigFile
    name: str
    zone: ZoneInfo
    latitude: float | None
    longitude: float | None
    database: Path
    context: Context
    devices: dict[str, Driver]
    derived: list[Derived]  # each may use those before it
    systems: dict[str, System]
    calibrations: list[Calibration]

    def point(self, channel: str) -> Point | None:
        """What a channel holds, or None if the site has no such channel."""
        device, _, name = channel.partition(".")
        if device == DERIVED:
            found = (Point(unit=d.channel.unit) for d in self.derived if d.channel.name == channel)
            return next(found, None)
        return self.devices[device].points.get(name) if device in self.devices else None

    def channel(self, name: str) -> Channel:
        point = self.point(name) or Point()
        return Channel(name, point.unit, point.kind)

    def channel_names(self) -> list[str]:
        """Every channel that a device may give; it need not have all of them."""
        names = [f"{name}.{point}" for name, d in self.devices.items() for point in d.points]
        return names + [derived.channel.name for derived in self.derived]

    def sleepers(self) -> set[str]:
        """The devices that may be inverters which the array itself powers."""
        roles = defaultdict(set)
        for system in self.systems.values():
            for role in ROLES:
                for channel in getattr(system, role):
                    roles[channel.partition(".")[0]].add(role)
        return {
            name
            for name, device in self.devices.items()
            if (roles[name] or "ac_power" in device.points or "dc_power" in device.points)
            and roles[name] <= {"power"}
            and "clock_drift" not in device.points  # a logger has a battery
        }

    def digest(self) -> int:
        """Differs when the file says something else."""
        return zlib.crc32(repr(self.table).encode())

    def device(self, name: str) -> Driver:
        if name not in self.devices:
            raise UsageError(f'{self.path} has no device "{name}". {suggest(name, self.devices)}')
        return self.devices[name]


def beside(database: Path, suffix: str) -> Path:
    """A file that belongs to a database, such as its lock."""
    return database.with_name(f"{database.name}.{suffix}")


def find_config(given: Path | None) -> Path:
    named = given or os.environ.get("PVEDGE_CONFIG")
    if named:
        return Path(named) / "pvedge.toml" if Path(named).is_dir() else Path(named)
    for path in DEFAULT_PATHS:
        if path.exists():
            return path
    raise UsageError(
        f"There is no {DEFAULT_PATHS[0]} here and no {DEFAULT_PATHS[1]}. Name the site's file with "
        "--config, write one with `pvedge init`, or try `pvedge demo --dir demo`."
    )


def load_site(path: Path, clock: Clock | None = None, links: Links | None = None) -> Site:
    """Read and validate a configuration. No device is dialled."""
    return site_from(path, read_toml(path), clock, links)


def site_from(
    path: Path, table: dict[str, Any], clock: Clock | None = None, links: Links | None = None
) -> Site:
    try:
        return _build(path, table, clock, links or Links())
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from error


def _build(path: Path, table: dict[str, Any], clock: Clock | None, links: Links) -> Site:
    config = to_struct(table, ConfigFile, "")
    directory = path.absolute().parent
    # Resolved, so that every spelling of the path finds the same lock and socket.
    database = (directory / os.path.expanduser(config.site.database)).resolve()  # noqa: PTH111
    context = Context(directory, clock or Clock(beside(database, "clock")), links)
    _check_names(config)
    site = Site(
        path=path,
        table=table,
        config=config,
        name=config.site.name,
        zone=ZoneInfo(config.site.timezone),
        latitude=config.site.latitude,
        longitude=config.site.longitude,
        database=database,
        context=context,
        devices={name: build_driver(name, keys, context) for name, keys in config.devices.items()},
        derived=[],
        systems=config.systems,
        calibrations=config.calibrations,
    )
    channels = site.channel_names() if config.derived else []
    for name, entry in config.derived.items():
        site.derived.append(_derive(name, entry, channels))
        channels.append(site.derived[-1].channel.name)
    _check_references(site)
    return site


def _check_names(config: ConfigFile) -> None:
    for section, names in (("devices", config.devices), ("systems", config.systems)):
        for name in names:
            if not name.strip() or printable(name) != name:
                raise UsageError(f'"{name}" in [{section}] is not a name. Use visible characters.')
    for name in config.devices:
        if "." in name or name == DERIVED:
            raise UsageError(f'Rename [devices."{name}"]: it cannot hold a dot or be "{DERIVED}".')


def _derive(name: str, entry: DerivedTable | str, channels: Collection[str]) -> Derived:
    table = DerivedTable(expression=entry) if isinstance(entry, str) else entry
    try:
        check_point_names([name])
        expression = Expression(table.expression, channels)
    except ValueError as error:
        raise UsageError(f"In derived.{name}: {error}") from error
    conversion = units.conversion(table.unit)
    return Derived(Channel(f"{DERIVED}.{name}", conversion.unit), expression, conversion)


def _check_references(site: Site) -> None:
    def existing(channel: str, where: str) -> Point:
        if point := site.point(channel):
            return point
        nearest = suggest(channel, site.channel_names())
        raise UsageError(f'Unknown channel "{channel}" in {where}. {nearest}')

    for name, system in site.systems.items():
        eras = [system, *(system.on(change.from_day) for change in system.changes)]
        for role, unit in _ROLE_UNITS.items():
            for channel in (channel for era in eras for channel in getattr(era, role)):
                found = existing(channel, f"systems.{name}.{role}").unit
                if found not in (unit, ""):
                    raise UsageError(
                        f'systems.{name}.{role} needs {unit}, but "{channel}" is in {found}. '
                        "Name another channel, or correct the point's unit."
                    )
        for era in eras:
            for role, channels in era.expected.channels().items():
                for channel in channels:
                    existing(channel, f"systems.{name}.expected.{role}")
            where = f"systems.{name}.expected.counters"
            for power, channel in era.expected.counters.items():
                counter = existing(channel, where)
                if (counter.unit, counter.kind) != ("Wh", "counter"):
                    raise UsageError(f'"{channel}" in {where} is not a counter of energy.')
                if not any(power in other.power for other in eras):
                    raise UsageError(f'"{power}" in {where} is not one of its power channels.')
    for calibration in site.calibrations:
        existing(calibration.channel, "[[calibrations]]")
    source = site.config.site.time_source
    if source is not None and not site.point(f"{source}.clock_drift"):
        loggers = [name for name, device in site.devices.items() if "clock_drift" in device.points]
        raise UsageError(f'site.time_source "{source}" is no logger. {suggest(source, loggers)}')
