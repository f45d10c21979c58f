"""SIGKILL for the real service and the real broker, during a week's backlog."""

import json
import os
import random
import subprocess
import sys
import time

import pytest

from tests.support.cli import run_json
from tests.uplink.rig import Receiver, Relay, fill, upserted, wait_until

# PVEDGE_KILL_SEEDS=20 makes a campaign of it.
SEEDS = range(int(os.environ.get("PVEDGE_KILL_SEEDS", "1")))
QUARTERS, CHANNELS = 7 * 96, 12
# Shorter waits, so that the stored cursor moves between the kills.
HASTY_SERVICE = """
from pvedge.edge.uplink import progress, sender, session
session.SETTLE_S, session.COUNT_EVERY_S, progress.SAVE_EVERY_S = 0.5, 0.1, 0.05
sender.FIRST_RETRY_S = 0.05
from pvedge.edge.cli.main import main
main()
"""


@pytest.mark.parametrize("seed", SEEDS)
def test_a_subscriber_ends_with_every_stored_record(gateway, broker, seed):
    chance = random.Random(seed)
    fill(gateway.database, QUARTERS, CHANNELS)
    victims = chance.sample(["gateway", "broker"] * 4, 8)
    moments = sorted(chance.sample(range(200, QUARTERS * CHANNELS - 1000), len(victims)))
    received = {}

    class Counting(Receiver):
        def take(self, message):
            super().take(message)
            if message.topic.endswith("15min"):
                received.update(upserted(json.loads(message.payload)["records"]))

    def start():
        command = [sys.executable, "-c", HASTY_SERVICE, "run", "--config", gateway.config]
        return subprocess.Popen(command, stderr=subprocess.DEVNULL)

    with Counting(broker) as receiver, Relay(broker, bytes_per_s=500_000) as relay:
        gateway.configure(relay.url, "max_message_kb = 8")
        service = start()
        try:
            for victim, moment in zip(victims, moments, strict=True):
                wait_until(lambda moment=moment: len(received) >= moment)
                time.sleep(chance.uniform(0, 0.03))
                if victim == "broker":
                    broker.crash_and_restart()
                else:
                    service.kill()
                    service.wait()
                    service = start()
            wait_until(lambda: len(received) == QUARTERS * CHANNELS)
            service.terminate()
            assert service.wait(30) == 0
        finally:
            service.kill()
            service.wait()

    stored = run_json("records", "--from", "2020-01-01", "--config", gateway.config)["records"]
    assert received == upserted(stored)
    assert len(receiver.entries()) < 4 * len(stored), "it did not resume where it was"
