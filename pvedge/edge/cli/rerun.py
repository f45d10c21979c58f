"""After a command has changed the data, do at once what the nightly job would do."""

from typing import TYPE_CHECKING

from pvedge.common.errors import PvedgeError
from pvedge.edge.cli import output

if TYPE_CHECKING:
    from pvedge.edge.config.site import Site


def rate_again(site: "Site") -> None:
    from pvedge.edge.jobs.nightly import catch_up
    from pvedge.edge.service.control import ask
    from pvedge.edge.store import Store

    if not site.systems:
        return
    now = site.context.clock.now()
    try:
        service = ask(site.database, "status", 10)
    except PvedgeError:
        service = None
    days = 0
    with Store(site.database, "write") as store, output.progress("Rating") as advance:
        try:
            days = catch_up(site, store, now, service, advance)
        except PvedgeError as error:
            output.warn(str(error))
    if days:
        summed = ", summed over the systems" * (len(site.systems) > 1)
        output.tell(f"Days rated{summed}: {days:,}. See `pvedge ratings`.")
