"""The options that `rate`, `ratings` and `trend` share."""

import math
from collections.abc import Iterable
from datetime import date, tzinfo
from typing import Any

import click

from pvedge.common.errors import UsageError, suggest
from pvedge.edge.cli.options import Decorated, When


class Finite(click.FloatRange):
    """A FloatRange lets "nan" through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


def _check_gamma(_: click.Context, __: click.Parameter, gamma: float | None) -> float | None:
    from pvedge.edge.model.system import Settings

    try:
        return Settings(gamma=gamma).gamma
    except ValueError as error:
        raise click.BadParameter(str(error)) from error


system_option = click.option(
    "--system", "names", multiple=True, metavar="NAME", help="Only this system. Repeatable."
)
method_option = click.option(
    "--method", type=click.Choice(["pvusa", "ppi"], case_sensitive=False), help="Default: both."
)
nameplate_option = click.option(
    "--nameplate",
    "nameplate_w",
    type=Finite(min=0, min_open=True),
    metavar="WATTS",
    help="DC at STC. Without it, results are in watts only.",
)
gamma_option = click.option(
    "--gamma",
    type=float,
    metavar="PER_DEGC",
    callback=_check_gamma,
    help="Temperature coefficient of power, such as -0.0035.",
)
ac_limit_option = click.option(
    "--ac-limit",
    "ac_limit_w",
    type=Finite(min=0, min_open=True),
    metavar="WATTS",
    help="Where the inverter clips.",
)


def place_options(command: Decorated) -> Decorated:
    """Add --latitude and --longitude."""
    for flag, limit, way in (("--longitude", 180, "East"), ("--latitude", 90, "North")):
        degrees = Finite(-limit, limit)
        command = click.option(flag, type=degrees, metavar="DEG", help=f"{way} is positive.")(
            command
        )
    return command


def days_asked(
    since: When | None, until: When | None, zone: tzinfo | None
) -> tuple[date | None, date | None]:
    """The local days of --from and --to."""
    return since.day(zone) if since else None, until.day(zone) if until else None


def chosen_systems(names: Iterable[str], known: Iterable[str]) -> list[str]:
    """The systems named with --system, or all of them."""
    known = list(dict.fromkeys(known))
    if not known:
        raise UsageError(
            "The site has no system to rate. Add a [systems.NAME] table to its configuration."
        )
    for name in names:
        if name not in known:
            raise UsageError(f'There is no system "{name}". {suggest(name, known)}')
    return list(dict.fromkeys(names)) or known
