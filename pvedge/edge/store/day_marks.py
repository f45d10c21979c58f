"""For each local day, a mark that differs once its records or results have changed."""

from collections import defaultdict
from datetime import date, datetime, time, timedelta, tzinfo

from pvedge.edge.model.records import day_of
from pvedge.edge.store.rows import EARLIEST
from pvedge.edge.store.store import Store

Marks = dict[str, str]  # by the day's ISO text


def bounds_s(day: date, zone: tzinfo) -> tuple[float, float]:
    """A day's records are stamped in (start, end]."""
    start, end = (datetime.combine(day + timedelta(n), time(), zone).timestamp() for n in (0, 1))
    return start, end


def of_records(store: Store, zone: tzinfo) -> Marks:
    marks, after = {}, float(EARLIEST)
    following = "SELECT min(quarter) FROM changes WHERE quarter > ?"
    latest = "SELECT max(revision) FROM changes WHERE quarter > ? AND quarter <= ?"
    while (quarter := store.database.value(following, [after])) is not None:
        day = day_of(quarter, zone)
        end = max(bounds_s(day, zone)[1], quarter)
        marks[str(day)] = str(store.database.value(latest, (after, end)))
        after = end
    return marks


def of_ratings(store: Store) -> Marks:
    return _of_daily_objects(store, "rating_objects")


def of_energy(store: Store) -> Marks:
    return _of_daily_objects(store, "energy_objects")


def of_anomalies(store: Store, today: date) -> Marks:
    """By the day on which they began. An open one grows all day, and counts as changed daily."""
    query = """SELECT substr(json_extract(body, '$.start'), 1, 10), id,
        CASE WHEN json_extract(body, '$.open')
        THEN ? || json_extract(body, '$.kind', '$.severity', '$.acknowledged') ELSE revision END
        FROM anomaly_objects ORDER BY id"""
    marks: Marks = defaultdict(str)
    for day, name, mark in store.database.rows(query, [str(today)]):
        marks[day] += f"{name} {mark} "
    return dict(marks)


def _of_daily_objects(store: Store, table: str) -> Marks:
    # The count tells of a deletion, which leaves no revision.
    query = f"SELECT day, max(revision) || ' ' || count(*) FROM {table} GROUP BY day"
    return dict(store.database.rows(query))
