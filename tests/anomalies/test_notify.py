import http.server
import json
import sys
import threading

import pytest

from pvedge.common.errors import PvedgeError
from pvedge.edge.jobs import notify
from pvedge.simulators.faults import Fault, FaultyPlant
from tests.anomalies.rig import APRIL, DAY_S, LivedSite, sunny_moment

START = sunny_moment(FaultyPlant(), APRIL + 3 * DAY_S)


def before_an_outage(tmp_path, alarms):
    plant = FaultyPlant(faults=(Fault("outage", START, START + 3600),))
    site = LivedSite(tmp_path, plant, more=f"[alarms]\n{alarms}")
    site.record_until(START)
    site.check(nightly=True)
    return site


def deliver(site):
    with site.open() as store:
        notify.deliver(site.site.config.alarms, site.site.name, store)


def python(code):
    return f"command = {json.dumps([sys.executable, '-c', code])}\n"


def test_a_command_is_told_once_of_the_opening_and_once_of_the_closing(tmp_path):
    told = tmp_path / "told"
    site = before_an_outage(tmp_path, python(f"open({str(told)!r}, 'a').write(input() + '\\n')"))
    for _ in range(10):
        site.quarters(1)
        deliver(site)
    site.nights(2)
    deliver(site)
    news = [json.loads(line) for line in told.read_text().splitlines()]
    assert [(each["event"], each["anomaly"]["kind"]) for each in news] == [
        ("opened", "outage"),
        ("closed", "outage"),
    ]


def test_a_command_that_hangs_is_stopped(tmp_path):
    site = before_an_outage(tmp_path, python("import signal; signal.pause()") + "timeout_s = 0.2")
    site.quarters(2)
    with pytest.raises(PvedgeError, match=r"stopped after 0\.2 s"):
        deliver(site)


def test_a_webhook_that_was_down_is_told_in_order_and_its_token_is_never_shown(tmp_path):
    statuses, received = [503], []

    class Hook(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status = statuses.pop() if statuses else 204
            received.append((status, self.path, body["event"]))
            self.send_response(status)
            self.end_headers()

    with http.server.HTTPServer(("127.0.0.1", 0), Hook) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/hook?token=hunter2"
        site = before_an_outage(tmp_path, f'webhook = "{url}"')
        site.quarters(10)
        with pytest.raises(PvedgeError, match="answered 503") as error:
            deliver(site)
        deliver(site)
        deliver(site)
        server.shutdown()
    assert "hunter2" not in str(error.value)
    path = "/hook?token=hunter2"
    assert received == [(503, path, "opened"), (204, path, "opened"), (204, path, "closed")]
