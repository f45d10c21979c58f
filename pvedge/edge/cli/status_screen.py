"""The overview as lines that fit one screen, however large the site is."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from pvedge.edge.cli import output
from pvedge.edge.cli.export import backlog_text
from pvedge.edge.cli.rating_details import METHOD_NAMES, power_unit
from pvedge.edge.model.alarms import subject_text

Json = dict[str, Any]

SCREEN_LINES = 23  # of 24; the prompt takes the last
SPARKS = "▁▂▃▄▅▆▇█"
MIN_SPARK_SPAN = 0.1  # or a steady plant's noise would fill the whole height
FRESH_S = 120
_INDENT = "  "
_SENT_OBJECTS = ("ratings", "anomalies")


def screen(state: Json, most_lines: int = SCREEN_LINES) -> list[str]:
    now = datetime.fromisoformat(state["time"])
    count = len(state["problems"])
    verdict = f"{count} problem{'s' * (count > 1)}" if count else "all is well"
    # Each section is its fixed lines, a list that may be cut short, and where to see the rest.
    sections = [
        ([f"{state['site']}  {now:%Y-%m-%d %H:%M:%S}  {verdict}"], [], ""),
        (*_anomalies(state["anomalies"], now), "pvedge anomalies"),
        (_not_checked(state["not_checked"]), [], ""),
        (*_service(state, now), "pvedge doctor"),
        (*_devices(state, now), "pvedge check"),
        (*_systems(state, now), "pvedge ratings"),
        (_gateway(state), [], ""),
    ]
    room = most_lines - sum(len(fixed) for fixed, _, _ in sections)
    shares = _share(room, [len(items) for _, items, _ in sections])
    lines = []
    for (fixed, items, command), share in zip(sections, shares, strict=True):
        lines += fixed + items[: share if share == len(items) else max(share - 1, 0)]
        if 0 < share < len(items):
            lines.append(f"{_INDENT}and {len(items) - share + 1} more: {command}")
    return [cut(line, output.width()) for line in lines]


def cut(text: str, columns: int) -> str:
    text = output.for_terminal(text)
    return text if len(text) <= columns else text[: columns - 3].rstrip() + "..."


def sparkline(values: Sequence[float | None]) -> str:
    known = [value for value in values if value is not None]
    if not known:
        return ""
    span = max(max(known) - min(known), MIN_SPARK_SPAN * abs(max(known))) or 1.0
    top = len(SPARKS) - 1
    return "".join(
        " " if value is None else SPARKS[top - round(top * (max(known) - value) / span)]
        for value in values
    )


def _share(room: int, wanted: list[int]) -> list[int]:
    """A line at a time to each list in turn."""
    shares = [0] * len(wanted)
    while room > 0 and shares != wanted:
        for index, size in enumerate(wanted):
            if room > 0 and shares[index] < size:
                shares[index] += 1
                room -= 1
    return shares


def _row(label: str, text: str) -> str:
    return f"{label:10}{text}"


def _ago(time: str, now: datetime) -> str:
    return output.duration(max((now - datetime.fromisoformat(time)).total_seconds(), 0))


def _anomalies(episodes: list[Json], now: datetime) -> tuple[list[str], list[str]]:
    serious = [episode for episode in episodes if episode["severity"] != "info"]
    minor = f", {len(episodes) - len(serious)} for information" * (len(episodes) > len(serious))
    title = f"{len(serious) or 'none'} open{minor}{'. See pvedge anomalies' * bool(episodes)}"
    # A critical one is never folded away, even if the screen then runs over.
    critical = [_episode_line(e, now) for e in serious if e["severity"] == "critical"]
    others = [_episode_line(e, now) for e in serious if e["severity"] != "critical"]
    return [_row("Anomalies", title), *critical], others


def _episode_line(episode: Json, now: datetime) -> str:
    state = "seen" if episode["acknowledged"] else episode["severity"].upper()
    lost_wh = episode.get("lost_energy_wh")
    cost = f", {output.number(lost_wh / 1000, 3)} kWh" if lost_wh else ""
    about = f"{subject_text(episode)}, {_ago(episode['start'], now)}{cost}"
    return f"{_INDENT}{state} {about}: {episode['message']}"


def _not_checked(failed: dict[str, str]) -> list[str]:
    reasons = " ".join(dict.fromkeys(failed.values()))
    return [f"{_INDENT}Not checked: {', '.join(failed)}: {reasons}"] if failed else []


def _service(state: Json, now: datetime) -> tuple[list[str], list[str]]:
    service, last = state["service"], state["last_record"]
    record = f"last record {_ago(last, now)} ago" if last else "no record yet"
    if service["running"]:
        busy = "".join(f", {job['name']} job running" for job in service["jobs"] if job["running"])
        lines = [_row("Service", f"running for {_ago(service['started'], now)}, {record}{busy}")]
    elif service["error"]:
        lines = [_row("Service", service["error"])]
    else:  # on one line, the command would be cut short at 80 columns
        advice = f"{_INDENT}Start it: {service['start_command']}"
        lines = [_row("Service", f"NOT RUNNING, {record}"), advice]
    failed = (job for job in service["jobs"] if job["error"])
    return lines, [f"{_INDENT}{j['name']} job failed: {j['error']}" for j in failed]


def _devices(state: Json, now: datetime) -> tuple[list[str], list[str]]:
    devices = state["devices"]
    if not state["service"]["running"]:
        return [_row("Devices", f"{len(devices)}, not being polled")], []
    lines = []
    for device in sorted(devices, key=lambda device: device["answering"] is not False):
        name, since = device["name"], device["failing_since"]
        if device["answering"] is False:
            lasting = f" for {_ago(since, now)}" if since else ""
            lines.append(f"{_INDENT}{name} silent{lasting}: {device['error']}")
        elif device["error"] and not since:
            lines.append(f"{_INDENT}{name}, its history: {device['error']}")
        elif device["records_to_collect"]:
            lines.append(f"{_INDENT}{name}: {device['records_to_collect']} records to collect")
        elif (device["missed"] or 0) > max(0.05 * (device["polls"] or 0), 5):
            share = device["missed"] / (device["missed"] + device["polls"])
            lines.append(f"{_INDENT}{name} missed {share:.0%} of its samples: its link is slow")
    answering = sum(device["answering"] is True for device in devices)
    return [_row("Devices", f"{answering} of {len(devices)} answer")], lines


def _systems(state: Json, now: datetime) -> tuple[list[str], list[str]]:
    if not (systems := state["systems"]):
        why = "not known" if state["disk"]["problem"] else "none configured, so nothing is rated"
        return [_row("Systems", why)], []
    ratings = [system["last_rating"] for system in systems if system["last_rating"]]
    unit, unit_w = power_unit(max(entry["power_w"] or 0 for entry in (*systems, *ratings)))
    name_width = min(max(9, *(len(output.for_terminal(s["name"])) for s in systems)), 14)

    def power(watts: float | None) -> str:
        return output.MISSING if watts is None else f"{watts / unit_w:z.{int(unit_w > 1)}f}"

    def row(name: str, *cells: str) -> str:
        return "{:{}} {:>7} {:>7} {:>4} {:6} {:>7} {:11} {}".format(
            name, name_width, *cells
        ).rstrip()

    lines = []
    # The weakest first, since the list may be cut short.
    for system in (
        sorted(systems, key=lambda system: system["ppi"] or 0) if systems[4:] else systems
    ):
        rating, ppi, time = system["last_rating"], system["ppi"], system["time"]
        age_s = (now - datetime.fromisoformat(time)).total_seconds() if time else 0
        mark = "*" if rating and rating["status"] == "indicative" else " "
        lines.append(
            row(
                cut(system["name"], name_width),
                power(system["power_w"]),
                power(system["expected_w"]),
                output.MISSING if ppi is None else f"{ppi:z.2f}",
                "now" * bool(time)
                if age_s < FRESH_S
                else time[11:16]
                if age_s < 43200
                else time[5:10],
                power(rating and rating["power_w"]) + mark,
                f"{METHOD_NAMES[rating['method']]} {rating['day'][5:]}" if rating else "",
                sparkline(system["recent_ratings_w"]),
            )
        )
    header = row("System", f"{unit} now", "Expect", "PPI", "At", "Rating ", "", "14 days")
    return [header], lines


def _gateway(state: Json) -> list[str]:
    disk, clock, uplink = state["disk"], state["clock"], state["uplink"]
    free = (
        "its folder is missing"
        if disk["free_bytes"] is None
        else f"{size(disk['free_bytes'])} free"
    )
    lines = [_row("Disk", f"database {size(disk['database_bytes'])}, {free}")]
    if disk["unsalvaged"]:
        lines.append(f"{_INDENT}A damaged database was set aside. Run: pvedge doctor --salvage")
    if disk["unmerged"]:
        lines.append(f"{_INDENT}A former database is being merged in. See pvedge doctor")
    if disk["is_holding_a_file"]:
        lines.append(f"{_INDENT}NO ROOM to keep the former database. Run pvedge doctor")
    lines += [f"{_INDENT}Warning: {w['headline']}. See pvedge doctor" for w in disk["worries"]]
    if disk["problem"]:
        waiting = (
            f"{disk['waiting_minutes']} min wait in the buffer" if disk["waiting_minutes"] else ""
        )
        lost = f", {disk['lost_minutes']} min LOST" if disk["lost_minutes"] else ""
        lines.append(
            f"{_INDENT}UNUSABLE: {waiting or 'it cannot be read'}{lost}. Run pvedge doctor"
        )
    if state["names"]:
        lines.append(_row("History", "stored and configured NAMES DIFFER. See pvedge doctor"))
    trust = (
        f"trusted: {clock['vouched_by']}" if clock["trusted"] else "NOT TRUSTED. See pvedge clock"
    )
    lines.append(_row("Clock", trust))
    if uplink:
        lines.append(_row("Uplink", _uplink(uplink)))
        lines += [f"{_INDENT}{uplink['error']}"] * bool(uplink["error"])
    if server := state.get("modbus_server"):
        clients = f"port {server['port']}, {server['clients']} connected"
        lines.append(_row("Modbus", server["error"] or f"{clients}, {server['refused']} refused"))
    for export in state.get("exports", ()):
        lines.append(_row("Export", f"{export['name']}: {backlog_text(export)}"))
        lines += [f"{_INDENT}{export['error']}"] * bool(export["error"])
    return lines


def _uplink(uplink: Json) -> str:
    words = ["connected" if uplink["connected"] else "NOT CONNECTED"]
    words += ["daily cap reached"] * uplink["capped"]
    if backlog := uplink["backlog"]:
        counts = {"quarter hours": backlog["quarters"], **{k: backlog[k] for k in _SENT_OBJECTS}}
        waiting = [f"{count} {what}" for what, count in counts.items() if count]
        words.append(f"backlog {', '.join(waiting) or 'none'}")
    if uplink["dropped"]:
        words.append(f"{uplink['dropped']['records']} records DROPPED")
    return ", ".join(words)


def size(byte_count: float) -> str:
    return f"{byte_count / 1e9:.1f} GB" if byte_count >= 1e9 else f"{byte_count / 1e6:.0f} MB"
