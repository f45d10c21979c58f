"""The owner's commands on a month of a plant with many inverters, against `import pandas`.

python benchmarks/bench_owner.py [INVERTERS] [FOLDER to keep the site in]
"""

import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks.measure import cost
from pvedge.edge.jobs.child import run_job
from pvedge.simulators.commercial import CommercialSite, Inverter
from pvedge.simulators.faults import Fault
from tests.support.commercial import DAY_S, MIDNIGHT, stored_site

WEEK = ("--from", "2026-05-20", "--to", "2026-05-26")
MONTH = ("--from", "2026-05-01", "--to", "2026-05-31")


def build(folder, count):
    sizes = Inverter(10, 82_000, mppts=1), Inverter(6, 50_000, mppts=1)
    names = list(CommercialSite(inverters=sizes[:1] * count).sizes)
    faults = (
        Fault("outage", MIDNIGHT + 20.4 * DAY_S, MIDNIGHT + 23.5 * DAY_S, channel=names[0]),
        Fault("loss", MIDNIGHT + 12 * DAY_S, size=0.1, channel=names[1]),
        Fault("curtailment", MIDNIGHT + 16 * DAY_S, MIDNIGHT + 18 * DAY_S, size=0.5),
        Fault("outage", MIDNIGHT + 29.5 * DAY_S, channel=names[2]),
    )
    simulated = CommercialSite(inverters=tuple(sizes[n % 2] for n in range(count)), faults=faults)
    site, started_s = stored_site(folder, simulated, 31), time.process_time()
    run_job(site, "nightly")
    took_s = time.process_time() - started_s
    each_s = took_s / (len(site.systems) * 31 / 365)
    print(f"first analysis {took_s:5.2f} s  {each_s:4.1f} s a system-year, with all its channels")


def cpu_s(*arguments):
    return cost(*arguments).cpu_s


def main(count, folder):
    if not (folder / "pvedge.toml").exists():
        build(folder, count)
    baseline_s = min(cpu_s("-c", "import pandas") for _ in range(3))
    print(f"import pandas  {baseline_s:5.2f} s")
    out = folder / "may.html"
    commands = [(name, *WEEK) for name in ("energy", "rank", "ratings")]
    for command in (*commands, ("report", *MONTH, "--out", out)):
        took_s = cpu_s("-m", "pvedge", *command, "--config", folder / "pvedge.toml")
        print(f"{command[0]:13}  {took_s:5.2f} s  {took_s / baseline_s:4.1f} x")
    print(f"The report of {count} inverters takes {out.stat().st_size / 1000:.0f} kB.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        count, folder = [*sys.argv[1:], *(40, scratch)[len(sys.argv) - 1 :]]
        main(int(count), Path(folder))
