"""The options that describe a system and its model, which `energy` and `validate` share."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import msgspec

from pvedge.common import units
from pvedge.common.errors import UsageError, suggest
from pvedge.common.typed_toml import to_struct
from pvedge.edge.cli import output
from pvedge.edge.cli.file_options import FILE, pairs
from pvedge.edge.cli.rating_options import (
    Finite,
    ac_limit_option,
    gamma_option,
    nameplate_option,
    place_options,
)
from pvedge.edge.formats.request import ROLES, FileRequest
from pvedge.edge.model.expected import MODEL_NAMES, Expected, Tracker
from pvedge.edge.model.system import Settings, System

if TYPE_CHECKING:
    from pvedge.edge.analysis.energy.simulation import Simulation
    from pvedge.edge.jobs.energy_data import Source

Command = Callable[..., Any]
_COLUMN_UNITS = {
    "dc_power": "W",
    "humidity": "%",
    "ghi": units.IRRADIANCE,
    "dni": units.IRRADIANCE,
    "dhi": units.IRRADIANCE,
}
_COLUMN_HELP = {
    "dc_power": "Column of DC power, for the extended EPI.",
    "humidity": "Column of relative humidity, likewise.",
    "ghi": "Column of global horizontal irradiance.",
    "dni": "Column of direct normal irradiance.",
    "dhi": "Column of diffuse horizontal irradiance.",
    "counter": "Column of an energy counter; one for each --power, in their order.",
}
_MODULE_KEYS = ("module", "modules")
_MODEL_KEYS = ("losses", "side", "inverter_efficiency", "irradiance", "temperature", "reflection")
_SYSTEM_KEYS = ("gamma", "mounting")


def _model_columns(ctx: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> Any:
    found = pairs(ctx, option, texts)
    for role in found.keys() - set(ROLES):
        raise click.BadParameter(f'"{role}" is not a role. {suggest(role, ROLES)}')
    return found


def model_file_options(command: Command) -> Command:
    """Add the options that say how to read a model's file, given to the command as `read_model`."""

    @functools.wraps(command)
    def gather(model_columns: dict[str, str], model_units: dict[str, str], **given: Any) -> Any:
        @functools.cache
        def read_model(file: str | Path) -> "Simulation":
            from pvedge.edge.jobs.energy_export import read_simulation

            return read_simulation(Path(file), model_columns, model_units)

        return command(read_model=read_model, **given)

    gather = click.option(
        "--model-unit",
        "model_units",
        multiple=True,
        metavar="COLUMN=UNIT",
        callback=pairs,
        help="The true unit of a column in the model's file.",
    )(gather)
    return click.option(
        "--model-column",
        "model_columns",
        multiple=True,
        metavar="ROLE=COLUMN",
        callback=_model_columns,
        help="A column of the model's file, such as power=EOutInv. Default: guessed.",
    )(gather)


@dataclasses.dataclass(frozen=True)
class Described:
    """What the command line says of a system, in place of its own settings."""

    settings: dict[str, Any]
    columns: dict[str, list[str]]
    counters: tuple[str, ...]
    tracker: bool
    latitude: float | None
    longitude: float | None

    def apply(self, source: "Source", **expected: Any) -> "Source":
        """`expected` holds more keys of the `expected` table; those that are None are left out."""
        from pvedge.edge.analysis.sun import place_of
        from pvedge.edge.jobs.energy_data import with_expected

        def changed(era: Settings) -> Expected:
            keys = {key: value for key, value in expected.items() if value is not None}
            if self.tracker:
                keys["tracker"] = era.expected.tracker or Tracker()
            return _checked(era.expected, keys | self.columns)

        system = with_expected(source.system.replacing(**self.settings), changed)
        place = place_of(self.latitude, self.longitude) or source.place
        return dataclasses.replace(source, system=system, place=place)


_DESCRIBING = (
    nameplate_option,
    gamma_option,
    ac_limit_option,
    place_options,
    click.option("--tilt", type=Finite(0, 90), metavar="DEG", help="Of a fixed array."),
    click.option("--azimuth", type=Finite(0, 360), metavar="DEG", help="South is 180."),
    click.option("--tracker", is_flag=True, help="The array is on a north-south tracker."),
    *(
        click.option(
            f"--{role.replace('_', '-')}", role, multiple=True, metavar="COLUMN", help=text
        )
        for role, text in _COLUMN_HELP.items()
    ),
)


def describing_options(command: Command) -> Command:
    """Add the options of a system, given to the command as `described`. Needs `file_options`."""

    @functools.wraps(command)
    def gather(**given: Any) -> Any:
        keys = ("nameplate_w", "gamma", "ac_limit_w", "tilt", "azimuth")
        described = Described(
            {key: value for key in keys if (value := given.pop(key)) is not None},
            {role: list(names) for role in _COLUMN_UNITS if (names := given.pop(role))},
            *(given.pop(key) for key in ("counter", "tracker", "latitude", "longitude")),
        )
        if (described.columns or described.counters) and not given["files"]:
            raise click.UsageError("Options that name columns need a FILE.")
        if given["files"] and given["names"]:
            raise click.UsageError(
                "--system names a system of the stored site. Leave it or FILE out."
            )
        if (described.latitude is None) != (described.longitude is None):
            raise click.UsageError("Give both --latitude and --longitude.")
        return command(described=described, **given)

    for option in reversed(_DESCRIBING):
        gather = option(gather)
    return gather


def file_source(
    request: FileRequest,
    described: Described,
    read_model: Callable[[str], "Simulation"],
    more_columns: Mapping[str, str] | None = None,
) -> "Source":
    """Read the files as one system. `more_columns` gives the unit of each."""
    from pvedge.edge.analysis.anomalies import without_bad_sensors
    from pvedge.edge.formats.inputs import read_files, select_roles
    from pvedge.edge.jobs.energy_data import Source, file_measurements
    from pvedge.edge.jobs.file_data import system_of

    files = read_files(request.paths, request.options)
    inputs = select_roles(files, request, described.settings.get("nameplate_w"))
    for note in (*inputs.notes, *inputs.guesses):
        output.tell(note)
    system = system_of(inputs)
    if described.counters and len(described.counters) != len(system.power):
        raise click.UsageError(f"Give one --counter for each of {', '.join(system.power)}.")
    others = {
        name: _COLUMN_UNITS[role] for role, all_ in described.columns.items() for name in all_
    }
    others |= dict.fromkeys(described.counters, "Wh") | dict(more_columns or {})
    data = file_measurements(inputs, files, others, request.power_unit)
    data = without_bad_sensors(data, system)
    if described.latitude is not None and data.time.tz is None:
        raise UsageError("The sun's position needs the zone of the file's times. Give --timezone.")
    counters = dict(zip(system.power, described.counters, strict=False))
    return described.apply(Source(inputs.name, system, data, None, read_model), counters=counters)


def with_model(system: System, text: str, other_names: Sequence[str] = ()) -> System:
    """The system with a model typed as KIND[:MODULE][,KEY=VALUE]..., such as pvwatts,losses=0.1."""
    from pvedge.edge.jobs.energy_data import with_expected

    head, *parts = (part.strip() for part in text.replace(":", ",", 1).split(","))
    if head.lower() not in MODEL_NAMES:
        raise UsageError(
            f'There is no model "{head}". {suggest(head, [*MODEL_NAMES, *other_names])}'
        )
    keys: dict[str, Any] = {}
    for part in filter(None, parts):
        key, equals, value = (each.strip() for each in part.partition("="))
        if equals:
            keys[key] = value if key == "module" else _typed(value)
        else:  # a maker's name may hold a comma
            keys["module"] = f"{keys.get('module', '')} {part}".strip()
    own = {key: keys.pop(key) for key in _SYSTEM_KEYS if key in keys}
    checked = to_struct(own, Settings, "--model")
    table = {key: keys.pop(key) for key in (*_MODULE_KEYS, *_MODEL_KEYS) if key in keys}
    if head.lower() == "pvwatts" and (keys or "module" in table):
        known, key = (*_SYSTEM_KEYS, *_MODEL_KEYS), next(iter(keys), "module")
        raise UsageError(f'pvwatts has no "{key}". {suggest(key, known)}')
    table |= {"model": head.lower(), "model_file": None} | ({"parameters": keys} if keys else {})

    def changed(era: Settings) -> Expected:
        is_other = "module" in table or table["model"] != era.expected.model
        return _checked(
            era.expected, ({"module": None, "parameters": {}} if is_other else {}) | table
        )

    return with_expected(system.replacing(**{key: getattr(checked, key) for key in own}), changed)


def _typed(text: str) -> object:
    try:
        return msgspec.json.decode(text.lower())
    except msgspec.DecodeError:
        try:
            return float(text)
        except ValueError:
            return text


def _checked(expected: Expected, keys: Mapping[str, Any]) -> Expected:
    table = msgspec.to_builtins(msgspec.structs.asdict(expected) | dict(keys))
    given = {key: value for key, value in table.items() if value is not None}
    return to_struct(given, Expected, "expected")


model_file_option = functools.partial(
    click.option, "--model-file", type=FILE, metavar="FILE", help="A PVsyst or SAM hourly export."
)
