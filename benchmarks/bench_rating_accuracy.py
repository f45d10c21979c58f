"""The accuracy figures of the ratings in docs/measurements.md.

Usage: python benchmarks/bench_rating_accuracy.py [real] [coverage] [robust] [trend]. The default is
all four. The first needs the field data in ../shared/data/field.
"""

import itertools
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from tests.ratings import field, plants, simulated  # noqa: E402

FIELD_DATA = ROOT.parent / "shared" / "data" / "field"
SEEDS = (1, 2, 3)


def real() -> None:
    if not FIELD_DATA.is_dir():
        print(f"real data: skipped, as {FIELD_DATA} is absent")
        return
    for name in ("RTC", "Golden", "PVPolyfit"):
        frame = field.read_set(FIELD_DATA, name)
        for method in ("pvusa", "ppi"):
            table = field.daily_table(frame, method)
            median, worst = field.changes_percent(table)
            print(
                f"{name} {method}: {table.power_w.count()} of {len(table)} days rated, adjacent "
                f"days differ by {median:.2f}% (median) and {worst:.2f}% (95th), random 2σ "
                f"{(table.random_uncertainty_w / table.power_w).median():.1%} (median) covers the "
                f"surrounding days on {field.coverage(table):.0%}"
            )
            seen = field.losses_seen_percent(frame, table, trials=11, method=method)
            low, high = seen.min(axis=0), seen.max(axis=0)
            print(
                f"  a 5% loss reads {low[0]:.2f} to {high[0]:.2f}% on its first day, and "
                f"{low[1]:.2f} to {high[1]:.2f}% on its eleventh"
            )


def coverage() -> None:
    for climate in ("desert", "temperate", "cloudy"):
        years = [simulated.daily_errors(365, climate=climate, seed=seed) for seed in SEEDS]
        for method in ("pvusa", "ppi"):
            errors, two_sigmas = np.concatenate([year[method] for year in years]).T
            print(
                f"{climate} {method}: {len(errors)} of {365 * len(SEEDS)} days rated, bias "
                f"{errors.mean():+.2%}, random 2σ {np.median(two_sigmas):.2%} (median) covers the "
                f"truth on {np.mean(np.abs(errors) <= two_sigmas):.1%}"
            )


def robust() -> None:
    """At 45 s, OLS reads half a percent below the robust fit, as it did for Nelson and Hansen."""
    for crossing_s, plain in itertools.product((20.0, 45.0, 180.0), (True, False)):
        runs = [simulated.weekly_ppi(11, crossing_s, plain=plain, seed=n) for n in range(1, 7)]
        ols, irls = (np.concatenate([run[key] for run in runs]) for key in ("ols", "robust"))
        print(
            f"shadows cross in {crossing_s:.0f} s, {'plain' if plain else 'screened'}, {len(ols)} "
            f"weeks, over the truth: OLS {ols.mean():.4f} ± {2 * ols.std():.4f}, robust "
            f"{irls.mean():.4f} ± {2 * irls.std():.4f}, {1 - irls.std() / ols.std():+.0%} steadier"
        )


def trend() -> None:
    from pvedge.edge.analysis import year_on_year

    for seed in SEEDS:
        for method in ("pvusa", "ppi"):
            found = year_on_year(simulated.degrading_years(method, seed))
            low, high = found.interval_percent_per_year
            print(
                f"seed {seed} {method}: -0.5% a year from {plants.FIRST_DAY} reads "
                f"{found.percent_per_year:+.3f} ({low:+.3f} to {high:+.3f})"
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (real, coverage, robust, trend)}
    for wanted in sys.argv[1:] or parts:
        parts[wanted]()
