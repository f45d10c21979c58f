"""Where a device is: its url, parsed."""

from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import parse_qsl, unquote, urlsplit

from pvedge.common.errors import suggest

_EXAMPLES = {
    "tcp": "tcp://192.0.2.10:502",
    "rtu+tcp": "rtu+tcp://192.0.2.10:4001",
    "serial": "serial:///dev/ttyUSB0?baud=9600&parity=N",
    "http": "http://192.0.2.20",
    "https": "https://192.0.2.20",
}
_SERIAL_CHOICES = {"parity": ("N", "E", "O"), "stopbits": ("1", "2"), "bytesize": ("7", "8")}


@dataclass(frozen=True)
class TcpEndpoint:
    scheme: str
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def wire_time_s(self, byte_count: int) -> float:
        return 0.0


@dataclass(frozen=True)
class SerialEndpoint:
    path: str
    baud: int = 9600
    parity: str = "N"
    stopbits: int = 1
    bytesize: int = 8
    scheme = "serial"

    def __str__(self) -> str:
        return self.path

    @property
    def settings(self) -> str:
        return f"{self.baud} {self.bytesize}{self.parity}{self.stopbits}"

    def wire_time_s(self, byte_count: int) -> float:
        """How long the bytes take on the line."""
        return byte_count * (1 + self.bytesize + (self.parity != "N") + self.stopbits) / self.baud


Endpoint = TcpEndpoint | SerialEndpoint


def parse_url(url: str, schemes: Sequence[str], default_port: int | None = None) -> Endpoint:
    """Parse a device's url. Errors never repeat it, since it might hold a password."""
    examples = " or ".join(_EXAMPLES[scheme] for scheme in schemes)
    try:
        parts = urlsplit(url.strip())
        port = default_port if parts.port is None else parts.port
        (parts.hostname or "").encode("idna")
    except ValueError:
        raise ValueError(f"the url has a bad host or port. Write it as {examples}.") from None
    if parts.scheme == "serial" and "serial" in schemes:
        if parts.netloc or not parts.path:
            raise ValueError(f"a serial url has three slashes, as in {_EXAMPLES['serial']}.")
        return _serial_endpoint(unquote(parts.path), parts.query)
    if parts.username is not None:
        raise ValueError("keep credentials out of the url. Use username and password_file.")
    if parts.scheme not in schemes or not parts.hostname or not port or parts.query:
        raise ValueError(f"the url must look like {examples}.")
    return TcpEndpoint(parts.scheme, parts.hostname, port)


def _serial_endpoint(path: str, query: str) -> SerialEndpoint:
    settings = {"baud": "9600", "parity": "N", "stopbits": "1", "bytesize": "8"}
    for key, value in parse_qsl(query, keep_blank_values=True):
        if key not in settings:
            raise ValueError(f'unknown setting "{key}" in the url. {suggest(key, settings)}')
        settings[key] = value.upper()
    for key, choices in _SERIAL_CHOICES.items():
        if settings[key] not in choices:
            raise ValueError(f"{key} in the url must be one of {', '.join(choices)}.")
    if not settings["baud"].isdecimal() or not 50 <= int(settings["baud"]) <= 4_000_000:
        raise ValueError("baud in the url must be a number such as 9600.")
    numbers = {key: int(value) for key, value in settings.items() if key != "parity"}
    return SerialEndpoint(path, parity=settings["parity"], **numbers)
