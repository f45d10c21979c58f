"""Run commands as a user would."""

import asyncio
import contextlib
import json
import threading

from click.testing import CliRunner

from pvedge.edge.cli.main import cli


def run_cli(*arguments, expect=0, stdin=None):
    """In this process. The result has `stdout` and `stderr`; a traceback fails the test."""
    words = [str(argument) for argument in arguments]
    result = CliRunner().invoke(cli, words, input=stdin, catch_exceptions=False)
    assert result.exit_code == expect, result.output
    return result


def run_json(*arguments):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(run_cli(*arguments, "--json").stdout, parse_constant=refuse)


def one_line(text):
    """Undo the wrapping of a message."""
    return " ".join(text.split())


@contextlib.contextmanager
def in_background(server):
    """Enter an async context manager on another thread's loop, for commands to talk to."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()

    def wait(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result(30)

    try:
        served = wait(server.__aenter__())
        try:
            yield served
        finally:
            wait(server.__aexit__(None, None, None))
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
