"""After a command has changed the data, do at once what the nightly job would do."""

from typing import TYPE_CHECKING

from pvedge.common.errors import PvedgeError
from pvedge.edge.cli import output

if TYPE_CHECKING:
    from pvedge.edge.config.site import Site


def rate_again(site: "Site") -> None:
    from pvedge.edge.jobs.anomalies import detect
    from pvedge.edge.jobs.energy import store_due_days
    from pvedge.edge.jobs.nightly import rate_due_days
    from pvedge.edge.service.control import ask
    from pvedge.edge.store import Store

    if not site.systems:
        return
    now = site.context.clock.now()
    try:
        service = ask(site.database, "status", 10)
    except PvedgeError:
        service = None
    with Store(site.database, "write") as store:
        detect(site, store, now, nightly=True, service=service)
        with output.progress("Rating") as advance:
            days = rate_due_days(site, store, now, advance)
        try:
            store_due_days(site, store, now)
        except PvedgeError as error:
            output.warn(str(error))
    if days:
        output.tell(f"Days rated: {days:,}. See `pvedge ratings`.")
