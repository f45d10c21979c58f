"""Where a scan was told to look."""

import ipaddress
import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from pvedge.common.errors import UsageError
from pvedge.drivers.endpoint import Endpoint, SerialEndpoint, TcpEndpoint, parse_url

MAX_HOSTS = 1024
USUAL_PORTS = (502, 1502, 6785)
STABLE_NAMES = (Path("/dev/serial/by-id"), Path("/dev/serial/by-path"))
_SCHEMES = ("tcp", "rtu+tcp", "serial", "http", "https")
_FORMS = "Give a host, host:port, 192.0.2.10-20, 192.0.2.0/28, a url or /dev/ttyUSB0."


def parse_targets(texts: Sequence[str], ports: Sequence[int]) -> list[tuple[Endpoint, bool]]:
    """Each place, and whether its serial settings were given. Nothing is dialled."""
    places: dict[Endpoint, bool] = {}
    for text in map(str.strip, texts):
        try:
            if text.startswith("/"):
                places[SerialEndpoint(text)] = False
            elif "://" in text:
                port = {"http": 80, "https": 443}.get(text.partition(":")[0], USUAL_PORTS[0])
                places[parse_url(text, _SCHEMES, port)] = "?" in text
            else:
                places |= dict.fromkeys(_tcp_places(text, ports or USUAL_PORTS), False)
        except ValueError as error:
            shown = "that url" if "@" in text else f'"{text}"'
            raise UsageError(f"Cannot scan {shown}: {str(error).rstrip('.')}. {_FORMS}") from None
    if len({place.host for place in places if isinstance(place, TcpEndpoint)}) > MAX_HOSTS:
        raise UsageError(f"That is more than {MAX_HOSTS} hosts. Scan a part at a time.")
    return list(places.items())


def _tcp_places(text: str, ports: Sequence[int]) -> list[TcpEndpoint]:
    if with_port := re.fullmatch(r"([^:]+|\[.+\]):(\d+)", text):
        text, ports = with_port[1], [int(with_port[2])]
    hosts = (f"[{host}]" if ":" in host else host for host in _hosts(text.strip("[]")))
    found = (parse_url(f"tcp://{host}:{port}", ["tcp"]) for host in hosts for port in ports)
    return [place for place in found if isinstance(place, TcpEndpoint)]


def _hosts(text: str) -> list[str]:
    if "/" in text:
        network = ipaddress.ip_network(text, strict=False)
        if network.num_addresses > MAX_HOSTS:
            raise ValueError(f"it holds more than {MAX_HOSTS} hosts")
        return [str(host) for host in network.hosts()]
    if run := re.fullmatch(r"(\d+\.\d+\.\d+\.)(\d+)-([\d.]+)", text):
        ends = run[1] + run[2], run[3] if "." in run[3] else run[1] + run[3]
        first, last = (int(ipaddress.IPv4Address(end)) for end in ends)
        if not 0 <= last - first < MAX_HOSTS:
            raise ValueError(f"a range runs upwards, over at most {MAX_HOSTS} hosts")
        return [str(ipaddress.IPv4Address(number)) for number in range(first, last + 1)]
    # The resolver would read "192.0.2" as another address than was meant.
    if re.fullmatch(r"[\d.]+", text) or ":" in text:
        return [str(ipaddress.ip_address(text))]
    if not re.fullmatch(r"[\w.-]+", text):
        raise ValueError("it is not a host's name")
    return [text]


def parse_unit_ids(text: str) -> list[int]:
    """ "1-3,126" gives 1, 2, 3 and 126."""
    unit_ids: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r" *(\d{1,3}) *(?:- *(\d{1,3}) *)?", part)
        run = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
        if not run or run[-1] > 255:
            raise UsageError(f'--units "{text}" is not valid. Write 1-10,126, from 0 to 255.')
        unit_ids += run
    return list(dict.fromkeys(unit_ids))


def stable_name(path: str) -> str:
    """The name that a USB adapter keeps when it is plugged in again, if it has one."""
    if any(Path(path).is_relative_to(folder) for folder in STABLE_NAMES):
        return path
    names = (link for folder in STABLE_NAMES for link in sorted(folder.glob("*")))
    return next((str(link) for link in names if link.resolve() == Path(path).resolve()), path)


def url_of(place: Endpoint, scheme: str | None = None) -> str:
    if isinstance(place, TcpEndpoint):
        return f"{scheme or place.scheme}://{place}"
    stopbits = f"&stopbits={place.stopbits}" * (place.stopbits != 1)
    path = quote(stable_name(place.path), safe="/:+,@")
    return f"serial://{path}?baud={place.baud}&parity={place.parity}{stopbits}"
