"""The daily ratings of real plants, beside RdTools' daily index: for docs/measurements.md.

It needs the sets in ../shared/data/plants, and a Python that has rdtools.
"""

import argparse
import io
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from tests.ratings import field  # noqa: E402

SETS = ROOT.parent / "shared" / "data" / "plants"
# The daily index of `sensor_analysis`, without the trend that needs two years of it.
RDTOOLS = """
import json, sys, warnings, pandas as pd, rdtools
warnings.simplefilter("ignore")
frame = pd.read_csv(sys.argv[1], index_col=0, parse_dates=True)
frame = frame[~frame.index.duplicated()].sort_index()
frame = frame.asfreq(frame.index.to_series().diff().median())
own = {role: frame[names].sum(axis=1, skipna=False) for role, names in json.load(sys.stdin).items()}
analysis = rdtools.TrendAnalysis(
    own["power"], own["poa"], own.get("t-mod"), own.get("t-amb"), -0.004,
    windspeed=own.get("wind", 0),
)
del analysis.filter_params["clearsky_filter"]
analysis._sensor_preprocess()
print(analysis.sensor_aggregated_performance.to_csv())
"""


def columns_of(entry):
    pairs = list(zip(entry["options"][::2], entry["options"][1::2], strict=True))
    roles = ("power", "poa", "t-amb", "t-mod", "wind")
    found = {role: [name for flag, name in pairs if flag == f"--{role}"] for role in roles}
    return {role: names for role, names in found.items() if names}


def rdtools_index(python, path, entry):
    done = subprocess.run(
        [python, "-c", RDTOOLS, path],
        input=json.dumps(columns_of(entry)),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    index = pd.read_csv(io.StringIO(done.stdout), index_col=0).iloc[:, 0]
    return index.rename(lambda stamp: stamp[:10])


def daily_ratings(path, entry):
    """Of the whole plant, which comes before its parts."""
    options = [*entry["options"], *entry.get("rear", []), *entry["place"]]
    command = [Path(sys.executable).with_name("pvedge"), "rate", path, *options]
    shown = subprocess.check_output([*command, "--daily", "--at", "site", "--json"])
    ratings = json.loads(shown)["ratings"]
    return [rating for rating in ratings if rating["system"] == ratings[0]["system"]]


def changes_on_shared_days(ours, theirs):
    """Between adjacent days that both have rated, in percent."""
    both = pd.DataFrame({"pvedge": ours, "RdTools": theirs.reindex(ours.index)})
    return 100 * (both / both.shift() - 1).abs().dropna()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rdtools", metavar="PYTHON", required=True)
    parser.add_argument("names", nargs="*", help="Default: every set.")
    asked = parser.parse_args()
    entries = json.loads((SETS / "plants.json").read_text())
    print("| Set | Pairs | pvedge | RdTools | Rated | Valid | Covered: PVUSA, PPI |")
    for name in asked.names or entries:
        path, entry = SETS / f"{name}.csv.gz", entries[name]
        ratings = daily_ratings(path, entry)
        own = {m: [r for r in ratings if r["method"] == m] for m in ("pvusa", "ppi")}
        tables = {method: field.table_of(found) for method, found in own.items()}
        theirs = rdtools_index(asked.rdtools, path, entry)
        changes = changes_on_shared_days(tables["ppi"].power_w, theirs)
        steadiness = (
            f"{each.median():.2f}, {each.quantile(0.95):.2f}" if len(each) else "-"
            for _, each in changes.items()
        )
        statuses = [rating["status"] for rating in own[entry["method"]]]
        counts = len(statuses) - statuses.count("none"), statuses.count("valid")
        covered = (f"{field.coverage(t):.0%}" if t.power_w.any() else "-" for t in tables.values())
        cells = f"`{name}`", len(changes), *steadiness, *counts, ", ".join(covered)
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
