"""`pvedge anomalies`."""

from collections import Counter, defaultdict
from datetime import date, datetime
from typing import Any

import click

from pvedge.common.errors import UsageError, suggest
from pvedge.edge.cli import output
from pvedge.edge.cli.options import current_site, json_option
from pvedge.edge.cli.plant_options import Asked, plant_options, watched
from pvedge.edge.cli.rating_options import chosen_systems, days_asked
from pvedge.edge.model.alarms import subject_text, urgency
from pvedge.edge.model.checks import KINDS

Json = dict[str, Any]
SHOWN = 10


@click.command()
@plant_options
@click.option("--open", "only_open", is_flag=True, help="Only those that still hold.")
@click.option("--kind", "kinds", multiple=True, metavar="KIND", help="Such as outage. Repeatable.")
@click.option("--all", "everything", is_flag=True, help="List every one, the minor ones too.")
@json_option
def anomalies(
    *,
    asked: Asked,
    only_open: bool,
    kinds: tuple[str, ...],
    everything: bool,
    as_json: bool,
) -> None:
    """List what is wrong, since when, its cost, and what to do.

    \b
    Examples:
      pvedge anomalies --open
      pvedge anomalies --from 30d --kind clipping
      pvedge anomalies logger.csv --nameplate 6000
    """
    for kind in kinds:
        if kind not in KINDS:
            raise UsageError(f'There is no kind "{kind}". {suggest(kind, KINDS)}')
    asked.require_file_for_settings("The stored site is checked with those of its configuration.")
    result, zone = _of_files(asked) if asked.files else _of_site(asked.names)
    first, last = days_asked(asked.since, asked.until, zone)
    result["anomalies"] = [
        episode
        for episode in result["anomalies"]
        if (episode["open"] or (not only_open and episode["end"][:10] >= str(first or date.min)))
        and episode["start"][:10] <= str(last or date.max)
        and (not kinds or episode["kind"] in kinds)
    ]
    if as_json:
        output.print_json(result)
        return
    print_episodes(result["anomalies"], everything=everything or bool(kinds))
    _print_coverage(result, is_stored=not asked.files)


def _of_files(asked: Asked) -> tuple[Json, Any]:
    from pvedge.edge.analysis.anomalies.survey import Survey
    from pvedge.edge.analysis.pieces import walk

    with asked.opened(is_any_role_enough=True) as opened, watched(opened.plant) as plant:
        survey = Survey(plant, opened.source.traces).add_all(walk(plant, plant.days))
    found = {"anomalies": survey.episodes(), "not_checked": survey.outcome.not_checked()}
    return found | {"checked_until": None}, plant.zone


def _of_site(names: tuple[str, ...]) -> tuple[Json, Any]:
    from pvedge.common.clock import iso_time
    from pvedge.edge.jobs.site_log import CHECKED_KEY, NOT_RUN
    from pvedge.edge.store import Store

    site = current_site()
    chosen = set(chosen_systems(names, site.systems)) if names else set()
    devices = {c.partition(".")[0] for name in chosen for c in site.systems[name].channels()}
    with Store(site.database) as store:
        stored, checked = store.anomalies.read(), store.state.get(CHECKED_KEY, {})
    episodes = [
        episode
        for episode in stored
        if not episode.get("withdrawn")
        and (not chosen or chosen & set(episode["systems"]) or _is_about(episode, devices))
    ]
    episodes.sort(key=lambda episode: datetime.fromisoformat(episode["start"]))
    return {
        "anomalies": episodes,
        "not_checked": checked.get("not_checked", NOT_RUN),
        "checked_until": iso_time(checked["until"], site.zone) if checked else None,
    }, site.zone


def _is_about(episode: Json, devices: set[str]) -> bool:
    return not episode["systems"] and not devices.isdisjoint(episode["devices"])


def print_episodes(episodes: list[Json], *, everything: bool = False) -> None:
    """The open ones first, then the costliest. A critical one is never left out."""
    listed = [e for e in episodes if everything or e["severity"] != "info"]
    still_open = sorted((e for e in listed if e["open"]), key=urgency)
    closed = [e for e in reversed(listed) if not e["open"]]  # of equal cost, the newest first
    closed.sort(key=lambda e: -(e["lost_energy_wh"] or 0))
    shown = [
        episode
        for place, episode in enumerate(closed)
        if everything or place < SHOWN or episode["severity"] == "critical"
    ]
    for episode in (*still_open, *shown):
        _print_episode(episode)
    if left_out := len(closed) - len(shown):
        output.say(f"Left out: {left_out} closed, at less cost. --all lists them.\n")
    minor = Counter(e["kind"] for e in episodes if e["severity"] == "info" and not everything)
    serious = sum(e["severity"] != "info" for e in listed)
    is_open = sum(e["severity"] != "info" for e in still_open)
    summary = f"Warnings: {serious}, of which {is_open} open." if serious else "No warnings."
    if minor:
        counts = ", ".join(f"{kind} {count}" for kind, count in minor.most_common())
        summary += f" For information (--all): {counts}."
    output.say(summary, indent="  ")


def _print_episode(episode: Json) -> None:
    start, end = (episode[key][:16].replace("T", " ") for key in ("start", "end"))
    when = f"Since {start}" if episode["open"] else f"{start} to {end.removeprefix(start[:11])}"
    state = ("OPEN " if episode["open"] else "") + episode["severity"]
    seen = ", seen" * episode["acknowledged"]
    title = f"{episode['id']}  {state}{seen}: {episode['kind']}, {subject_text(episode)}"
    output.say(title, indent="  ", bold=episode["open"])
    lost_wh = episode["lost_energy_wh"]
    cost = "" if lost_wh is None else f" Lost: {output.number(lost_wh / 1000, 3)} kWh."
    output.say(f"  {when}.{cost}", indent="  ")
    output.say(f"  {episode['message']}", indent="  ")
    output.say(f"  Next: {episode['advice']}\n", indent="  ")


def _print_coverage(result: Json, *, is_stored: bool) -> None:
    if is_stored and not result["checked_until"]:
        output.say("Nothing has been checked yet. `pvedge run` checks every 15 minutes.")
        return
    if is_stored:
        output.say(f"Checked until {result['checked_until'][:16].replace('T', ' ')}.")
    by_reason = defaultdict(list)
    for kind, reason in result["not_checked"].items():
        by_reason[reason].append(kind)
    if by_reason:
        output.say("Not checked:")
    for reason, kinds in by_reason.items():
        output.say(f"  {', '.join(kinds)}: {reason}.", indent="    ")
