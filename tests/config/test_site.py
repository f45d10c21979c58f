import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvedge.common.errors import UsageError
from pvedge.edge.config.expression import Expression
from pvedge.edge.config.site import find_config, load_site
from tests.support.cli import one_line, run_cli
from tests.support.site import SITE_TABLE, write_config

ROOT = Path(__file__).parents[2]
SIM = '[devices.sim]\ndriver = "simulated"\n'
MODBUS = '[devices.m]\ndriver = "modbus"\nprofile = "kipp-smp"\n'
SYSTEM = SIM + '[systems.roof]\npoa = "sim.poa"\n'


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.toml")), ids=lambda p: p.name)
def test_every_example_site_loads(path, monkeypatch):
    monkeypatch.setenv("PVEDGE_LOGGER_PASSWORD", "example")

    assert load_site(path).devices


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[device.a]", 'Unknown key "device" in the top level. Did you mean "devices"'),
        ("databse = 'x'", r'"databse" in \[site\]. Did you mean "database"'),
        ("sample_period_s = 7", "divide a minute"),
        ("time_source = 'sim'\n" + SIM, "is no logger"),
        ("[devices.a]\ndriver = 'sunspek'", r'\[devices.a\]. Did you mean "sunspec"'),
        ("[devices.a]\ndriver = 'sunspec'", r'"url" is missing from \[devices.a\]'),
        ("[devices.'a.b']\ndriver = 'simulated'", "cannot hold a dot"),
        (MODBUS + "url = '192.0.2.1'", "must look like tcp://"),
        (MODBUS + "url = 'serial:///dev/x?buad=1'", 'Did you mean "baud"'),
        (MODBUS + "url = 'tcp://192.0.2.1'\nunit_id = 300", "devices.m.unit_id = 300"),
        (MODBUS.replace("smp", "spm") + "url = 'tcp://192.0.2.1'", 'Did you mean "kipp-smp"'),
        (
            MODBUS
            + "url = 'serial:///dev/x'\n"
            + MODBUS.replace(".m", ".n")
            + "url = 'serial:///dev/x?baud=300'",
            "need the same url",
        ),
        (SYSTEM + "power = ['sim.ac_pwer']", 'systems.roof.power. Did you mean "sim.ac_power"'),
        (SYSTEM + "power = ['sim.ac_energy']", 'needs W, but "sim.ac_energy" is in Wh'),
        (SIM + "[derived]\np = 'sim.dc_volts * 2'", 'derived.p.*Did you mean "sim.dc_voltage"'),
        (SIM + "[derived]\np = 'sim.poa ** 2'", "cannot read"),
        ("[devices.a\n", r"not valid TOML.*line 8"),
        ("database = “x”", "straight quotes"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_its_remedy(tmp_path, text, message):
    path = write_config(tmp_path, text)

    result = run_cli("read", "sim", "--config", path, expect=2)

    assert re.search(message, one_line(result.stderr)), result.stderr
    assert str(path) in result.stderr


def test_a_wrong_timezone_gets_the_nearest(tmp_path):
    (tmp_path / "c.toml").write_text(SITE_TABLE.replace("Denver", "Denvre"))

    with pytest.raises(UsageError, match='Did you mean "America/Denver"'):
        load_site(tmp_path / "c.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_the_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    text = SITE_TABLE.replace('"test"', '"Cañón"') + SIM
    (tmp_path / "c.toml").write_bytes(text.replace("\n", newline).encode(encoding))

    assert load_site(tmp_path / "c.toml").name == "Cañón"


def test_the_option_wins_over_the_environment_and_that_over_the_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_config(tmp_path, SIM)
    assert find_config(None) == Path("pvedge.toml")
    monkeypatch.setenv("PVEDGE_CONFIG", "absent.toml")

    assert "absent.toml" in run_cli("read", "sim", expect=2).stderr
    assert "poa" in run_cli("--config", "pvedge.toml", "read", "sim").stdout


def test_the_database_is_relative_to_the_file(tmp_path):
    assert load_site(write_config(tmp_path)).database == tmp_path / "pvedge.db"


VALUES = {"inv-1.p": 6.0, "inv-1.p2": 3.0, "b.q": -2.0}


@pytest.mark.parametrize(
    ("text", "value", "is_linear"),
    [
        ("inv-1.p-inv-1.p2", 3, True),
        ("2 * (inv-1.p + b.q) / 1.6e1", 0.5, True),
        ("inv-1.p × -b.q", 12, False),
        ("1 + 2 / b.q", 0, False),
        ("mean(inv-1.p, b.q)", 2, True),
        ("max(abs(b.q), 1)", 2, False),
        ("inv-1.p / (b.q + 2)", None, False),
        (" + ".join(["b.q"] * 500), -1000, True),
    ],
)
def test_expressions(text, value, is_linear):
    expression = Expression(text, VALUES)

    assert (expression.evaluate(VALUES), expression.is_linear) == (value, is_linear)


@given(st.lists(st.sampled_from([*VALUES, *"+-*/(),.'_ 1", "abs", "exit", "_0", "[", "\0"])))
def test_any_text_is_arithmetic_or_is_refused(tokens):
    try:
        value = Expression("".join(tokens), VALUES).evaluate(VALUES)
    except ValueError as error:
        value = str(error)

    assert value is None or isinstance(value, float) or "channel" in value
