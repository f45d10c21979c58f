"""The process in which the service runs one job. Its site arrives on stdin."""

import contextlib
import ctypes
import os
import pickle
import signal
import sys
from pathlib import Path
from typing import Any

from pvedge.common.errors import PvedgeError
from pvedge.edge.config.site import Site, site_from
from pvedge.edge.jobs.telling import ALARM_JOBS, deliver_all
from pvedge.edge.store import Store

_PR_SET_PDEATHSIG = 1


def run_job(site: Site, job: str, service: dict[str, Any] | None = None) -> None:
    """Alarms go out even if the job fails."""
    if job == "exports":
        from pvedge.edge.exports.send import send_in_turns

        send_in_turns(site)
        return

    if job in ALARM_JOBS:
        ALARM_JOBS[job](site, service or {})
        return
    with Store(site.database, "write") as store:
        now = site.context.clock.now()
        try:
            if job == "nightly":
                from pvedge.edge.jobs.monthly import write_last_month
                from pvedge.edge.jobs.nightly import catch_up

                catch_up(site, store, now, service)
                write_last_month(site, store, now)
            else:
                from pvedge.edge.jobs.anomalies import check_quickly

                check_quickly(site, store, now, service)
        except BaseException:
            with contextlib.suppress(PvedgeError):
                deliver_all(site, store)
            raise
        deliver_all(site, store)


def _stand_back(job: str) -> None:
    """Yield the processor to sampling, be the first to go when memory is short, and die with it."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with contextlib.suppress(OSError, AttributeError):
        os.nice(5 if job in ALARM_JOBS else 10 if job == "checks" else 19)  # the urgent go first
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        Path("/proc/self/oom_score_adj").write_text("0" if job in ALARM_JOBS else "1000")


if __name__ == "__main__":
    _stand_back(sys.argv[1])
    try:
        path, table, service = pickle.load(sys.stdin.buffer)
        run_job(site_from(path, table), sys.argv[1], service)
    except PvedgeError as error:
        sys.exit(" ".join(str(error).split()))
