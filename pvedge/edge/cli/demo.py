"""`pvedge demo`."""

import contextlib
import shlex
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pvedge.common.errors import PvedgeError
from pvedge.edge.cli import output
from pvedge.edge.cli.simulate import days_option, directory_option, simulated_config, site_option

if TYPE_CHECKING:
    from pvedge.edge.config.site import Site
    from pvedge.simulators.site import Simulated

LIVE_S = 4.0
SHOWN_DAYS = 7
_NEXT_STEPS = {
    "status": "the site on one screen",
    "anomalies": "what is wrong, and what to do",
    "rate --explain": "how a rating is made",
    "web --port 8080": "then open http://localhost:8080/",
    "simulate": "serve the devices again, for read and run",
}


@click.command()
@directory_option
@site_option("commercial")
@days_option
def demo(directory: Path | None, kind: str | None, days: int) -> None:
    """Build a simulated site with history, ratings and a report.

    It collects a simulated logger's history over PakBus, polls every device live, and runs the
    nightly job. The commercial site's other devices keep no records, so their past is written
    straight to the store. The site stays behind for the other commands.

    \b
    Example:
      pvedge demo --dir demo
    """
    import asyncio
    import logging

    from pvedge.common.clock import Clock
    from pvedge.edge.report.gather import write_site_report
    from pvedge.edge.store import Store
    from pvedge.simulators.site import simulation

    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    logging.getLogger("pvedge").setLevel(logging.ERROR)
    path = simulated_config(directory)
    plant = simulation(path, kind, "commercial", Clock().now())
    site = asyncio.run(_record(path, plant, days))
    report = path.with_name("report.html")
    with Store(site.database) as store:
        output.tell("Writing the report.")
        write_site_report(site, store, report)
    _show_results(site, plant)
    output.say()
    output.say(f"Open {report} in a browser, or try:", bold=True)
    # `make demo` runs a pvedge that is not on the PATH.
    program = "pvedge" if shutil.which("pvedge") else shlex.quote(sys.argv[0])
    click.echo(f"  export PVEDGE_CONFIG={shlex.quote(str(path))}")
    for command, purpose in _NEXT_STEPS.items():
        click.echo(f"  {program} {command:15} # {purpose}")


async def _record(path: Path, plant: "Simulated", days: int) -> "Site":
    from pvedge.common.clock import Clock
    from pvedge.edge.acquire.catch_up import catch_up, directly, history_devices
    from pvedge.edge.config.site import load_site
    from pvedge.edge.service.lock import sole_recorder
    from pvedge.edge.service.service import Service
    from pvedge.edge.store import Store
    from pvedge.simulators.site import serve_site, write_config

    async with serve_site(plant, Clock(), days) as urls:
        with (
            sole_recorder(path.with_name("pvedge.db"))
            if path.exists()
            else contextlib.nullcontext()
        ):
            write_config(path, plant, urls, Clock().now())
        site = load_site(path)
        site.context.clock.confirm("the demo")
        _simulate_past(site, plant, days)
        for logger in history_devices(site):
            with (
                Store(site.database, "write") as store,
                output.progress(f"Collecting {days} days from the logger") as advance,
            ):
                await catch_up(
                    site, logger, directly(store), lambda c: advance(c.rows, c.rows + c.remaining)
                )
        output.tell(f"Polling {len(site.devices)} devices live, while the nightly job runs.")
        service = Service(site)
        await service.run(LIVE_S)
    errors = [health.error for health in service.sampler.health.values()]
    errors += [job.error for job in service.schedule.jobs.values()]
    if error := next(filter(None, errors), None):
        raise PvedgeError(f"The demo failed. {error}")
    return site


def _simulate_past(site: "Site", plant: "Simulated", days: int) -> None:
    from pvedge.edge.acquire.catch_up import history_devices
    from pvedge.edge.model.records import QUARTER_S
    from pvedge.edge.store import Store
    from pvedge.edge.tools.simulated_history import store_history
    from pvedge.simulators.commercial import CommercialSite

    if not isinstance(plant, CommercialSite):
        return
    last = int(site.context.clock.now()) // QUARTER_S * QUARTER_S
    ends = range(last - days * 86400 + QUARTER_S, last + 1, QUARTER_S)
    loggers = {logger.name for logger in history_devices(site)}
    devices = [name for name in plant.points if name in site.devices and name not in loggers]
    with (
        Store(site.database, "write") as store,
        output.progress(f"Simulating {days} days") as advance,
    ):
        store_history(site, store, plant, ends, devices, advance)


def _show_results(site: "Site", plant: "Simulated") -> None:
    from datetime import datetime, timedelta

    from pvedge.edge.cli.ratings import print_ratings
    from pvedge.edge.store import Store

    today = datetime.fromtimestamp(site.context.clock.now(), site.zone).date()
    first_day = today - timedelta(days=SHOWN_DAYS)
    with Store(site.database) as store:
        ratings, episodes = store.ratings.read(first_day=first_day), store.anomalies.read()
    output.say()
    for name, system in list(site.systems.items())[:1]:
        print_ratings([rating for rating in ratings if rating["system"] == name])
        at = system.condition
        truth_kw = plant.true_rating_w(at.poa, at.t_amb, at.wind) / 1000
        output.say(
            f"Without its faults, the simulated plant's true PVUSA rating is {truth_kw:.3f} kW."
        )
    serious = [episode for episode in episodes if episode["severity"] != "info"]
    output.say("\nThe faults that were put in, as pvedge found them:" * bool(serious), bold=True)
    for episode in sorted(serious, key=lambda episode: episode["start"]):
        what = f"{episode['kind']} on {episode['subject']}: {episode['message']}"
        output.say(f"{episode['start'][:10]}  {what}", indent=" " * 12)
