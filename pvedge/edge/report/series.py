"""What a plot shows: channels against time, the power that was expected, and the episodes."""

from array import array
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, tzinfo
from typing import NamedTuple

import msgspec
import numpy as np

from pvedge.edge.analysis.energy.days import expected_power_w
from pvedge.edge.analysis.measurements import DAY_S, Floats
from pvedge.edge.analysis.pieces import judge_days
from pvedge.edge.analysis.plant import Memory
from pvedge.edge.analysis.rows import Rows, rows_of
from pvedge.edge.config.site import Site
from pvedge.edge.model.records import DOUBTFUL, QUARTER_S, day_of
from pvedge.edge.report.totals import Json
from pvedge.edge.sources.stored import stored_source
from pvedge.edge.store import Store, Tier

_LONGEST_IN_MINUTES_S = 2 * DAY_S + 3600
_MOST_EXPECTED = 3  # with more systems in one plot, each has its neighbours to go by
_DAYS_AT_ONCE = 92


class Line(NamedTuple):
    """`time_s` are the middles of records. A NaN value stands in each gap."""

    name: str
    unit: str
    time_s: Floats
    values: Floats
    is_expected: bool = False


class Stretch(NamedTuple):
    episode: Json
    start_s: float
    end_s: float


class Plot(NamedTuple):
    start_s: float
    end_s: float
    zone: tzinfo
    lines: list[Line]
    stretches: list[Stretch]

    def panels(self) -> dict[str, list[Line]]:
        """The lines by unit, since each unit needs its own axis."""
        units = dict.fromkeys(line.unit for line in self.lines)
        return {unit: [line for line in self.lines if line.unit == unit] for unit in units}


def plot_of(
    site: Site, store: Store, channels: Sequence[str], start_s: float, end_s: float
) -> Plot:
    """Channels that have no sound record in that time are left out."""
    lines = _recorded(store, channels, start_s, end_s)
    last = day_of(end_s, site.zone)
    powers = {name: system.on(last).power for name, system in site.systems.items()}
    drawn = {line.name for line in lines}
    own = [name for name, power in powers.items() if len(power) == 1 and power[0] in drawn]
    if len(own) <= _MOST_EXPECTED:
        lines += [line for name in own for line in _power(site, store, name, start_s, end_s)[1:]]
    systems = {name for name, power in powers.items() if drawn.issuperset(power)}
    episodes = (
        episode
        for episode in store.anomalies.read()
        if set(channels).intersection(episode.get("channels", ()))
        or (systems.intersection(episode.get("systems", ())) and episode["lost_energy_wh"])
    )
    return Plot(start_s, end_s, site.zone, lines, stretches(list(episodes), start_s, end_s))


def systems_plot(
    site: Site, store: Store, names: Sequence[str], span_s: tuple[float, float],
    episodes: Sequence[Json],
) -> Plot:  # fmt: skip
    """Each system's whole power, however many channels that takes."""
    shown = 2 if len(names) <= _MOST_EXPECTED else 1
    lines = [line for name in names for line in _power(site, store, name, *span_s)[:shown]]
    return Plot(*span_s, site.zone, lines, stretches(episodes, *span_s))


def power_lines(name: str, rows: Rows, expected_w: Floats) -> list[Line]:
    """The measured and the expected, of those that have any value."""
    lengths_s = rows.hours * 3600
    both = (
        _line(name, "W", rows.end_s, lengths_s, rows.known_w),
        _line(f"{name}, expected", "W", rows.end_s, lengths_s, expected_w),
    )
    return [
        line._replace(is_expected=bool(n))
        for n, line in enumerate(both)
        if not n or np.isfinite(line.values).any()
    ]


def stretches(episodes: Sequence[Json], start_s: float, end_s: float) -> list[Stretch]:
    """Each time that an episode held, cut to the plot. Clipping shows by itself."""

    def seconds(text: str) -> float:
        moment = datetime.fromisoformat(text)
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()

    found = []
    for episode in (e for e in episodes if not e.get("withdrawn") and e["kind"] != "clipping"):
        for first, last in episode.get("periods") or [(episode["start"], episode["end"])]:
            first_s, last_s = max(seconds(first) - QUARTER_S, start_s), min(seconds(last), end_s)
            found += [Stretch(episode, first_s, last_s)] * (first_s < last_s)
    return sorted(found, key=lambda stretch: stretch.start_s)


def _recorded(store: Store, channels: Sequence[str], start_s: float, end_s: float) -> list[Line]:
    """Of a short time, the minutes; for a channel whose minutes do not cover it, quarter hours."""

    def read(tier: Tier) -> dict[tuple[str, str], Floats]:
        found: dict[tuple[str, str], array[float]] = {}
        for record in store.read(tier, start_s, end_s, channels):
            value = record.last if record.mean is None else record.mean
            if value is not None and not record.flags & DOUBTFUL:
                own = found.setdefault(record.channel[:2], array("d"))
                own.extend((record.time, record.interval_s, value))
        return {key: np.reshape(own, (-1, 3)).T for key, own in found.items()}

    tables = read("15min")
    if end_s - start_s <= _LONGEST_IN_MINUTES_S:
        for key, fine in read("1min").items():
            if key not in tables or fine[1].sum() > 0.9 * tables[key][1].sum():
                tables[key] = fine
    order = sorted(tables, key=lambda key: channels.index(key[0]))
    return [_line(*key, *tables[key]) for key in order]


def _line(name: str, unit: str, end_s: Floats, length_s: Floats, values: Floats) -> Line:
    gaps = np.flatnonzero(np.diff(end_s) > 1.5 * length_s[1:]) + 1
    middle_s = end_s - length_s / 2
    time_s = np.insert(middle_s, gaps, end_s[gaps - 1])
    return Line(name, unit, time_s, np.insert(values, gaps, np.nan))


def _power(site: Site, store: Store, name: str, start_s: float, end_s: float) -> list[Line]:
    if not (parts := list(_quickly_judged(site, store, name, start_s, end_s))):
        return []
    rows = Rows.joined([rows for rows, _ in parts])
    is_within = (rows.end_s > start_s) & (rows.middle_s < end_s)
    return power_lines(name, rows[is_within], np.concatenate([w for _, w in parts])[is_within])


def _quickly_judged(
    site: Site, store: Store, name: str, start_s: float, end_s: float
) -> Iterator[tuple[Rows, Floats]]:
    """Alone, and by the quick checks only: to judge a whole plant would take many seconds."""
    alone = {name: msgspec.structs.replace(site.systems[name], part_of=None)}
    source = stored_source(replace(site, systems=alone), store, site.context.clock.now())
    ends: list[date] = [datetime.fromtimestamp(s, site.zone).date() for s in (start_s, end_s - 1)]
    days = source.plant.days_between(*ends)
    for first in range(0, len(days), _DAYS_AT_ONCE):
        own = days[first : first + _DAYS_AT_ONCE]
        judgements, _ = judge_days(source.plant, own[0], own[-1], Memory(), is_acute=True)
        rows = rows_of(judgements[name], name)
        yield rows, expected_power_w(rows, source.plant, name, source.simulations)[0]
