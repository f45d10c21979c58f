"""The store's chores, in steps small enough to fit between two commits."""

import logging

from pvedge.edge.config.tables import Retention
from pvedge.edge.model.records import QUARTER_S, interval_end
from pvedge.edge.store import Store, retention

log = logging.getLogger(__name__)

DAY_S = 86400
KEPT_WHATEVER_THE_BUDGET_S = 2 * DAY_S


def upkeep_step(store: Store, limits: Retention, now: float, *, is_trusted: bool) -> bool:
    """Do one chore. False if there was none."""
    open_quarter = interval_end(now, QUARTER_S)
    if store.clock_spans.restamp_step(open_quarter):
        return True
    oldest = retention.oldest_prunable(store.rows) if is_trusted else None
    if oldest is None or oldest > now - KEPT_WHATEVER_THE_BUDGET_S:
        return False
    if oldest > now - limits.minute_days * DAY_S:
        if store.database.used_bytes() <= limits.budget_mb * 1e6:
            return False
        log.warning(
            "The database is over retention.budget_mb, so 1-minute records go before their time."
        )
    retention.prune_quarter(store.rows, oldest, open_quarter)
    return True
