"""The stored site as a plant."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime

import msgspec

from pvedge.edge.analysis.physics.sun import place_of
from pvedge.edge.analysis.plant import Loaded, Plant, core_channels, side_channels, with_outages
from pvedge.edge.analysis.ratings.plants import with_site_reference
from pvedge.edge.config.site import Site
from pvedge.edge.model.expected import Expected
from pvedge.edge.model.records import QUARTER_S, day_of
from pvedge.edge.model.system import Reference, Settings, System
from pvedge.edge.sources import Source
from pvedge.edge.sources.ledger import Ledger
from pvedge.edge.sources.records import StoredChannels
from pvedge.edge.sources.simulations import simulations_in
from pvedge.edge.store.columns import recorded_days
from pvedge.edge.store.logs import NEW_NORMAL
from pvedge.edge.store.rows import EARLIEST
from pvedge.edge.store.store import Store

REFERENCE_KEY = "system/{}/reference"  # the condition that was chosen from the site's weather


def stored_source(
    site: Site,
    store: Store,
    now: float,
    names: Collection[str] | None = None,
    since: float = EARLIEST,
) -> Source:
    """With `names`, only those systems are loaded, and all that bears on them.

    With `since`, the days before then may be left out.
    """
    channels, extent = StoredChannels(site, store), store.extent("15min")
    systems = {name: _completed(site, store, name) for name in site.systems}
    groups = [g for g in _groups(systems) if names is None or not set(names).isdisjoint(g)]
    # The quarter hour in progress is not missing, but nor does a dead recorder stop the clock.
    until_s = max(now - now % QUARTER_S - QUARTER_S, extent[1] if extent else 0)
    recorded = set(recorded_days(store, site.zone, since))
    today = day_of(until_s, site.zone).toordinal()
    days = with_outages(recorded | {today})
    if today not in recorded and today - 1 not in days:
        days.remove(today)

    def load(first: int, last: int) -> Iterator[Loaded]:
        return (_loaded(channels, {n: systems[n] for n in group}, first, last) for group in groups)

    plant = Plant(
        systems=systems,
        days=sorted(days),
        load=load,
        channels=channels.ids.keys(),
        zone=site.zone,
        place=place_of(site.latitude, site.longitude),
        until_s=until_s,
        is_stored=True,
        exclusions=_exclusions(site, store),
        resets=_resets(site, store),
    )
    newest = date.fromordinal(max(recorded)) if recorded else None
    plant = replace(plant, recall=Ledger(site, store, plant).recall)
    return Source(plant, simulations_in(site.context.directory), newest)


def _loaded(
    channels: StoredChannels, systems: Mapping[str, System], first: int, last: int
) -> Loaded:
    eras = [era for system in systems.values() for era in system.eras()]
    core = list({name: None for era in eras for name in core_channels(era)})
    side = {name: None for era in eras for name in side_channels(era) if name not in core}
    signals = {name: f"{name.partition('.')[0]}.curtailed" for era in eras for name in era.power}
    signals = {name: signal for name, signal in signals.items() if signal in channels.ids}
    data = channels.aligned(core, list(side | dict.fromkeys(signals.values())), first, last)
    for name, signal in signals.items():
        if ((shares := data.channels[signal].mean) > 0).any():  # or else spare the memory
            data.channels[name] = replace(data.channels[name], curtailed=shares)
    for signal in set(signals.values()).difference(side, core):
        del data.channels[signal]
    return Loaded(list(systems), data, channels.on_axis)


def _groups(systems: Mapping[str, System]) -> list[list[str]]:
    """Systems that share a channel or a parent are judged together."""
    groups: list[tuple[set[str], list[str]]] = []
    for name, system in systems.items():
        ties, members = {*system.channels(), f"/{name}", f"/{system.part_of or name}"}, [name]
        for group in [group for group in groups if group[0] & ties]:
            groups.remove(group)
            ties, members = ties | group[0], group[1] + members
        groups.append((ties, members))
    return [[name for name in systems if name in members] for _, members in groups]


def _completed(site: Site, store: Store, name: str) -> System:
    """With each device's `ac_energy` as its counter, and with the condition that was kept."""

    def with_counters(settings: Settings) -> Expected:
        return msgspec.structs.replace(settings.expected, counters=site.counters_of(settings))

    def kept() -> Reference | None:
        saved = store.state.get(REFERENCE_KEY.format(name))
        return Reference(**saved) if saved else None

    return with_site_reference(site.systems[name].changing_expected(with_counters), kept)


def _exclusions(site: Site, store: Store) -> dict[str, Sequence[tuple[float, float]]]:
    entries = store.log.exclusions()
    return {
        name: [
            (entry.start, entry.end)
            for entry in entries
            if entry.subject in (None, name) and entry.start is not None and entry.end is not None
        ]
        for name in site.systems
    }


def _resets(site: Site, store: Store) -> dict[str, list[date]]:
    """For each system, the days from which a technician has had it judged afresh."""
    days = defaultdict(list)
    for entry in store.log.read():
        if entry.kind == NEW_NORMAL and entry.subject and entry.undone is None:
            days[entry.subject].append(datetime.fromtimestamp(entry.time, site.zone).date())
    return dict(days)
