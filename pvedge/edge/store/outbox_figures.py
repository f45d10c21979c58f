"""The few stored results that a fleet watches, read without decoding whole objects."""

from typing import NamedTuple

from pvedge.edge.store.store import Store


class LatestRating(NamedTuple):
    system: str
    method: str
    scope: str
    day: str
    status: str
    power_w: float
    ratio: float | None
    uncertainty_w: float | None


def latest_ratings(store: Store, system: str, within_days: int) -> list[LatestRating]:
    """For each method and scope, the last with a number, up to so long before the last of all."""
    figures = ", ".join(f"json_extract(body, '$.{key}')" for key in LatestRating._fields[4:])
    query = f"""SELECT system, method, scope, max(day), {figures} FROM rating_objects
        WHERE system = ?1 AND day > date(?2, ?3) AND json_extract(body, '$.power_w') IS NOT NULL
        GROUP BY method, scope"""
    parameters = (system, store.ratings.last_day(system), f"-{within_days} days")
    return [LatestRating(*row) for row in store.database.rows(query, parameters)]


def open_anomalies(store: Store) -> dict[str, str]:
    """The severity of each, by id."""
    query = """SELECT id, json_extract(body, '$.severity') FROM anomaly_objects
        WHERE json_extract(body, '$.open') = 1"""
    return dict(sorted(store.database.rows(query)))
