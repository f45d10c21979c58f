"""Fills a template and writes it as one HTML file that needs nothing else."""

import functools
import math
from pathlib import Path

import jinja2

from pvedge import __version__
from pvedge.common.clock import days_spanned
from pvedge.common.text import printable_lines
from pvedge.edge.formats.whole_file import replacing

MISSING = "–"
_PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"))


def render(template: str, /, **values: object) -> str:
    """Every value is escaped, unless it is Markup, as a chart is."""
    return _environment().get_template(template).render(version=__version__, **values)


def write_page(out: Path, template: str, /, **values: object) -> None:
    write_html(out, render(template, **values))


def write_html(out: Path, html: str) -> None:
    """A failure leaves an earlier file at `out` as it was."""
    with replacing(out) as draft:
        draft.write_text(html, encoding="utf-8")


def fixed(value: float | None, decimals: int = 0, signed: bool = False) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    return f"{value:{'+' if signed else ''}z,.{decimals}f}".replace("-", "−")


def percent(fraction: float | None, decimals: int = 1, signed: bool = False) -> str:
    if fraction is None or not math.isfinite(fraction):
        return MISSING
    return f"{fixed(100 * fraction, decimals, signed)}%"


def si_scale(value: float) -> tuple[float, str]:
    """The factor and prefix that suit a value of this size: (1000, "k") for 5200."""
    return next((scale for scale in _PREFIXES if abs(value) >= scale[0]), (1.0, ""))


def quantity(value: float | None, unit: str, digits: int = 3) -> str:
    """5230 and "W" give "5.23 kW"."""
    if value is None or not math.isfinite(value):
        return MISSING
    factor, prefix = si_scale(float(f"{value:.{digits}g}"))
    scaled = float(f"{value / factor:.{digits}g}")
    decimals = digits - 1 - max(math.floor(math.log10(abs(scaled))), 0) if scaled else 0
    return f"{fixed(scaled, max(decimals, 0))}\N{NO-BREAK SPACE}{prefix}{unit}"


def kwh(wh: float | None, signed: bool = False, beside_wh: float | None = None) -> str:
    """To the kWh, and more finely if it, or the amount that it stands beside, is small."""
    decimals = kwh_decimals(beside_wh or wh or 0)
    return MISSING if wh is None else f"{fixed(wh / 1000, decimals, signed)}\N{NO-BREAK SPACE}kWh"


def kwh_decimals(wh: float) -> int:
    return 0 if abs(wh) >= 1e6 else 1 if abs(wh) >= 1e4 else 2


def _shown(value: object) -> object:
    if value is None:
        return MISSING
    if isinstance(value, str) and not hasattr(value, "__html__"):
        return printable_lines(value)  # a right-to-left override would reverse what follows it
    return value


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(fixed=fixed, kwh=kwh, percent=percent, quantity=quantity)
    environment.filters.update(days_to=days_spanned)
    return environment
