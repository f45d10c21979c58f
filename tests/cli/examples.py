"""Runs the commands that the manual shows. `python -m tests.cli.examples` renews their output.

A `console` block holds commands after "$ ", each with what it prints. On the walk-through they run
in order in an empty folder, with its `sh` blocks. On every other page they run on the demo's site.
"""

import argparse
import contextlib
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path
from unittest import mock

from pvedge.common.clock import NTP, Clock
from pvedge.edge.service.control import ask
from tests.support.cli import run_cli, run_json
from tests.support.fake_time import utc
from tests.support.process import PVEDGE, wait_until

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WALK = ROOT / "docs" / "walkthrough.md"
NOW = utc("2027-06-01T17:00:00")  # a clear morning in Albuquerque, just after a month's end
DEMO_DAYS = 14

_BLOCK = re.compile(r"^```(console|sh)\n(.*?)^```$", re.M | re.S)
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.M)
# What differs from run to run: the time of day, waits, the disk, and the pty.
_PASSING = re.compile(r"\d\d:\d\d:\d\d|\d+ (?:m?s|min)(?= ago|,|  )|[\d.]+ [kMGT]B|pts/\d+")
_PROGRESS = re.compile(r"^[A-Z][\w ]*: \d+%\n", re.M)  # a terminal gets a bar instead
_NUMBER = re.compile(r"(?<![\w:.-])([-+]?\d[\d,]*(?:\.\d+)?)(?![\w:-])")


def agree(shown, printed, tolerance=0.01):
    """The same words, and numbers that are within the tolerance, or one in their last digit."""
    ours, theirs = (_NUMBER.split(_comparable(text)) for text in (shown, printed))
    if [each.split() for each in ours[::2]] != [each.split() for each in theirs[::2]]:
        return False
    return all(
        math.isclose(
            *(float(number.replace(",", "")) for number in pair),
            rel_tol=tolerance,
            abs_tol=1.01 * 0.1 ** len(pair[0].partition(".")[2]) if "." in pair[0] else 0,
        )
        for pair in zip(ours[1::2], theirs[1::2], strict=True)
    )


def _comparable(text):
    """A bar of a chart is a number too, whose last digit is its height."""
    return _PASSING.sub("", text).translate({ord("▁") + n: f" 0.{n} " for n in range(8)})


def shifted_environment():
    """For processes whose clocks start at NOW."""
    return os.environ | {
        "PYTHONPATH": str(Path(__file__).with_name("other_day")),
        "SHIFT_S": str(NOW - time.time()),
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }


def build_demo(folder):
    """Gives what it printed."""
    command = [*PVEDGE, "demo", "--dir", folder, "--days", str(DEMO_DAYS)]
    done = subprocess.run(
        command, capture_output=True, text=True, env=shifted_environment(), check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def on_the_demo(demo):
    """Yields each page, command, shown output and real output. `demo` is left as it was."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        shutil.copytree(demo, ".", dirs_exist_ok=True)
        last = datetime.fromisoformat(run_json("status")["last_record"]).timestamp()
        for page in (page for page in PAGES if page != WALK):
            for kind, block in _BLOCK.findall(page.read_text(encoding="utf-8")):
                for command, shown in _COMMAND.findall(block * (kind == "console")):
                    yield page, command, shown, _in_this_process(command, last + 5)


def _in_this_process(command, now):
    """Which saves importing pandas for each."""
    first, _, filters = command.replace("\\\n", "").partition(" | ")
    with mock.patch.multiple(Clock, now=lambda _: now, voucher=lambda _: NTP):
        printed = _PROGRESS.sub("", run_cli(*shlex.split(first)[1:]).output)
    if filters:
        return subprocess.check_output(filters, shell=True, input=printed, encoding="utf-8")
    return printed


def on_the_walk():
    """Yields as `on_the_demo` does."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        keys = {"cwd": scratch, "env": shifted_environment(), "encoding": "utf-8"}
        keys |= {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}

        def run(script):
            wait_until(lambda: not _is_working(Path(scratch)), "the jobs have ended", 900)
            command = ["bash", "-ec", script]
            done = subprocess.run(command, stderr=subprocess.STDOUT, check=False, **keys)
            assert done.returncode == 0, f"{script}\n{done.stdout}"
            return done.stdout

        def start(command):
            process = subprocess.Popen(shlex.split(command), stderr=subprocess.PIPE, **keys)
            stack.enter_context(process)
            stack.callback(process.terminate)
            said = process.stderr.readline()
            assert re.search("Serving|Recording", said), said
            time.sleep(10)  # a few polls

        for kind, block in _BLOCK.findall(WALK.read_text(encoding="utf-8")):
            if kind == "console":
                for command, shown in _COMMAND.findall(block):
                    yield WALK, command, shown, run(command)
            elif block.endswith("&\n"):
                start(block.removesuffix("&\n"))
            else:
                run(block)


def _is_working(folder):
    state = ask(folder / "pvedge.db", "status", 60)
    return state and any(job["is_running"] for job in state["jobs"].values())


def renew(examples):
    read_up_to = {}
    for page, command, shown, printed in examples:
        text, start = page.read_text(encoding="utf-8"), read_up_to.get(page, 0)
        at = text.index(f"$ {command}\n{shown}", start) + len(f"$ {command}\n")
        page.write_text(text[:at] + printed + text[at + len(shown) :], encoding="utf-8")
        read_up_to[page] = at + len(printed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--walk", action="store_true", help="the walk-through, in some minutes")
    os.environ["COLUMNS"] = "80"
    os.environ.pop("PVEDGE_CONFIG", None)
    if parser.parse_args().walk:
        renew(on_the_walk())
    else:
        with tempfile.TemporaryDirectory() as folder:
            build_demo(folder)
            renew(on_the_demo(folder))
