"""The store's chores, in steps small enough to fit between two commits."""

import logging

from pvedge.edge.config.site import Site
from pvedge.edge.model.records import QUARTER_S, interval_end
from pvedge.edge.store import Store, outbox, retention
from pvedge.edge.uplink.route import Route

log = logging.getLogger(__name__)

DAY_S = 86400
KEPT_WHATEVER_THE_BUDGET_S = 2 * DAY_S
DROPPED = (
    "The database is over retention.budget_mb, so 1-minute records were deleted before the uplink "
    "had sent them. Their 15-minute records are kept. Mend the uplink, or raise the budget."
)


def upkeep_step(store: Store, site: Site, now: float, *, is_trusted: bool) -> bool:
    """Do one chore. False if there was none."""
    if store.clock_spans.restamp_step(interval_end(now, QUARTER_S)):
        return True
    return is_trusted and _prune_step(store, site, now)


def _prune_step(store: Store, site: Site, now: float) -> bool:
    """Over the budget, minutes that the uplink has sent go first, however young."""
    limits, open_quarter = site.config.retention, interval_end(now, QUARTER_S)
    is_over_budget = store.database.used_bytes() > limits.budget_mb * 1e6
    due = now - limits.minute_days * DAY_S
    last_allowed = now - KEPT_WHATEVER_THE_BUDGET_S if is_over_budget else due
    oldest = retention.oldest_prunable(store.rows)
    if oldest is None or oldest > last_allowed:
        return False
    quarter = _oldest_sent(store, site, oldest)
    if quarter is not None and quarter <= last_allowed:
        if quarter > due:
            log.warning(
                "The database is over retention.budget_mb, so 1-minute records go before their "
                "time."
            )
        retention.prune_quarter(store.rows, quarter, open_quarter)
        return True
    if is_over_budget:
        with store.transaction():
            deleted = retention.prune_quarter(store.rows, oldest, open_quarter)
            outbox.note_dropped(store, oldest, deleted, now, DROPPED)
        log.error(DROPPED)
    return is_over_budget


def _oldest_sent(store: Store, site: Site, oldest: int) -> int | None:
    """The first prunable quarter whose minutes the uplink does not owe."""
    route = Route.of(site)
    unsent = route.unsent_minutes(store) if route else None
    quarter: int | None = oldest
    while unsent and quarter is not None and unsent.holds(store, quarter):
        sent = unsent.next_sent(store, quarter)
        quarter = None if sent is None else retention.oldest_prunable(store.rows, sent - QUARTER_S)
    return quarter
