"""The process in which the service runs one job. Its site arrives on stdin."""

import contextlib
import ctypes
import os
import pickle
import signal
import sys
from pathlib import Path

from pvedge.common.errors import PvedgeError
from pvedge.edge.config.site import Site, site_from
from pvedge.edge.store import Store

_PR_SET_PDEATHSIG = 1


def run_job(site: Site, job: str) -> None:
    from pvedge.edge.jobs.nightly import rate_due_days

    with Store(site.database, "write") as store:
        if job == "nightly":
            rate_due_days(site, store, site.context.clock.now())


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
        run_job(site_from(*pickle.load(sys.stdin.buffer)), sys.argv[1])
    except PvedgeError as error:
        sys.exit(" ".join(str(error).split()))
