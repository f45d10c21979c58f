"""What only the web API has: credentials, TLS, and servers that are not loggers."""

import asyncio
import base64
import contextlib
import shutil
import ssl
import subprocess
import traceback

import pytest

from pvedge.drivers.errors import DeviceError
from pvedge.simulators.campbell.tcp import listen
from pvedge.simulators.campbell.web import serve_http
from tests.campbell.rig import Rig

PASSWORD = "s3cret päss"


@pytest.fixture
def rig():
    rig = Rig(serve_http)
    rig.quirks.credentials = ("admin", PASSWORD)
    return rig


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["", "\n", "\r\n"])
def test_the_password_comes_from_a_file_however_it_was_saved(rig, tmp_path, encoding, ending):
    (path := tmp_path / "password").write_bytes((PASSWORD + ending).encode(encoding))
    assert rig.read(username="admin", password_file=str(path)).values["t_amb"] == 21.5


def test_the_password_comes_from_the_environment(rig, monkeypatch):
    monkeypatch.setenv("LOGGER_PASSWORD", PASSWORD)
    assert rig.read(username="admin", password_env="LOGGER_PASSWORD").values["t_amb"] == 21.5


def test_a_mended_password_file_is_picked_up(rig, tmp_path):
    (path := tmp_path / "password").write_text("wrong")

    async def scenario(driver):
        with pytest.raises(DeviceError, match="permission denied"):
            await driver.read()
        path.write_text(PASSWORD)
        return await driver.read()

    assert rig.run(scenario, username="admin", password_file=str(path)).values["t_amb"] == 21.5


@pytest.mark.parametrize("key", ["password_file", "password_env"])
def test_a_password_put_in_the_wrong_key_is_not_repeated(rig, key):
    with pytest.raises(DeviceError, match=key) as caught:
        rig.read(username="admin", **{key: PASSWORD})
    assert PASSWORD not in str(caught.value)


def answering(reply):
    @contextlib.asynccontextmanager
    async def serve(*_):
        async def respond(reader, writer):
            writer.write(reply(await reader.readuntil(b"\r\n\r\n")))
            await writer.drain()

        async with listen(respond) as place:
            yield f"http://{place}"

    return serve


@pytest.mark.parametrize(
    "reply",
    [
        lambda request: request,
        lambda request: b"HTTP/1.1 200 OK\r\n\r\n" + request,
        lambda request: b"HTTP/1.1 302 Found\r\nLocation: /elsewhere\r\n\r\n",
        lambda request: b"HTTP/1.1 200 OK\r\nContent-Length: 50\r\n\r\n{}",
        lambda request: b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + request,
        lambda request: b'HTTP/1.1 200 OK\r\n\r\n{"head": 5, "symbols": 5}',
        lambda request: b"HTTP/1.1 200 OK\r\n\r\n" + bytes(9_000_000),
        lambda request: b"\xbd" * 100_000,
        lambda request: b"\r\n\r\n",
        lambda request: b"",
    ],
)
def test_a_server_that_is_no_logger_gives_an_error_without_the_password(reply, monkeypatch):
    monkeypatch.setenv("LOGGER_PASSWORD", PASSWORD)
    with pytest.raises(DeviceError) as caught:
        Rig(answering(reply)).read(username="admin", password_env="LOGGER_PASSWORD")
    shown = "".join(traceback.format_exception(caught.value)).lower()
    token = base64.b64encode(f"admin:{PASSWORD}".encode()).decode()
    assert PASSWORD not in shown and token.lower() not in shown


def test_an_unknown_table_is_named():
    with pytest.raises(DeviceError, match=r'no table "OneMn"\. Did you mean "OneMin"'):
        Rig(serve_http).collect(history_table="OneMn")


def test_a_damaged_reply_costs_only_that_poll():
    rig = Rig(serve_http)

    async def scenario(driver):
        await driver.read()
        rig.quirks.corrupt_every = 1
        with pytest.raises(DeviceError, match="not JSON"):
            await driver.read()
        rig.quirks.corrupt_every = 0
        await asyncio.sleep(3)
        return await driver.read()

    assert rig.run(scenario).values["t_amb"] == 21.5


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_https_checks_the_certificate_unless_told_not_to(tmp_path):
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem "
        "-out cert.pem -subj /CN=logger -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "cert.pem", tmp_path / "key.pem")
    rig = Rig(lambda logger, quirks: serve_http(logger, quirks, tls=tls))
    with pytest.raises(DeviceError, match="tls_ca_file"):
        rig.read()
    assert rig.read(tls_ca_file=str(tmp_path / "cert.pem")).values["t_amb"] == 21.5
    assert rig.read(tls_verify=False).values["t_amb"] == 21.5


def test_an_empty_password_file_is_named_as_the_cause(rig, tmp_path):
    (tmp_path / "empty").write_text("\n")
    with pytest.raises(DeviceError, match="password_file is empty"):
        rig.read(username="admin", password_file=str(tmp_path / "empty"))
