"""Ratings of the simulated plant against its truth, for tests and benchmarks."""

import numpy as np

from pvedge.edge.analysis import Measurements, Reference, rate_days, rate_period
from tests.ratings.plants import FIRST_DAY, day, midnight, quarters, samples, system, true_power_w


def daily_errors(days, **plant):
    """For each method, a row for each rated day: its error and its random 2σ, over the truth."""
    rows = {"pvusa": [], "ppi": []}
    for rating in rate_days(quarters(samples(days, 120, **plant)), system()):
        if rating.power_w:
            truth_w = true_power_w(rating.method)
            row = rating.power_w / truth_w - 1, rating.random_uncertainty_w / truth_w
            rows[rating.method].append(row)
    return {method: np.array(found) for method, found in rows.items()}


def weekly_ppi(weeks, crossing_s, *, plain, seed=1):
    """For each regression, each week's PPI over the truth, as Nelson and Hansen rated their site.

    That is 1-minute data of 500 to 900 W/m², read at 700, from one pyranometer on a plant that a
    shadow takes `crossing_s` to cross.
    """
    sky = {"climate": "cloudy", "seed": seed}
    frame = samples(7 * weeks, cloud_crossing_s=crossing_s, ac_limit_w=9000.0, **sky)
    data = Measurements.from_frame(frame, "end")
    window = {"reference": Reference(poa=700), "poa_min": 500, "poa_max": 900, "poa_band": None}
    ratios = {}
    for regression in ("ols", "robust"):
        plant = system(regression=regression, **window)
        ratings = (
            rate_period(data, plant, methods=["ppi"], first=day(n), last=day(n + 6), plain=plain)[0]
            for n in range(0, 7 * weeks, 7)
        )
        powers_w = [rating.power_w for rating in ratings if rating.power_w]
        ratios[regression] = np.array(powers_w) / true_power_w("ppi", 700)
    return ratios


def degrading_years(method, seed=1):
    """The daily ratings of three years of a plant that loses 0.5% a year."""
    ageing = {"degradation_per_year": 0.005, "commissioned": midnight(FIRST_DAY)}
    data = Measurements.from_frame(samples(1095, 1800, seed=seed, **ageing), "end")
    return [rating.to_dict() for rating in rate_days(data, system(), methods=[method])]
