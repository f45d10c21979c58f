import pytest

from tests.uplink.rig import MOSQUITTO, Broker, Gateway, Receiver


@pytest.fixture
def start_broker(tmp_path, request):
    if MOSQUITTO is None:
        pytest.skip("mosquitto is not installed")

    def start(*settings, **keys):
        broker = Broker(tmp_path, *settings, **keys).__enter__()
        request.addfinalizer(broker.__exit__)
        return broker

    return start


@pytest.fixture
def broker(start_broker):
    return start_broker()


@pytest.fixture
def receiver(broker):
    with Receiver(broker) as receiver:
        yield receiver


@pytest.fixture
def gateway(tmp_path, monkeypatch):
    monkeypatch.setattr("pvedge.edge.uplink.sender.FIRST_RETRY_S", 0.02)
    monkeypatch.setattr("pvedge.edge.uplink.lane.FIRST_HOLD_S", 0.02)
    monkeypatch.setattr("pvedge.edge.uplink.session.SETTLE_S", 0.2)
    return Gateway(tmp_path)
