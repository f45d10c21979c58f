"""A first configuration, with comments that say what to do next."""

import re
from collections.abc import Mapping
from typing import Any

from pvedge.common.toml_text import comment, key, literal
from pvedge.edge.config.site import Site
from pvedge.edge.model.system import ROLES

Roles = dict[str, list[str]]

_SITE_COMMENTS = {
    "timezone": "days are rated from local midnight to midnight",
    "latitude": "degrees north",
    "longitude": "degrees east, so west is negative",
    "database": "relative to this file",
}
_SYSTEM_COMMENTS = {
    "nameplate_w": (6000, "DC at STC; without it, ratings are in watts only"),
    "gamma": (-0.0035, "per degC: the datasheet's %/degC over 100"),
    "ac_limit_w": (5000, "where the inverters clip"),
    "tilt": (35, "degrees from level"),
    "azimuth": (180, "degrees clockwise from north"),
    "power": (["inv1.ac_power"], "summed"),
    "poa": (["pyr1.irradiance"], "must lie in the plane of the array"),
    "t_amb": (["met1.t_amb"], "needed for PVUSA"),
    "wind": (["met1.wind"], "optional"),
    "t_mod": (["rtd1.temperature"], "optional: back of the module"),
}
_NO_DEVICES = """\
# `pvedge scan HOST` or `pvedge scan /dev/ttyUSB0` prints blocks like this one.
# [devices.inv1]
# driver = "sunspec"
# url = "tcp://192.0.2.10:502"
# unit_id = 1"""


def config_text(site: Mapping[str, Any], devices: str, name: str, system: Mapping[str, Any]) -> str:
    """What is not known is left as a commented example, and so is a system that lacks a role."""
    examples = {"latitude": 35.05, "longitude": -106.54}
    site_lines = [
        _line(k, examples[k] if value is None else value, _SITE_COMMENTS.get(k), value is not None)
        for k, value in site.items()
    ]
    is_whole = bool(system.get("power") and system.get("poa"))
    system_lines = [
        _line(k, system[k] if given else example, text, is_whole and given)
        for k, (example, text) in _SYSTEM_COMMENTS.items()
        for given in [system.get(k) not in (None, [])]
    ]
    lacking = [] if is_whole else [comment("A system is rated once it has power and poa channels.")]
    parts = [
        comment("After each edit, run `pvedge check`, and then `sudo systemctl reload pvedge`."),
        "\n".join(["[site]", *site_lines]),
        devices.strip() or _NO_DEVICES,
        "\n".join([*lacking, f"{'# ' * (not is_whole)}[systems.{key(name)}]", *system_lines]),
    ]
    return "\n\n".join(parts) + "\n"


def _line(name: str, value: object, text: str | None, is_in_force: bool) -> str:
    whole = int(value) if isinstance(value, float) and value.is_integer() else value
    return f"{'# ' * (not is_in_force)}{name} = {literal(whole)}{f' # {text}' if text else ''}"


def guess_roles(site: Site) -> Roles:
    """From names and units alone, since it may be night."""
    from pvedge.edge.formats import roles
    from pvedge.edge.formats.columns import Column

    channels: dict[str, list[str]] = {}  # by the point's name
    for name, device in site.devices.items():
        points = list(device.points)
        if site.config.devices[name]["driver"] == "sunspec":  # it may have any; scans name its kind
            is_weather = re.fullmatch(r"(met|weather)\d*", name)
            points = ["poa", "t_amb", "wind", "t_mod"] if is_weather else ["ac_power"]
        for point in points:
            # A logger's own spelling, such as ModTC, shows where its words part.
            keys = site.config.devices[name].get("points", {}).get(point, {})
            channels.setdefault(keys.get("field", point), []).append(f"{name}.{point}")
    # A bare "temperature" is an RTD module, which could be on anything.
    columns = [
        Column(point, site.channel(names[0]).unit)
        for point, names in channels.items()
        if not re.fullmatch(r"(cell_|body_|external_)?temperature\d*|irradiance_\w+", point)
    ]
    guessed = roles.guess_roles(columns, dict.fromkeys(channels, 1.0))
    found = {
        role: [c for point in guessed.get(role, []) for c in channels[point]] for role in ROLES
    }
    # A meter or a logger measures the same power as the inverters do, and must not be added.
    inverters = [name for name in channels.get("ac_power", []) if re.match(r"inv", name)]
    owners = {name.partition(".")[0] for name in found["power"]}
    if inverters or len(owners) > 1:
        first = found["power"][0].partition(".")[0] + "."
        found["power"] = inverters or [name for name in found["power"] if name.startswith(first)]
    return found
