"""Why a serial port cannot be opened, or may be another one after the next boot."""

import contextlib
import grp
import os
import pwd
import re
import stat
from collections.abc import Iterator
from pathlib import Path

from pvedge.drivers.endpoint import SerialEndpoint
from pvedge.drivers.link import Link
from pvedge.edge.config.site import Site
from pvedge.edge.tools.diagnosis import Result
from pvedge.edge.tools.scan_targets import STABLE_NAMES, stable_name


def of_serial_ports(site: Site, service_pid: int | None) -> Iterator[Result]:
    links = (device.link for device in site.devices.values() if isinstance(device.link, Link))
    places = dict.fromkeys(link.endpoint for link in links)
    for path in (place.path for place in places if isinstance(place, SerialEndpoint)):
        yield from list(_faults(path, service_pid)) or [Result(path, "ok", "It can be opened.")]


def _faults(path: str, service_pid: int | None) -> Iterator[Result]:
    try:
        found = Path(path).stat()
    except OSError:
        present = ", ".join(map(str, sorted(STABLE_NAMES[0].glob("*"))))
        remedy = f"Present now: {present}." if present else "Plug the adapter in, and see `dmesg`."
        yield Result(path, "problem", "There is no such port.", remedy)
        return
    if not stat.S_ISCHR(found.st_mode):
        yield Result(path, "problem", "It is not a serial port.", "Mend the device's url.")
    elif not os.access(path, os.R_OK | os.W_OK):
        user, group = str(os.getuid()), str(found.st_gid)
        with contextlib.suppress(KeyError):
            user, group = pwd.getpwuid(os.getuid()).pw_name, grp.getgrgid(found.st_gid).gr_name
        remedy = f"Run `sudo adduser {user} {group}`, and log in again."
        message = f"The user {user} may not open it."  # a running service has rights of its own
        yield Result(path, "warning" if service_pid else "problem", message, remedy)
    if re.fullmatch(r"tty(USB|ACM)\d+", Path(path).name):
        better = stable_name(path)
        better = better if better != path else "its name in /dev/serial/by-id"
        message = "This name can change at a reboot, or when the adapter is plugged in again."
        yield Result(path, "warning", message, f"In the url, use {better}.")
    if not Path(path).resolve().is_relative_to("/dev/pts"):  # a pty's other end holds it too
        for holder in _holders(path, service_pid):
            remedy = "Stop that program: two on one port take each other's replies."
            yield Result(path, "problem", f"It is held open by {holder}.", remedy)


def _holders(path: str, except_pid: int | None) -> Iterator[str]:
    """Those that this user may see."""
    target = Path(path).resolve()
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            holds = any(link.readlink() == target for link in (process / "fd").iterdir())
            if holds and int(process.name) != except_pid:
                yield f"{(process / 'comm').read_text().strip()} (process {process.name})"
