"""The service's state and its latest results, in Prometheus's text format."""

import shutil
from collections.abc import Iterator
from datetime import date, datetime, time
from typing import Any, NamedTuple

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from pvedge.edge.config.site import Site
from pvedge.edge.model.alarms import SEVERITIES
from pvedge.edge.store import Store, outbox
from pvedge.edge.store.outbox_figures import LatestRating, latest_ratings, open_anomalies

RATING_LOOKBACK_DAYS = 31
_DEVICE_METRICS = (
    ("polls", "device_polls_total", "Polls of the device."),
    ("errors", "device_errors_total", "Polls that failed."),
    ("missed", "device_missed_polls_total", "Ticks at which an answering device was not asked."),
    ("is_answering", "device_up", "1 if the last poll was answered."),
    ("latency_s", "device_latency_seconds", "How long the last good poll took."),
    ("age_s", "device_sample_age_seconds", "Time since the last sample."),
)
_RATING_METRICS = (
    ("power_w", "rating_watts", "The latest rating that has a number."),
    ("ratio", "rating_ratio", "That rating over the nameplate."),
    ("uncertainty_w", "rating_uncertainty_watts", "Its total uncertainty, at two sigma."),
    ("is_valid", "rating_valid", "1 if it is valid, 0 if only indicative."),
    ("timestamp", "rating_day_timestamp_seconds", "The start of its day."),
)
_UPLINK_METRICS = (
    ("connected", "uplink_connected", "1 while the broker is connected."),
    ("has_error", "uplink_error", "1 while the broker cannot be reached, or refuses data."),
    ("capped", "uplink_capped", "1 while data waits for the next day's allowance."),
    ("bytes_today", "uplink_today_bytes", "Estimated traffic since the site's midnight."),
    ("quarters", "uplink_backlog_quarters", "Quarter hours of records that wait."),
    ("ratings", "uplink_backlog_ratings", "Ratings that wait."),
    ("anomalies", "uplink_backlog_anomalies", "Anomalies that wait."),
    ("records", "uplink_dropped_records_total", "1-minute records that were deleted unsent."),
)
_STORE_METRICS = (
    ("is_up", "store_up", "1 while the database can be written."),
    ("waiting_minutes", "store_waiting_minutes", "Minutes of records in the buffer."),
    ("lost_minutes", "store_lost_minutes_total", "Minutes lost because the buffer was full."),
    ("database_bytes", "database_bytes", "The part of the database file that is in use."),
    ("budget_bytes", "database_budget_bytes", "retention.budget_mb."),
    ("free_bytes", "disk_free_bytes", "Free space on the database's disk."),
    ("is_trusted", "clock_trusted", "1 if something vouches for the gateway's clock."),
)
_JOB_METRICS = (("failures", "job_failures", "Failures of the job in a row."),)
_ANOMALY_METRICS = (("count", "open_anomalies", "Anomalies that are open."),)
_Rows = dict[tuple[str, ...], dict[str, Any]]  # figures by their labels' values


class Stored(NamedTuple):
    """Read after each commit, so that a scrape never waits for the disk."""

    ratings: list[LatestRating]
    ratings_key: object
    severities: list[str]
    disk: dict[str, int]


def read_stored(store: Store, site: Site, last: Stored | None) -> Stored:
    key = outbox.end_of(store, outbox.RATINGS), list(site.systems)
    if last and last.ratings_key == key:
        ratings = last.ratings
    else:
        ratings = [
            rating
            for system in site.systems
            for rating in latest_ratings(store, system, RATING_LOOKBACK_DAYS)
        ]
    disk = {
        "database_bytes": store.database.used_bytes(),
        "free_bytes": shutil.disk_usage(store.path.parent).free,
    }
    return Stored(ratings, key, list(open_anomalies(store).values()), disk)


class Page(NamedTuple):
    site: Site
    state: dict[str, Any]
    uplink: dict[str, Any] | None
    stored: Stored | None

    def render(self) -> bytes:
        return generate_latest(self)

    def collect(self) -> Iterator[Metric]:
        site, state, stored = self.site, self.state, self.stored
        info = (("one", "info", "The site's name and pvedge's version."),)
        yield from _families(info, ["site", "version"], {(site.name, state["version"]): {"one": 1}})
        yield from _families(_DEVICE_METRICS, ["device"], self._devices())
        store = state["store"] | {
            "is_up": state["store"]["problem"] is None,
            "budget_bytes": site.config.retention.budget_mb * 1e6,
            "is_trusted": state["clock_voucher"] is not None,
        }
        yield from _families(_STORE_METRICS, [], {(): store | (stored.disk if stored else {})})
        jobs: _Rows = {
            (n,): {"failures": job.failures_in_a_row} for n, job in state["jobs"].items()
        }
        yield from _families(_JOB_METRICS, ["name"], jobs)
        if stored:
            labels = ["system", "method", "scope"]
            yield from _families(_RATING_METRICS, labels, self._ratings(stored))
            counts: _Rows = {(s,): {"count": stored.severities.count(s)} for s in SEVERITIES}
            yield from _families(_ANOMALY_METRICS, ["severity"], counts)
        if uplink := self.uplink:
            figures = uplink | (uplink["backlog"] or {}) | (uplink["dropped"] or {"records": 0})
            figures["has_error"] = uplink["error"] is not None
            yield from _families(_UPLINK_METRICS, [], {(): figures})
        yield from ProcessCollector(registry=None).collect()

    def _devices(self) -> _Rows:
        now = self.site.context.clock.now()
        rows: _Rows = {}
        for name, device in self.state["devices"].items():
            sampled_at = device.get("sampled_at")
            timing = {"age_s": max(now - sampled_at, 0)} if sampled_at else {"latency_s": None}
            rows[(name,)] = device | timing
        return rows

    def _ratings(self, stored: Stored) -> _Rows:
        rows: _Rows = {}
        for rating in stored.ratings:
            midnight = datetime.combine(date.fromisoformat(rating.day), time(), self.site.zone)
            extra = {"is_valid": rating.status == "valid", "timestamp": midnight.timestamp()}
            rows[rating[:3]] = rating._asdict() | extra
        return rows


def _families(
    metrics: tuple[tuple[str, str, str], ...], labels: list[str], rows: _Rows
) -> Iterator[Metric]:
    """A figure that is missing has no sample: it is never zero."""
    for key, name, meaning in metrics:
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"pvedge_{name}", meaning, labels=labels)
        for values, figures in rows.items():
            if figures.get(key) is not None:
                family.add_metric(values, float(figures[key]))
        yield family
