"""`pvedge note`, `ack` and `exclude`."""

from typing import TYPE_CHECKING, Any

import click

from pvedge.common.errors import UsageError, suggest
from pvedge.edge.cli import output
from pvedge.edge.cli.options import When, current_site, json_option, period_options
from pvedge.edge.cli.rating_options import chosen_systems
from pvedge.edge.cli.rerun import rate_again

if TYPE_CHECKING:
    from pvedge.edge.config.site import Site
    from pvedge.edge.store.logs import LogEntry

LONGEST_TEXT = 4000
_system_option = click.option("--system", metavar="NAME", help="Default: the whole site.")


@click.command()
@click.argument("words", metavar="[TEXT]", nargs=-1)
@_system_option
@json_option
def note(words: tuple[str, ...], system: str | None, as_json: bool) -> None:
    """Write in the site log, or show it.

    With no text, it shows the log and the service's own events.

    \b
    Examples:
      pvedge note "Washed the east array"
      pvedge note
    """
    from pvedge.edge.store import Store
    from pvedge.edge.store.logs import LogEntry

    site = current_site()
    _check_system(site, system)
    if not words:
        with Store(site.database) as store:
            entries = [e for e in store.log.read() if system is None or e.subject in (None, system)]
            # What the service itself has logged has no number, as it cannot be undone.
            entries += [
                LogEntry(0, e.time, e.kind, e.subject, e.start, e.end, e.message, None)
                for e in store.events.read()
                if system is None
            ]
        entries.sort(key=lambda entry: entry.time)
        _show(site, entries, as_json, "The site log is empty.")
        return
    text = checked_text(" ".join(words), "The note")
    with Store(site.database, "write") as store:
        number = store.log.add(site.context.clock.now(), "note", text, system)
        _show(site, [e for e in store.log.read() if e.id == number], as_json)


@click.command()
@click.argument("ids", metavar="[ID]...", nargs=-1)
@click.option("--all", "everything", is_flag=True, help="Every open episode.")
@click.option("--note", "text", default="", metavar="TEXT", help="What you found or did.")
@click.option(
    "--new-normal",
    is_flag=True,
    help="The change is to stay: close it, and judge its system afresh from today.",
)
@json_option
def ack(ids: tuple[str, ...], everything: bool, text: str, new_normal: bool, as_json: bool) -> None:
    """Mark anomalies as seen. They still close by themselves.

    The first letters of an ID from `pvedge anomalies` are enough.

    \b
    Examples:
      pvedge ack 3fa9 --note "New fuse ordered"
      pvedge ack --all
    """
    from pvedge.edge.jobs.site_log import acknowledge
    from pvedge.edge.service.store_alarm import displacements
    from pvedge.edge.store import Store

    if everything == bool(ids) or (everything and new_normal):
        raise click.UsageError("Give an ID from `pvedge anomalies`, or --all without --new-normal.")
    site, text = current_site(), text and checked_text(text, "The note")
    with Store(site.database, "write") as store:
        known = [episode for episode in store.anomalies.read() if not episode.get("withdrawn")]
        of_the_store = displacements(site, store)
        known += of_the_store
        chosen = [e for e in known if e["open"]] if everything else [_find(i, known) for i in ids]
        for episode in chosen:
            if new_normal and not (episode["open"] and episode.get("systems")):
                raise UsageError(
                    f"{episode['id']} is not an open change in a system. Leave out --new-normal."
                )
        done = []
        for episode in chosen:
            if episode in of_the_store:
                store.log.add(site.context.clock.now(), "ack", text or "Seen.", episode["id"])
                done.append(episode | {"acknowledged": True, "open": False})
            else:
                acknowledge(site, store, episode, text, is_new_normal=new_normal)
                done += store.anomalies.read(anomaly_id=episode["id"])
    if as_json:
        output.print_json({"anomalies": done})
        return
    for episode in done:
        verb = "Accepted as the new normal" if new_normal else "Seen"
        output.say(f"{verb}: {episode['id']}, {episode['kind']}, {episode['subject']}.")
    if not done:
        output.say("No episode is open.")


def _find(typed: str, episodes: list[dict[str, Any]]) -> dict[str, Any]:
    start = typed.strip().lower()
    matches = [episode for episode in episodes if start and episode["id"].startswith(start)]
    still_open = [episode for episode in matches if episode["open"]]
    if len(matches) == 1 or len(still_open) == 1:
        return (still_open or matches)[0]
    if matches:
        raise UsageError(f'{len(matches)} episodes start with "{typed}". Type more of the id.')
    nearest = suggest(typed, [episode["id"] for episode in episodes if episode["open"]])
    raise UsageError(f'There is no episode "{typed}". {nearest} `pvedge anomalies` lists them.')


@click.command()
@period_options
@click.option("--reason", metavar="TEXT", help="Why. The report shows it to the owner.")
@_system_option
@click.option("--undo", type=int, metavar="NUMBER", help="Take back that entry of the site log.")
@json_option
def exclude(
    *,
    since: When | None,
    until: When | None,
    reason: str | None,
    system: str | None,
    undo: int | None,
    as_json: bool,
) -> None:
    """Leave a period out of the ratings, and rate its days again.

    No record is deleted. With no option, it lists the exclusions.

    \b
    Examples:
      pvedge exclude --from yesterday --to yesterday --reason "Sensor covered"
      pvedge exclude --from 2h --to now --reason "I-V tracing" --system roof
      pvedge exclude --undo 12
    """
    from pvedge.edge.store import Store

    site, given = current_site(), (since, until, reason)
    _check_system(site, system)
    if undo is None and given == (None, None, None):
        with Store(site.database) as store:
            entries = [entry for entry in store.log.read() if entry.kind == "exclude"]
        _show(site, entries, as_json, "Nothing is excluded.")
        return
    now = site.context.clock.now()
    with Store(site.database, "write") as store:
        entries = [e for e in store.log.read() if e.kind == "exclude"]
        if undo is not None and given == (None, None, None):
            if undo not in [entry.id for entry in entries]:
                raise UsageError(f"There is no exclusion {undo}. `pvedge exclude` lists them.")
            store.log.undo(undo, now)
            number = undo
        elif undo is None and since and until and reason is not None:
            period = since.start(site.zone).timestamp(), until.end(site.zone).timestamp()
            if period[0] >= period[1]:
                raise UsageError("That period is empty. Give a --to that is after --from.")
            wanted = (system, *period, checked_text(reason, "The reason"), None)
            same = (entry.id for entry in entries if entry[3:] == wanted)
            number = next(same, 0) or store.log.add(now, "exclude", wanted[3], system, period)
        else:
            raise click.UsageError("Give --from, --to and --reason together, or --undo alone.")
        _show(site, [entry for entry in store.log.read() if entry.id == number], as_json)
    rate_again(site)
    if undo is None:
        output.tell(f"To take it back: pvedge exclude --undo {number}")


def _check_system(site: "Site", name: str | None) -> None:
    if name is not None:
        chosen_systems([name], site.systems)


def checked_text(text: str, what: str) -> str:
    if not 0 < len(text.strip()) <= LONGEST_TEXT:
        raise UsageError(f"{what} must have from 1 to {LONGEST_TEXT} characters.")
    # A terminal that is not UTF-8 sends bytes which Python keeps as lone surrogates.
    return text.strip().encode(errors="replace").decode()


def _show(site: "Site", entries: list["LogEntry"], as_json: bool, if_none: str = "") -> None:
    from pvedge.common.clock import iso_time

    if as_json:
        times = ("time", "start", "end", "undone")
        objects = [
            {k: iso_time(v, site.zone) if k in times and v else v for k, v in e._asdict().items()}
            for e in entries
        ]
        output.print_json({"log": objects})
        return
    for entry in entries:
        kind = entry.kind.replace("_", " ") + " (undone)" * (entry.undone is not None)
        about = f", {entry.subject}" if entry.subject else ""
        if entry.start is not None and entry.end is not None:
            start, end = (output.local_time(time, site.zone) for time in (entry.start, entry.end))
            about += f", {start} to {end}"
        written = output.local_time(entry.time, site.zone)
        text = " ".join(entry.text.split())
        output.say(f"{entry.id or '':>3}  {written}  {kind}{about}: {text}", indent=" " * 5)
    if not entries:
        output.say(if_none)
