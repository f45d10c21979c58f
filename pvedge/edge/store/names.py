"""Where the names and units in the store have parted from those in the configuration."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from fnmatch import fnmatchcase
from shlex import quote
from typing import NamedTuple

from pvedge.edge.config.references import scrapped_channels
from pvedge.edge.config.site import DERIVED, Site
from pvedge.edge.config.systems import expand_system_ranges
from pvedge.edge.model.records import QUARTER_S, Channel, Flag, day_of
from pvedge.edge.store.amendments import Named
from pvedge.edge.store.rename import waiting_renames
from pvedge.edge.store.rows import listed
from pvedge.edge.store.store import Store

_HANDOVER_S = 2 * QUARTER_S  # an old name and its new one share the quarter of the reload
_FIRST_UNROLLED = f"(SELECT min(quarter) - {QUARTER_S} FROM open_quarters)"


class Parting(NamedTuple):
    message: str
    remedy: str
    channels: frozenset[str] = frozenset()  # configured ones, whose past lies under another name
    systems: frozenset[str] = frozenset()
    is_harmless: bool = False


def is_configured(site: Site, what: Named, name: str) -> bool:
    if what == "channel":
        return site.point(name) is not None
    return name in (site.devices if what == "device" else site.systems)


def stored_names(store: Store, what: Named) -> set[str]:
    if what == "system":
        logged = (e.subject for e in store.log.read() if e.subject and e.kind != "ack")
        return {*store.ratings.systems(), *store.energy.systems(), *logged}
    names = {channel.name for channel in store.channels()}
    return names if what == "channel" else {name.partition(".")[0] for name in names} - {DERIVED}


def renamed_systems(store: Store) -> set[str]:
    """The old names of those that were renamed before the file was edited."""
    return {renaming.old for _, renaming in waiting_renames(store) if "system" in renaming.what}


def parted_systems(site: Site, store: Store) -> set[str]:
    """Those whose history lies under other names, so that their stored results must stay."""
    return set().union(*(parting.systems for parting in partings_of_systems(site, store)))


def partings_of_systems(site: Site, store: Store) -> list[Parting]:
    """Those that keep a system from its past, each with all such systems."""
    names, found = _Names(site, store), []
    for each in (*awaited_edits(site, store), *names.of_devices(), *names.of_points()):
        own = (n for n, system in site.systems.items() if each.channels & set(system.channels()))
        if systems := each.systems.union(own):
            found.append(each._replace(systems=systems))
    return found


def partings(site: Site, store: Store) -> list[Parting]:
    names = _Names(site, store)
    return [
        *awaited_edits(site, store),
        *names.of_devices(),
        *names.of_points(),
        *names.of_systems(),
        *names.of_units(),
        *names.of_past_eras(),
    ]


def awaited_edits(site: Site, store: Store) -> Iterator[Parting]:
    for amendment, renaming in waiting_renames(store):
        old, new, what = renaming
        if any(is_configured(site, w, old) and not is_configured(site, w, new) for w in what):
            yield Parting(
                f'The history of "{old}" was renamed to "{new}", but the file still says "{old}".',
                f"Edit {site.path.name} and reload, or: pvedge amend undo {amendment.number}",
                frozenset(filter(renaming.channel, site.channel_names())),
                frozenset([old] if "system" in what else []),
            )


class _Names:
    def __init__(self, site: Site, store: Store) -> None:
        self._site, self._store = site, store
        self._stored = store.rows.channels()
        self._ids: dict[str, list[int]] = defaultdict(list)  # by channel, and by device
        for number, channel in self._stored.items():
            self._ids[channel.name].append(number)
            self._ids[channel.name.partition(".")[0]].append(number)
        self._used = {name for system in site.systems.values() for name in system.channels()}
        self._scrapped = scrapped_channels(site)
        self._renamed = {r.new: r.old for _, r in waiting_renames(store)}
        self._accounted_for = set(self._renamed)  # devices

    def of_devices(self) -> Iterator[Parting]:
        site = self._site
        retired = {name.partition(".")[0] for name in self._scrapped}
        gone = stored_names(self._store, "device") - {*site.devices, *retired}
        taken: set[str] = set()
        for old in sorted(name for name in gone if self._renamed.get(name) not in site.devices):
            if (last := self._last_stamp(self._ids[old])) is None:
                continue
            points = {self._stored[number].name.partition(".")[2] for number in self._ids[old]}
            heirs = [
                name
                for name, device in site.devices.items()
                if points & set(device.points) and self._came_after(name, old, last)
            ]
            channels = [f"{old}.{point}" for point in points]
            if new := _nearest(old, [name for name in heirs if name not in taken] or heirs):
                taken.add(new)
                self._accounted_for.add(old)
                own = frozenset(f"{heir}.{point}" for heir in heirs for point in points)
                yield _renamed("device", old, new, f"{old}.*")._replace(channels=own)
            elif systems := self._systems_by_pattern(channels):
                yield Parting(
                    f'The device "{old}" has left the file, so the patterns of '
                    f"{', '.join(sorted(systems))} no longer find its past records.",
                    "Name its channels in the system's first settings, and date the change.",
                    systems=systems,
                )
            else:
                message = f'The device "{old}" has left the file. Its records, {old}.*, stay.'
                yield Parting(message, "", is_harmless=True)

    def of_points(self) -> Iterator[Parting]:
        """After `of_devices`, which accounts for those that were renamed with their device."""
        site = self._site
        for old in self._store.channels():
            if site.point(old.name) or site.point(self._renamed.get(old.name, "")):
                continue
            if old.name in self._scrapped or old.name.partition(".")[0] in self._accounted_for:
                continue
            younger = [name for name in self._likely_names(old) if self._is_younger(name, old.name)]
            if younger and (last := self._last_stamp(self._ids[old.name])) is not None:
                heirs = [name for name in younger if self._came_after(name, old.name, last)]
                if new := _nearest(old.name, heirs):
                    parting = _renamed("channel", old.name, new, old.name)
                    yield parting._replace(channels=frozenset(heirs))

    def _likely_names(self, old: Channel) -> list[str]:
        """Of a driver's standard points most never have a record, so only those in use count."""
        site, (device, _, point) = self._site, old.name.partition(".")
        if device == DERIVED:
            own = [derived.channel.name for derived in site.derived]
        else:
            written = site.config.devices.get(device, {}).get("points") or ()
            own = [f"{device}.{name}" for name in written]
        is_gone = device != DERIVED and device not in site.devices
        moved = (
            name
            for name in sorted(self._used)
            if is_gone or name.startswith(f"{device}.") or name.endswith(f".{point}")
        )
        labels = (site.channel(name) for name in (*own, *moved) if site.point(name))
        return [new.name for new in labels if new.kind == old.kind and old.unit in (new.unit, "")]

    def of_systems(self) -> Iterator[Parting]:
        site, database = self._site, self._store.database
        gone = stored_names(self._store, "system") - set(site.systems)
        taken: set[str] = set()
        edge = "SELECT {}(revision) FROM rating_objects WHERE system = ?"
        for old in sorted(name for name in gone if self._renamed.get(name) not in site.systems):
            last = database.value(edge.format("max"), [old]) or 0
            firsts = {name: database.value(edge.format("min"), [name]) for name in site.systems}
            heirs = [name for name, first in firsts.items() if first is None or first > last]
            if new := _nearest(old, [name for name in heirs if name not in taken] or heirs):
                taken.add(new)
                yield _renamed("system", old, new, "Ratings, energy, exclusions or notes")
            else:
                message = f'The system "{old}" has left the file. Its results stay.'
                yield Parting(message, "", is_harmless=True)

    def of_units(self) -> Iterator[Parting]:
        for number, old in self._stored.items():
            new = self._site.channel(old.name)
            if not self._site.point(old.name) or old == new:
                continue
            if self._last_stamp([number]) is None:
                continue
            message = f"{old.name} is {_label(new)} now, but has records {_label(old)}."
            if old.kind != new.kind:
                yield Parting(f"{message} They stay as they are.", "", is_harmless=True)
                continue
            first = (self._store.extent("15min") or self._store.extent("1min") or (1, 1))[0]
            period = f"--from {day_of(first, self._site.zone)} --to today"
            yield Parting(
                message,
                f"Convert them, by 1 if only the label was wrong, or by 1000 from kW to W: "
                f"pvedge amend scale {quote(old.name)} FACTOR {period}",
            )

    def of_past_eras(self) -> Iterator[Parting]:
        for name in sorted(self._scrapped) if self._stored else ():
            if not self._ids[name]:
                yield Parting(
                    f"A system's earlier settings name {name}, which has no records.",
                    "Check its spelling against `pvedge records`.",
                )

    def _systems_by_pattern(self, channels: list[str]) -> frozenset[str]:
        def is_matched(value: object) -> bool:
            if isinstance(value, list | dict):
                return any(map(is_matched, value.values() if isinstance(value, dict) else value))
            return isinstance(value, str) and any(fnmatchcase(name, value) for name in channels)

        tables = expand_system_ranges(self._site.table.get("systems", {}), self._site.devices)
        return frozenset(name for name, table in tables.items() if is_matched(table))

    def _last_stamp(self, ids: Collection[int]) -> int | None:
        """By seeks, from the end. The first few channels of a device nearly always tell."""
        for some in (list(ids)[:3], list(ids)[3:]):
            for table in ("coarse", "fine") if some else ():
                floor = "0" if table == "coarse" else _FIRST_UNROLLED
                found: int | None = self._store.database.value(
                    f"""WITH RECURSIVE stamps(stamp) AS (SELECT max(time) FROM {table} UNION ALL
                    SELECT (SELECT max(time) FROM {table} WHERE time < stamp) FROM stamps
                    WHERE stamp > {floor}) SELECT stamp FROM stamps WHERE EXISTS
                    (SELECT 1 FROM {table} WHERE time = stamp AND channel IN {listed(some)})
                    LIMIT 1"""
                )
                if found is not None:
                    return found
        return None

    def _is_younger(self, new: str, old: str) -> bool:
        return not self._ids[new] or min(self._ids[new]) > min(self._ids[old])

    def _came_after(self, new: str, old: str, last: int) -> bool:
        """A logger gives its past again under a new name, so only other records tell."""
        beside = f"""SELECT 1 FROM coarse WHERE time > ?1 - 86400 AND time <= ?1
            AND channel IN {listed(self._ids[new])} AND NOT flags & {Flag.COLLECTED:d} LIMIT 1"""
        is_younger = self._is_younger(new, old)
        return is_younger and not self._store.database.value(beside, [last - _HANDOVER_S])


def _nearest(name: str, names: list[str]) -> str | None:
    if len(names) < 2:
        return next(iter(names), None)
    import difflib  # which the service seldom needs

    return max(names, key=lambda n: difflib.SequenceMatcher(None, name, n).ratio())


def _renamed(what: Named, old: str, new: str, history: str) -> Parting:
    subject = f"Records of {history}" if what != "system" else history
    return Parting(
        f'{subject} are stored, but the file has no {what} "{old}".',
        f'If it is "{new}" now: pvedge amend rename {quote(old)} {quote(new)}',
    )


def _label(channel: Channel) -> str:
    kind = "" if channel.kind == "gauge" else f" as a {channel.kind}"
    return (f"in {channel.unit}" if channel.unit else "without a unit") + kind
