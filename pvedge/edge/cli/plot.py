"""`pvedge plot`: channels against time."""

from collections.abc import Sequence
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pvedge.common.errors import PvedgeError, UsageError
from pvedge.edge.cli import output
from pvedge.edge.cli.file_options import check_destination, site_files
from pvedge.edge.cli.options import When, current_site, json_option, period_options
from pvedge.edge.cli.records import matching_channels
from pvedge.edge.formats.whole_file import replacing
from pvedge.edge.model.records import day_of

if TYPE_CHECKING:
    from pvedge.edge.config.site import Site
    from pvedge.edge.store import Store

_MOST_UNITS = 6
_MOST_CHANNEL_DAYS = 20_000  # two million records


@click.command()
@click.argument("patterns", metavar="CHANNEL...", nargs=-1, required=True)
@period_options
@click.option(
    "--out",
    type=click.Path(path_type=Path, dir_okay=False),
    help="Write a .png or .svg file. Default: draw in the terminal.",
)
@json_option
def plot(
    patterns: tuple[str, ...], since: When | None, until: When | None, out: Path | None,
    as_json: bool,
) -> None:  # fmt: skip
    """Draw channels against time, with expected power and episodes.

    A CHANNEL may be a pattern, or a system's name for its power. Without --from, it draws the last
    day that has records.

    \b
    pvedge plot inv07.ac_power met1.poa --from 3d
    pvedge plot 'inv*.ac_power' --from yesterday --out inverters.png
    """
    if out and out.suffix.lower() not in (".png", ".svg"):
        raise UsageError(f"{out} must end in .png or .svg.")
    from pvedge.edge.cli.plot_text import print_plot
    from pvedge.edge.report.series import plot_of
    from pvedge.edge.store import Store

    site = current_site()
    if out:
        check_destination(out, site_files(site))
    with Store(site.database) as store:
        channels = _channels(site, store, patterns)
        start_s, end_s = _span_s(site, store, since, until)
        if len(channels) * (end_s - start_s) > _MOST_CHANNEL_DAYS * 86400:
            raise UsageError("That is too much for one plot. Name fewer channels, or fewer days.")
        found = plot_of(site, store, channels, start_s, end_s)
    if not found.lines:
        ends = " to ".join(output.local_time(s, site.zone) for s in (start_s, end_s))
        raise PvedgeError(f"Nothing is on record from {ends}. Try an earlier --from.")
    if absent := sorted(set(channels).difference(line.name for line in found.lines)):
        output.tell(f"No records in that time: {', '.join(absent)}.")
    if out:
        from pvedge.edge.report.series_chart import image

        with replacing(out) as draft:
            draft.write_bytes(image(found, out.suffix.lower()[1:]))
        output.tell(f"Wrote {out}.")
    if as_json:
        lines = [
            {"name": name, "unit": unit, "unix_time": time_s.tolist(), "values": values.tolist()}
            for name, unit, time_s, values, _ in found.lines
        ]
        episodes = {stretch.episode["id"]: stretch.episode for stretch in found.stretches}
        output.print_json({"lines": lines, "anomalies": list(episodes.values())})
    elif not out:
        print_plot(found)


def _channels(site: "Site", store: "Store", patterns: Sequence[str]) -> list[str]:
    stored, units = store.channels(), dict[str, str]()
    for pattern in patterns:
        own = site.systems[pattern].eras()[-1].power if pattern in site.systems else []
        units |= {c.name: c.unit for c in matching_channels(stored, own or [pattern], site)}
    if (count := len(set(units.values()))) > _MOST_UNITS:
        raise UsageError(
            f"Those channels have {count} units, and a plot has room for {_MOST_UNITS}. Name fewer."
        )
    return list(units)


def _span_s(
    site: "Site", store: "Store", since: When | None, until: When | None
) -> tuple[float, float]:
    """It reaches no further than the days that have records."""
    stamps = [stamp for tier in ("1min", "15min") for stamp in store.extent(tier) or ()]
    if not stamps:
        raise PvedgeError("Nothing is on record yet. Start the service, or import a file.")

    def midnight_s(stamp: float, days_on: int = 0) -> float:
        day = day_of(stamp, site.zone) + timedelta(days_on)
        return datetime.combine(day, time(), site.zone).timestamp()

    end_s = until.end(site.zone).timestamp() if until else max(stamps)
    start_s = since.start(site.zone).timestamp() if since else midnight_s(end_s)
    if start_s >= max(stamps) or end_s < min(stamps):
        ends = " to ".join(output.local_time(s, site.zone) for s in (min(stamps), max(stamps)))
        raise PvedgeError(f"The records run from {ends}. Give --from and --to within that.")
    return max(start_s, midnight_s(min(stamps))), min(end_s, midnight_s(max(stamps), 1))
