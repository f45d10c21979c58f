"""`pvedge init`."""

import os
import re
import socket
import sys
import tomllib
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pvedge.common.errors import UsageError, suggest
from pvedge.edge.cli import output
from pvedge.edge.cli.options import Decorated, given_config, json_option, site_if_any
from pvedge.edge.cli.scan import run_scan, scan_options

if TYPE_CHECKING:
    from pvedge.edge.config.site import Site

SYSTEM_FOLDER, STATE_FOLDER = Path("/etc/pvedge"), Path("/var/lib/pvedge")
_ROLES = {
    "power": "AC or DC power",
    "poa": "Plane-of-array irradiance",
    "t_amb": "Air temperature",
    "wind": "Wind speed",
    "t_mod": "Module temperature",
}


def _role_options(command: Decorated) -> Decorated:
    for role, meaning in reversed(_ROLES.items()):
        flag = f"--{role.replace('_', '-')}"
        option = click.option(
            flag, multiple=True, metavar="CHANNEL", help=f"{meaning}; repeatable."
        )
        command = option(command)
    return command


@click.command()
@click.option("--name", help="The site's name. Default: this machine's.")
@click.option("--timezone", metavar="ZONE", help="Such as America/Denver.")
@click.option("--latitude", type=click.FloatRange(-90, 90), metavar="DEG", help="North.")
@click.option("--longitude", type=click.FloatRange(-180, 180), metavar="DEG", help="East.")
@click.option("--scan", "targets", multiple=True, metavar="TARGET", help="Scan it; repeatable.")
@click.option(
    "--devices",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Take the devices from what `pvedge scan` printed.",
)
@click.option(
    "--profile",
    "profiles",
    multiple=True,
    metavar="DEVICE=PROFILE",
    help="With --scan: settle a device that is not SunSpec; repeatable.",
)
@click.option("--system", default="plant", show_default=True, help="The PV system's name.")
@click.option("--nameplate", "nameplate_w", type=float, metavar="WATTS", help="DC at STC.")
@click.option("--gamma", type=float, metavar="PER_DEGC", help="Such as -0.0035.")
@click.option("--ac-limit", "ac_limit_w", type=float, metavar="WATTS", help="Where it clips.")
@click.option("--tilt", type=float, metavar="DEG", help="From level.")
@click.option("--azimuth", type=float, metavar="DEG", help="Clockwise from north.")
@_role_options
@scan_options
@click.option("--ask/--no-ask", default=None, help="Default: ask at a terminal, if given no zone.")
@click.option("--force", is_flag=True, help="Replace the file, and keep the old one beside it.")
@json_option
def init(ask: bool | None, force: bool, as_json: bool, **given: Any) -> None:
    """Write a first configuration, by questions or by flags.

    It goes to --config, or else to /etc/pvedge where the service is installed, or else to
    ./pvedge.toml. Channels that are not named are guessed, and the guess is shown.

    \b
    Examples:
      pvedge init
      pvedge init --timezone America/Denver --latitude 35.05 --longitude -106.54 \\
        --scan 192.0.2.10-20 --scan /dev/ttyUSB0 --nameplate 6000
    """
    from pvedge.edge.config.site import site_from
    from pvedge.edge.tools.starter import config_text

    path = _destination()
    asks = (sys.stdin.isatty() and not given["timezone"]) if ask is None else ask
    is_taken = path.exists() and not force
    if is_taken and not (asks and click.confirm(f"{path} exists. Replace it?", err=True)):
        raise UsageError(f"{path} exists, and was left alone. Add --force to replace it.")
    site_keys = _site_keys(path, given, asks)

    def validated(devices: str, system: dict[str, Any]) -> tuple[str, "Site"]:
        text = config_text(site_keys, devices, given["system"], system)
        try:
            return text, site_from(path, tomllib.loads(text))
        except (UsageError, tomllib.TOMLDecodeError) as error:
            raise UsageError(f"Nothing was written. {error}") from error

    validated("", {})  # before a scan takes anyone's time
    devices = _devices(given, asks)
    text, site = validated(devices, _system_keys(validated(devices, {})[1], given, asks))
    kept = _write(path, text)
    if as_json:
        names = {"devices": [*site.devices], "systems": [*site.systems]}
        output.print_json({"config": str(path), "replaced": kept and str(kept), **names})
        return
    output.say(f"Wrote {path}." + f" The old one is now {kept}." * bool(kept))
    output.say(f"Devices: {', '.join(site.devices) or 'none yet'}.", indent="  ")
    if waiting := re.findall(r"^# \[devices\.(\w+)\]", devices, re.MULTILINE):
        output.say(f"Commented out until you settle them there: {', '.join(waiting)}.", indent="  ")
    if not site.systems:
        output.say("Nothing is rated until you fill in [systems] with power and poa channels.")
    output.say(f"Next: pvedge check{f' --config {path}' * bool(given_config())}")


def _destination() -> Path:
    named = given_config() or os.environ.get("PVEDGE_CONFIG")
    here = Path("pvedge.toml")
    if named:
        return Path(named) / here if Path(named).is_dir() else Path(named)
    return SYSTEM_FOLDER / here if SYSTEM_FOLDER.is_dir() and not here.exists() else here


def _question(text: str, default: object = "", convert: Any = str) -> Any:
    """Asks again until `convert` takes the answer. An empty one gives None."""

    def converted(answer: object) -> Any:
        try:
            return [convert(str(answer).strip()) if str(answer).strip() else None]
        except (ValueError, UsageError) as error:
            raise click.UsageError(str(error)) from error

    shown = "" if default is None else default
    answer: Any = click.prompt(
        text, shown, value_proc=converted, show_default=shown != "", err=True
    )
    return answer[0]


def _number(text: str) -> float:
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        raise ValueError("Write a plain number, such as 35.05, or nothing to skip it.") from None


def _site_keys(path: Path, given: dict[str, Any], asks: bool) -> dict[str, Any]:
    from pvedge.edge.config.tables import SiteTable

    keys = {name: given[name] for name in ("name", "timezone", "latitude", "longitude")}
    keys["name"] = keys["name"] or socket.gethostname()
    if asks:
        keys["name"] = _question("Site name", keys["name"]) or keys["name"]
        while not keys["timezone"]:
            keys["timezone"] = _question(
                "Time zone, such as America/Denver",
                convert=lambda zone: SiteTable(name="", timezone=zone).timezone,
            )
        for name, text in (("latitude", "south"), ("longitude", "west")):
            keys[name] = _question(f"{name.title()} ({text} is negative)", keys[name], _number)
    if not keys["timezone"]:  # a gateway's own zone is usually UTC, and seldom the site's
        raise UsageError("Give the site's zone, as in --timezone America/Denver.")
    is_installed = path.absolute().parent == SYSTEM_FOLDER
    return keys | {"database": str(STATE_FOLDER / "pvedge.db") if is_installed else "pvedge.db"}


def _devices(given: dict[str, Any], asks: bool) -> str:
    from pvedge.edge.tools.scan_blocks import block, choose_profile, named, read_blocks

    findings, text = read_blocks(given["devices"]) if given["devices"] else ([], "")
    targets = given["targets"]
    if asks and not (targets or given["devices"]):
        targets = (
            (_question("Hosts, ranges or serial ports to scan") or "").replace(",", " ").split()
        )
    if targets:
        keys = ("ports", "units", "bauds", "parities", "all_settings", "timeout_s", "limit_s")
        findings += run_scan(targets, site_if_any(), **{k: given[k] for k in keys}).findings
        findings = named(findings, tomllib.loads(text).get("devices", {}), keep=False)
    unsettled = {finding.name: finding for finding in findings if finding.kind == "unknown"}
    for choice in given["profiles"]:
        name, _, profile = choice.partition("=")
        if name not in unsettled or not profile:
            raise UsageError(
                f'--profile "{choice}" is not DEVICE=PROFILE. {suggest(name, unsettled)}'
            )
        choose_profile(unsettled.pop(name), profile)
    for name, finding in unsettled.items():
        output.tell(f"{name} (unit {finding.unit_id} at {finding.url}) is not SunSpec.")
        if not (asks and finding.profiles):
            continue
        choices = dict(enumerate(finding.profiles, 1))
        for number, profile in choices.items():
            output.tell(f"  {number}. {profile}: {finding.profiles[profile]}")
        number = click.prompt(
            "Which is it (0: none)", 0, type=click.IntRange(0, len(choices)), err=True
        )
        if number:
            choose_profile(finding, choices[number])
    return "\n\n".join([text.strip(), *map(block, findings)])


def _system_keys(site: "Site", given: dict[str, Any], asks: bool) -> dict[str, Any]:
    from pvedge.edge.tools.starter import guess_roles

    def channels(answer: str) -> list[str]:
        names = [] if answer.lower() == "none" else answer.replace(",", " ").split()
        for name in names:
            if not site.point(name):
                raise ValueError(f'No channel "{name}". {suggest(name, site.channel_names())}')
        return names

    keys = {name: given[name] for name in ("nameplate_w", "gamma", "ac_limit_w", "tilt", "azimuth")}
    guessed = guess_roles(site) if site.devices else {}
    for role, meaning in _ROLES.items():
        keys[role] = list(given[role]) or guessed.get(role, [])
        if asks and site.devices:
            keys[role] = _question(f"{meaning} channels", " ".join(keys[role]) or "none", channels)
        elif keys[role] and not given[role]:
            output.tell(f"Guessed {role}: {', '.join(keys[role])}")
    if asks and keys["power"] and keys["poa"]:
        for name, text in (
            ("nameplate_w", "DC nameplate in watts"),
            ("gamma", "Temperature coefficient per degC, such as -0.0035"),
            ("ac_limit_w", "AC limit in watts"),
        ):
            keys[name] = _question(text, keys[name], _number)
    return keys


def _write(path: Path, text: str) -> Path | None:
    kept = None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists():
            kept = path.with_name(f"{path.name}.{datetime.now():%Y%m%dT%H%M%S.%f}")
            path.rename(kept)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
        if kept:
            path.chmod(kept.stat().st_mode)
    except OSError as error:
        click.echo(text)  # so that the scan and the answers are not lost
        raise UsageError(
            f"Cannot write {path}: {error.strerror}. Its text is above. Use sudo, or --config."
        ) from error
    return kept
