"""The real program in a process of its own, on the real clock."""

import contextlib
import subprocess
import sys
import time

from pvedge.edge.service.control import ask

PVEDGE = (sys.executable, "-m", "pvedge")


def wait_until(condition, what, limit_s=60):
    deadline = time.monotonic() + limit_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.03)
    return result


@contextlib.contextmanager
def started(*arguments, **keys):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*PVEDGE, *map(str, arguments)], **pipes | keys) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def running_service(config, polls=2):
    """Enters once each device has been asked `polls` times."""

    def has_polled():
        assert process.poll() is None, process.stderr.read()
        state = ask(config.with_name("pvedge.db").resolve(), "status")
        return state and all(device["polls"] >= polls for device in state["devices"].values())

    with started("run", "--config", config) as process:
        wait_until(has_polled, "the service polls")
        yield process
