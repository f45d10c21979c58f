"""The real data sets, and the measures of a daily rating's steadiness."""

import numpy as np
import pandas as pd

from pvedge.edge.analysis import Measurements, System, rate_days

_GOLDEN = {
    "Pmp (W)": "power",
    "POA irradiance CMP22 pyranometer (W/m2)": "poa",
    "Dry bulb temperature (degC)": "t_amb",
    "PV module back surface temperature (degC)": "t_mod",
}
_RTC = {"power": "power", "g_poa": "poa", "air_temp": "t_amb", "mod_temp": "t_mod"}
_POLYFIT = {"Pmpp": "power", "irradiance": "poa", "ambient_temp": "t_amb", "wind_speed": "wind"}


def read_set(directory, name):
    """A frame whose columns are named for their roles."""
    if name == "RTC":
        frame, columns = pd.read_csv(directory / "pvplr_test_df.csv", index_col="timestamp"), _RTC
    elif name == "Golden":
        frame = pd.read_csv(directory / "Golden_mSi0251.csv", skiprows=2, index_col=0)
        columns = _GOLDEN
    else:
        paths = (directory / f"pvpolyfit_{part}_df.csv" for part in ("train", "test"))
        frame = pd.concat(pd.read_csv(path, index_col="datetime") for path in paths)
        columns = _POLYFIT
    frame.index = pd.to_datetime(frame.index, format="mixed")
    return frame[list(columns)].rename(columns=columns)


def daily_table(frame, method="pvusa", days=None):
    system = System(**{role: [role] for role in frame})
    ratings = rate_days(Measurements.from_frame(frame, "end"), system, methods=[method], days=days)
    return table_of(rating.to_dict() for rating in ratings)


def table_of(ratings):
    table = pd.DataFrame(ratings).set_index("day")
    return table[["power_w", "random_uncertainty_w"]].astype(float)


def changes_percent(table):
    """The median and the 95th percentile of the change between adjacent days."""
    return tuple(100 * (table.power_w / table.power_w.shift() - 1).abs().quantile([0.5, 0.95]))


def coverage(table):
    """How often the random 2σ reaches the median of the three days before and the three after."""
    around = pd.concat([table.power_w.shift(n) for n in (-3, -2, -1, 1, 2, 3)], axis=1)
    errors = (table.power_w - around.median(axis=1)).dropna()
    return (errors.abs() <= table.random_uncertainty_w[errors.index]).mean()


def losses_seen_percent(frame, table, trials, method="pvusa"):
    """Rows of what a 5% loss reads as on its first and eleventh day, for evenly spread starts."""
    rated = table.power_w.notna()
    starts = np.flatnonzero(rated & rated.shift(-10, fill_value=False))
    seen = []
    for start in starts[np.linspace(7, len(starts) - 1, trials).astype(int)]:
        days = [pd.Timestamp(table.index[start + later]).date() for later in (0, 10)]
        damaged = frame.copy()
        damaged.loc[damaged.index >= pd.Timestamp(days[0]), "power"] *= 0.95
        after = daily_table(damaged, method, days).power_w
        seen.append(100 * (1 - after / table.power_w[after.index]).to_numpy())
    return np.array(seen)
