"""The site's SQLite database, and the only SQL."""

from pvedge.edge.store.database import StoreCorruptError, StoreError, StoreUnavailableError
from pvedge.edge.store.rows import Tier
from pvedge.edge.store.store import Store

__all__ = ["Store", "StoreCorruptError", "StoreError", "StoreUnavailableError", "Tier"]
