"""The process in which the service runs one job. Its site arrives on stdin."""

import contextlib
import ctypes
import os
import pickle
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pvedge.common.errors import PvedgeError
from pvedge.edge.config.site import Site, site_from
from pvedge.edge.store import Store

_PR_SET_PDEATHSIG = 1


def run_job(site: Site, job: str, service: dict[str, Any] | None = None) -> None:
    """A step that fails does not hold back the later ones; its error is raised after them."""
    from pvedge.edge.jobs.anomalies import detect
    from pvedge.edge.jobs.notify import deliver

    def find_anomalies(site: Site, store: Store, now: float) -> None:
        detect(site, store, now, nightly=job == "nightly", service=service)

    def tell(site: Site, store: Store, now: float) -> None:
        deliver(site.config.alarms, site.name, store)

    steps: list[Callable[[Site, Store, float], object]] = [find_anomalies, tell]
    if job == "nightly":  # after the anomalies, so that a bad sensor is kept out of the figures
        from pvedge.edge.jobs.energy import store_due_days
        from pvedge.edge.jobs.nightly import rate_due_days

        steps += [rate_due_days, store_due_days]
    errors = []
    with Store(site.database, "write") as store:
        now = site.context.clock.now()
        for step in steps:
            try:
                step(site, store, now)
            except Exception as error:
                errors.append(error)
    if errors:
        raise errors[0]


def _stand_back() -> None:
    """Yield the processor to sampling, be the first to go when memory is short, and die with it."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with contextlib.suppress(OSError, AttributeError):
        os.nice(19)
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        Path("/proc/self/oom_score_adj").write_text("1000")


if __name__ == "__main__":
    _stand_back()
    try:
        path, table, service = pickle.load(sys.stdin.buffer)
        run_job(site_from(path, table), sys.argv[1], service)
    except PvedgeError as error:
        sys.exit(" ".join(str(error).split()))
