import pytest

SITE = """
[site]
name = "mesa"
timezone = "America/Denver"

[devices.met]
driver = "modbus"
url = "tcp://192.0.2.11:502"
unit_id = 1
points.power = { address = 0, type = "int16", unit = "W" }
points.poa = { address = 1, type = "int16", unit = "W/m2" }
points.t_amb = { address = 2, type = "int16", unit = "degC", scale = 0.1 }
points.energy = { address = 3, type = "uint16", unit = "Wh", kind = "counter" }
points.vane = { address = 4, type = "uint16", unit = "deg", kind = "direction" }
points.state = { address = 5, type = "uint16", kind = "state" }

[devices.logger]
driver = "file"
path = "OneMin.dat"
utc_offset = "-07:00"
points.t_amb = { field = "AirTF_Avg", unit = "degF" }
points.poa = { field = "Pyr_Avg", unit = "W/m2", scale = 100 }
"""


@pytest.fixture
def write(tmp_path):
    """Save text or bytes, exactly as given."""

    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def site(write, monkeypatch):
    path = write(SITE, "pvedge.toml")
    monkeypatch.setenv("PVEDGE_CONFIG", str(path))
    return path
