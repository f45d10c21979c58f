"""What every analysis command is asked about: files or the stored site, which days, what system."""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from typing import TYPE_CHECKING, Any, NamedTuple, Self, get_args

import click
import msgspec

from pvedge.common.errors import UsageError, suggest
from pvedge.edge.analysis.physics.sun import Place, place_of
from pvedge.edge.cli import output
from pvedge.edge.cli.file_options import Command, file_options
from pvedge.edge.cli.options import When, current_site, period_options
from pvedge.edge.cli.rating_options import Finite, chosen_systems, days_asked, system_option
from pvedge.edge.formats.request import FileRequest
from pvedge.edge.model.expected import Expected, Tracker
from pvedge.edge.model.system import Settings, System, Technology

if TYPE_CHECKING:
    from pvedge.edge.analysis.plant import Plant
    from pvedge.edge.sources import Source

_QUICK_SYSTEM_DAYS = 1000
_SETTINGS = ("nameplate_w", "gamma", "ac_limit_w", "tilt", "azimuth", "bifaciality", "spectrum")
_COLUMNS = {
    "dc_power": "Column of DC power, for the extended EPI.",
    "dni": "Column of direct normal irradiance.",
    "dhi": "Column of diffuse horizontal irradiance.",
    "counter": "Column of an energy counter; one for each --power, in their order.",
}


class Opened(NamedTuple):
    """`last` is the last day with records, if none was asked for."""

    source: "Source"
    names: list[str]
    first: date | None
    last: date | None

    @property
    def plant(self) -> "Plant":
        return self.source.plant

    @property
    def days(self) -> list[int]:
        return self.plant.days_between(self.first, self.last)

    def changed(self, change: Callable[[System], System]) -> Self:
        return self._replace(
            source=self.source._replace(plant=self.plant.changed(change, self.names))
        )


@contextmanager
def watched(plant: "Plant") -> Iterator["Plant"]:
    """A long record shows its progress as it is judged."""
    is_long = len(plant.days) * len(plant.systems) > _QUICK_SYSTEM_DAYS
    with output.progress("Analysing", is_shown=is_long) as advance:
        yield replace(plant, progress=advance)


@dataclass(frozen=True, kw_only=True)
class Asked:
    """`settings` take the place of a stored system's own."""

    files: FileRequest | None
    names: tuple[str, ...]
    since: When | None
    until: When | None
    settings: dict[str, Any]
    columns: dict[str, list[str]]
    counters: tuple[str, ...]
    has_tracker: bool
    place: Place | None

    def require_file_for_settings(self, why: str) -> None:
        if not self.files and (self.settings or self.has_tracker or self.place):
            raise click.UsageError(f"Options that describe the system need a FILE. {why}")

    @contextmanager
    def opened(
        self, predicted: Sequence[str] = (), *, is_any_role_enough: bool = False
    ) -> Iterator[Opened]:
        """`predicted` are more columns or channels of power to load."""
        if not self.files:
            yield from self._stored(predicted)
            return
        from pvedge.edge.sources.files import Description, file_source

        keys = ("settings", "columns", "counters", "has_tracker", "place")
        described = Description(**{key: getattr(self, key) for key in keys})
        source = file_source(
            self.files, described, output.tell, predicted=predicted,
            is_any_role_enough=is_any_role_enough,
        )  # fmt: skip
        opened = self._of(source, [source.name])
        if (days := source.plant.days) and not opened.days:
            output.warn(f"The data runs from {date.fromordinal(days[0])} to {source.newest}.")
        yield opened

    def _stored(self, predicted: Sequence[str]) -> Iterator[Opened]:
        from pvedge.edge.sources.stored import stored_source
        from pvedge.edge.store.store import Store

        def tracking(era: Settings) -> Expected:
            tracker = era.expected.tracker or (Tracker() if self.has_tracker else None)
            return msgspec.structs.replace(era.expected, tracker=tracker)

        site = current_site()
        names = chosen_systems(self.names, site.systems)
        with Store(site.database) as store:
            stored = [channel.name for channel in store.channels() if channel.unit in ("W", "")]
            for channel in set(predicted).difference(stored):
                raise UsageError(f'No power is stored as "{channel}". {suggest(channel, stored)}')
            source = stored_source(site, store, site.context.clock.now(), names)
            plant = replace(source.plant, place=self.place or source.plant.place)
            opened = self._of(source._replace(plant=plant), names)
            yield opened.changed(
                lambda own: own.replacing(**self.settings).changing_expected(tracking)
            )

    def _of(self, source: "Source", names: list[str]) -> Opened:
        first, last = days_asked(self.since, self.until, source.plant.zone)
        if last is None and source.newest and (first or date.min) <= source.newest:
            last = source.newest
        return Opened(source, names, first, last)


def _gamma(_: click.Context, __: click.Parameter, gamma: float | None) -> float | None:
    try:
        return Settings(gamma=gamma).gamma
    except ValueError as error:
        raise click.BadParameter(str(error)) from error


def _spectrum(_: click.Context, __: click.Parameter, text: str | None) -> str | list[float] | None:
    if text is None or text.lower() in get_args(Technology):
        return text and text.lower()
    numbers = text.replace(",", " ").split()
    if len(numbers) != 6:
        raise click.BadParameter(f"give {', '.join(get_args(Technology))}, or six coefficients.")
    return [Finite().convert(number, None, None) for number in numbers]


def _number(*names: str, within: Finite, metavar: str, help: str) -> Callable[[Command], Command]:
    return click.option(*names, type=within, metavar=metavar, help=help)


_WATTS = Finite(min=0, min_open=True)
_DESCRIBING = (
    _number("--nameplate", "nameplate_w", within=_WATTS, metavar="WATTS",
            help="DC at STC. Without it, results are in watts only."),
    click.option("--gamma", type=float, metavar="PER_DEGC", callback=_gamma,
                 help="Temperature coefficient of power, such as -0.0035."),
    _number("--ac-limit", "ac_limit_w", within=_WATTS, metavar="WATTS",
            help="Where the inverter clips. Default: as seen in the data."),
    _number("--bifaciality", within=Finite(0, 1), metavar="SHARE",
            help="Of the modules, for --poa-rear. Default: 0.7."),
    click.option("--spectrum", metavar="KIND", callback=_spectrum,
                 help="Correct for it: cdte, monosi, polysi, cigs or asi. Needs the place."),
    _number("--latitude", within=Finite(-90, 90), metavar="DEG", help="North is positive."),
    _number("--longitude", within=Finite(-180, 180), metavar="DEG", help="East is positive."),
    _number("--tilt", within=Finite(0, 90), metavar="DEG", help="Of a fixed array."),
    _number("--azimuth", within=Finite(0, 360), metavar="DEG", help="South is 180."),
    click.option("--tracker", is_flag=True, help="The array is on a north-south tracker."),
)  # fmt: skip


def model_column_options(command: Command) -> Command:
    """Add the columns that only models use. It goes below `plant_options`."""
    for role, text in reversed(_COLUMNS.items()):
        flag = f"--{role.replace('_', '-')}"
        command = click.option(flag, role, multiple=True, metavar="COLUMN", help=text)(command)
    return command


def plant_options(command: Command) -> Command:
    """Add FILE..., the days and all that describes a system, given to the command as `asked`."""

    @functools.wraps(command)
    def gather(latitude: float | None, longitude: float | None, **given: Any) -> Any:
        columns = {role: list(names) for role in _COLUMNS if (names := given.pop(role, ()))}
        if columns and not given["files"]:
            raise click.UsageError("Options that name columns need a FILE.")
        if given["files"] and given["names"]:
            raise click.UsageError(
                "--system names a system of the stored site. Leave it or FILE out."
            )
        if (latitude is None) != (longitude is None):
            raise click.UsageError("Give both --latitude and --longitude.")
        asked = Asked(
            **{key: given.pop(key) for key in ("files", "names", "since", "until")},
            settings={key: value for key in _SETTINGS if (value := given.pop(key)) is not None},
            counters=tuple(columns.pop("counter", ())),
            columns=columns,
            has_tracker=given.pop("tracker"),
            place=place_of(latitude, longitude),
        )
        return command(asked=asked, **given)

    for option in reversed((file_options, system_option, period_options, *_DESCRIBING)):
        gather = option(gather)
    return gather
