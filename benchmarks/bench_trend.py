"""`trend` on eleven years of a real plant against RdTools, and the memory of `anomalies` on them.

Each is a whole process that reads the same file. It needs upm_sys3 in ../shared/data/plants.
"""

import argparse
import json
import sys
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from benchmarks.measure import cost, least  # noqa: E402

SETS = ROOT.parent / "shared" / "data" / "plants"
FILE = SETS / "upm_sys3.csv.gz"
RDTOOLS = """import sys, pandas as pd, rdtools
frame = pd.read_csv(sys.argv[1], index_col=0, parse_dates=True)
frame = frame[~frame.index.duplicated()].sort_index().asfreq("15min")
analysis = rdtools.TrendAnalysis(
    frame.P_AC_3, frame.G_M1, frame.T_M6, frame.T_U0, -0.0038, power_dc_rated=1332
)
del analysis.filter_params["clearsky_filter"]
analysis.sensor_analysis(analyses=["yoy_degradation"])
print(analysis.results["sensor"]["yoy_degradation"]["p50_rd"])"""


def main(rdtools, rounds):
    options = json.loads((SETS / "plants.json").read_text())["upm_sys3"]["options"]
    trend, anomalies = (
        partial(cost, "-m", "pvedge", command, FILE, *options, "--json")
        for command in ("trend", "anomalies")
    )
    theirs = [partial(cost, "-c", RDTOOLS, FILE, python=rdtools)] if rdtools else []
    ours, *baselines = least(rounds, trend, *theirs)
    assert all(each["pairs"] for each in json.loads(ours.said)["trends"])
    print(f"trend: {ours.cpu_s:.1f} s of CPU, {ours.peak_mb:.0f} MB")
    for each in baselines:
        print(
            f"  {ours.cpu_s / each.cpu_s:.2f} x RdTools' {each.cpu_s:.1f} s, "
            f"{ours.peak_mb / each.peak_mb:.2f} x its {each.peak_mb:.0f} MB (target: under 1)"
        )
    if not baselines:
        print("  RdTools: skipped; it needs --rdtools")
    found = anomalies()
    print(f"anomalies: {found.cpu_s:.1f} s of CPU, {found.peak_mb:.0f} MB (target 300)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rdtools", metavar="PYTHON", help="an interpreter that has rdtools 3")
    parser.add_argument("--rounds", type=int, default=3)
    asked = parser.parse_args()
    if FILE.exists():
        main(asked.rdtools, asked.rounds)
    else:
        print(f"trend and anomalies: skipped; they need {FILE}")
