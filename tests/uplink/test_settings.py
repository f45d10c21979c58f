"""The two tables, and what their absence means."""

import subprocess
import sys
from pathlib import Path

import pytest

from pvedge.edge.config.site import load_site
from tests.support.cli import one_line, run_cli
from tests.support.site import write_config

ROOT = Path(__file__).parents[2]
URL = '[uplink]\nurl = "mqtt://192.0.2.30"\n'


@pytest.mark.parametrize(
    ("url", "broker"),
    [
        ("mqtt://192.0.2.30", ("192.0.2.30", 1883, False)),
        (" MQTTS://Broker.example/ ", ("broker.example", 8883, True)),
        ("mqtts://[2001:db8::1]:443", ("2001:db8::1", 443, True)),
    ],
)
def test_urls(tmp_path, url, broker):
    site = load_site(write_config(tmp_path, f'[uplink]\nurl = "{url}"'))
    assert site.config.uplink.broker == broker


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ('[uplink]\nurl = "mqtt://me:hunter2@192.0.2.30"', "keep credentials out of the url"),
        ('[uplink]\nurl = "mqtt://192.0.2.30?password=hunter2"', "must look like mqtts://"),
        ('[uplink]\nurl = "http://192.0.2.30:1883"', "must look like"),
        ('[uplink]\nurl = "192.0.2.30:1883"', "must look like"),
        ('[uplink]\nurl = "mqtt://192.0.2.30:99999"', "must look like"),
        ('[uplink]\nurl = "mqtt://a..b"', "must look like"),
        ("[uplink]", '"url" is missing'),
        (f'{URL}password = "hunter2"', 'Did you mean "password_'),
        (f'{URL}password_file = "hunter2"', "needs a username"),
        (f'{URL}ca_file = "ca.pem"', "start the url with mqtts://"),
        (f'{URL}start = "soon"', '"oldest", "now" or a date'),
        (f'{URL}client_id = "a\\u0000"', "cannot be printed"),
        (f"{URL}daily_cap_mb = 0", "daily_cap_mb"),
        ('[metrics]\nhost = "gateway"', "IP addresses"),
        ("[metrics]\nport = 0", "metrics.port"),
    ],
)
def test_a_mistake_is_named_and_no_secret_shown(tmp_path, text, advice):
    result = run_cli("records", "--config", write_config(tmp_path, text), expect=2)
    assert advice in one_line(result.stderr)
    assert "hunter2" not in result.output


def test_the_example_loads():
    config = load_site(ROOT / "config" / "fleet.toml").config
    assert config.uplink.broker.uses_tls
    assert config.metrics.address == "127.0.0.1"


def test_with_neither_table_nothing_is_opened_or_imported(tmp_path):
    config = write_config(tmp_path, '[devices.plant]\ndriver = "simulated"')
    watched = """
import atexit, socket, sys
families = set()
sys.addaudithook(lambda event, args: event == "socket.__new__" and families.add(args[1]))
libraries = {"paho", "prometheus_client"}
atexit.register(lambda: print(families == {socket.AF_UNIX}, libraries & sys.modules.keys()))
from pvedge.edge.cli.main import main
main()
"""
    command = [sys.executable, "-c", watched, "run", "--for", "0.2", "--config", config]
    assert subprocess.check_output(command, text=True) == "True set()\n"
