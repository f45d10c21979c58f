"""The CPU time and the peak memory of a whole process."""

import compileall
import functools
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pvedge

# A child's peak starts from its parent's, so a small process stands between them.
_BETWEEN = """import os, sys
child = os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ)
_, status, used = os.wait4(child, 0)
print(f"\\n{used.ru_utime + used.ru_stime} {used.ru_maxrss * 1024 / 1e6}")
sys.exit(os.waitstatus_to_exitcode(status))"""


class Cost(NamedTuple):
    cpu_s: float
    peak_mb: float
    said: str


@functools.cache
def compile_once():
    """As an install does, and as the baselines' libraries are."""
    compileall.compile_dir(Path(pvedge.__file__).parent, quiet=1)


def cost(*arguments, python=sys.executable, cwd=None):
    """Of Python with these arguments. BLAS has one thread, or its idle ones would count."""
    compile_once()
    command = [sys.executable, "-S", "-c", _BETWEEN, python, *map(str, arguments)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, check=False
    )
    if done.returncode:
        sys.exit(done.stderr)
    said, _, figures = done.stdout.rstrip().rpartition("\n")
    return Cost(*map(float, figures.split()), said)


def least(rounds, *actions):
    """Each action's cheapest round. They take turns, so that a busy spell falls on all."""
    costs = [[action() for action in actions] for _ in range(rounds)]
    return [min(each) for each in zip(*costs, strict=True)]
