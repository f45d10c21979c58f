"""The retained message that tells a fleet how the gateway is."""

from collections.abc import Callable
from datetime import datetime
from typing import Any

import msgspec

from pvedge import __version__
from pvedge.edge.config.site import Site

MAX_LISTED_ANOMALIES = 200
Json = dict[str, Any]
Snapshot = Callable[[], Json]  # the service's state at this moment


def offline_status(reason: str) -> bytes:
    return msgspec.json.encode({"online": False, "reason": reason})


def online_status(site: Site, state: Json, waiting: Json, open_anomalies: list[str]) -> Json:
    def iso(time: float | None) -> str | None:
        return None if time is None else datetime.fromtimestamp(int(time), site.zone).isoformat()

    def with_times(figures: Json | None, *keys: str) -> Json | None:
        return figures and figures | {key: iso(figures[key]) for key in keys}

    polled = [d["is_answering"] for d in state["devices"].values() if "is_answering" in d]
    return {
        "online": True,
        "time": iso(site.context.clock.now()),
        "version": __version__,
        "devices": len(polled),
        "devices_answering": sum(polled),
        "clock_trusted": state["clock_voucher"] is not None,
        "store_problem": state["store"]["problem"],
        "backlog": with_times(waiting["backlog"], "oldest"),
        "dropped": with_times(waiting["dropped"], "start", "end"),
        "open_anomalies": open_anomalies if len(open_anomalies) <= MAX_LISTED_ANOMALIES else None,
    }
