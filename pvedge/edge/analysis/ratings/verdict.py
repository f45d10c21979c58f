"""Whether a rating can be trusted and, in plain words, why not."""

from datetime import date
from typing import Any

import msgspec
import numpy as np

from pvedge.edge.analysis.measurements import Floats, Integers
from pvedge.edge.analysis.physics.light import DAYLIGHT_W_M2
from pvedge.edge.analysis.quality.masks import Filter
from pvedge.edge.analysis.ratings.inputs import Inputs
from pvedge.edge.analysis.ratings.rating import Rating
from pvedge.edge.analysis.ratings.screening import Points
from pvedge.edge.analysis.runs import quantile

E2848_MINUTES = 750
E2848_DAYS = (3, 28)
PVUSA_DAYS = 30
PVUSA_KWH_M2 = 10

# Random 2σ over the rating: above the first it is indicative, above the second withheld.
_LOOSE_FIT, USELESS_FIT = 0.03, 0.25
# How far beyond the data a reference may lie and still count as inside it.
REACH = {
    "poa": (20.0, "irradiance", "W/m²"),
    "t_amb": (2.0, "air temperature", "°C"),
    "wind": (0.5, "wind", "m/s"),
}
_PLAUSIBLE_NORMALIZED_RATIO = (0.05, 1.25)
_SMALLEST_STEP = 0.03
_FEW_CLIPPED = 2
_SUSPECT_GAIN = 0.1
# A regression's distance from the days' own ratings: above the first it is indicative, above the
# second withheld.
_ODD_FIT, _ABSURD_FIT = 0.04, 0.15
_SNOW_BELOW_C, _SNOW_LOSS = 4.0, 0.1
_MOST_BELOW_FLOOR, _LEAST_DOWN_MINUTES = 0.15, 60

_EXTRAPOLATION, _UNDELIVERABLE = "the rating is an extrapolation", "the plant cannot deliver it"
_WHY_REMOVED = {
    Filter.EXCLUDED: "lie in an excluded period",
    Filter.MISSING: "lack a value",
    Filter.THIN: "hold too few samples",
    Filter.FLAGGED: "hold a flagged, stuck, impossible or estimated value",
    Filter.SENSORS_DISAGREE: "come from sensors that disagree (check them, or name only one)",
    Filter.TIME_SHIFT: "have power out of step with irradiance (check both clocks, daylight saving "
    "and the way that the sensor faces)",
    Filter.CURTAILED: "were curtailed",
    Filter.CLIPPING: "were clipped at the inverter's limit",
    Filter.UNSTABLE: "had unstable irradiance",
    Filter.POWER_FLOOR: "show too little power for the sunshine (outage, snow or shade)",
}


def judged(rating: Rating, inputs: Inputs, reservations: list[str], *, plain: bool) -> Rating:
    """Set the status of a rating that has a number. A plain fit keeps its number regardless."""
    assert rating.power_w is not None and rating.random_uncertainty_w is not None
    looseness = rating.random_uncertainty_w / rating.power_w if rating.power_w > 0 else np.inf
    reservations = [*reservations, *inputs.reservations]
    if looseness > USELESS_FIT:
        reservations.insert(0, "The data does not settle the power at the reference condition.")
    elif looseness > _LOOSE_FIT:
        reservations.append(f"The fit is loose: its random uncertainty is {looseness:.1%}.")
    low, high = _PLAUSIBLE_NORMALIZED_RATIO
    if rating.normalized_ratio is not None and not low <= rating.normalized_ratio <= high:
        reservations.append(
            f"The rating is {rating.normalized_ratio:.3g} times what the nameplate suggests. "
            "Check the nameplate, the unit of power and the irradiance sensor."
        )
    if looseness > USELESS_FIT and not plain:
        return withheld(rating, reservations)
    status = "indicative" if reservations else "valid"
    return msgspec.structs.replace(rating, status=status, reasons=reservations + inputs.remarks)


def withheld(rating: Rating, reasons: list[str]) -> Rating:
    """The rating without its numbers."""
    required = [key.name for key in msgspec.structs.fields(Rating) if key.required]
    kept = {
        name: getattr(rating, name) for name in (*required, "n", "data_rules", "irradiance_terms")
    }
    return Rating(**kept, reasons=reasons)


def against_the_days(power_w: float, days_w: Floats) -> tuple[list[str], bool]:
    """Doubt a regression that lies outside its own days' ratings, and say if it is absurd.

    Free terms can fit a few points closely and yet be far off at the reference condition.
    """
    nearest_w = np.clip(power_w, quantile(days_w, 0.1), quantile(days_w, 0.9))
    gap = power_w / nearest_w - 1 if nearest_w > 0 else 0.0
    if abs(gap) <= _ODD_FIT:
        return [], False
    reason = (
        f"The regression lies {abs(gap):.0%} {'above' if gap > 0 else 'below'} what the same "
        "records give with a module's usual answer to the weather. See the daily ratings."
    )
    return [reason], bool(abs(gap) > _ABSURD_FIT)


def above_the_limit(power_w: float, inputs: Inputs) -> list[str]:
    """Hot hours can reach the reference irradiance unclipped, where the reference itself cannot."""
    points = inputs.points
    clipped = points.removed == Filter.CLIPPING.value
    if inputs.method != "pvusa" or clipped.sum() <= _FEW_CLIPPED:
        return []
    if power_w <= np.max(points.power[clipped | points.kept]):
        return []
    return [
        f"The inverter clips below this power, so {_UNDELIVERABLE}: choose a lower "
        "reference irradiance."
    ]


def why_too_few(inputs: Inputs, rated: Points, window_w_m2: tuple[float, float]) -> list[str]:
    """Say what left a rating without enough records."""
    settings = inputs.settings
    if not settings.t_amb and inputs.method == "pvusa":
        return ["There is no air temperature, which a PVUSA rating needs."]
    if not settings.t_amb and not settings.t_mod:
        return ["There is neither a module nor an air temperature, and the PPI needs one."]
    if not len(rated):
        return ["There are no records."]
    if inputs.provenance.doubts and np.isnan(rated.poa).all():
        return list(inputs.provenance.doubts)
    for role, words in (("poa", "irradiance"), ("power", "power")):
        if np.isnan(getattr(rated, role)).all() and Filter.MISSING.value == rated.removed.max():
            return [f"There are no records of {words}."]
    sunny_w = rated.power[(rated.poa >= window_w_m2[0]) & np.isfinite(rated.power)]
    dark_w = np.abs(rated.power[(rated.poa < DAYLIGHT_W_M2) & np.isfinite(rated.power)])
    # An inverter that is off draws a little, but as much by night as by day.
    if len(sunny_w) and len(dark_w) and quantile(sunny_w, 0.5) < -10 * quantile(dark_w, 0.9):
        return ["Power is negative in sunshine. If the meter counts export so, reverse its sign."]
    window = f"{window_w_m2[0]:g} to {window_w_m2[1]:g} W/m²"
    counts = np.bincount(rated.removed, minlength=len(Filter))
    kept = counts[Filter.KEPT]
    reasons = [f"Too few usable records: {kept}." if kept else "No record is usable."]
    worst = sorted(_WHY_REMOVED, key=lambda step: -counts[step])[:2]
    causes = [
        f"{counts[step]} of the records {_WHY_REMOVED[step]}." for step in worst if counts[step]
    ]
    if (
        counts[Filter.IRRADIANCE]
        and np.isfinite(rated.poa).any()
        and (not causes or counts[worst[0]] <= kept)
    ):
        brightest = np.nanmax(rated.poa)
        causes.insert(
            0, f"Too little sunshine of {window}: the brightest record has {brightest:.0f} W/m²."
        )
    return [" ".join(reasons + causes)]


def seen_range(values: Floats) -> Floats:
    """The lowest and highest, but for strays: they do not make a condition one that was seen."""
    return np.sort(values)[[len(values) // 100, -1 - len(values) // 100]]


def outside_the_data(inputs: Inputs) -> list[str]:
    """Name each part of the reference condition that the fit had to extrapolate to."""
    points, at = inputs.points, inputs.settings.condition
    roles = ["poa"] if inputs.method == "ppi" else ["poa", "t_amb", "wind"][: 2 + inputs.uses_wind]
    reasons = []
    for role in roles:
        values, wanted = getattr(points, role)[points.kept], getattr(at, role)
        reach, words, unit = REACH[role]
        low, high = seen_range(values)
        if low - reach <= wanted <= high + reach:
            continue
        digits = int(role == "wind")
        reasons.append(
            f"The reference {words}, {wanted:g} {unit}, is outside the data "
            f"({low:.{digits}f} to {high:.{digits}f}), so {_EXTRAPOLATION}."
        )
        clipped = points.poa[points.removed == Filter.CLIPPING.value]
        if role == "poa" and wanted > high and np.sum(clipped > high) > _FEW_CLIPPED:
            reasons[-1] += " The inverter clips below it: choose a lower reference irradiance."
    return reasons


def is_out_of_reach(rating: Rating) -> bool:
    """Whether its reference condition lies outside the data, or above the inverter's limit."""
    return any(_EXTRAPOLATION in reason or _UNDELIVERABLE in reason for reason in rating.reasons)


def step_within(days: Integers, levels: Floats, sigmas: Floats) -> list[str]:
    """One regression assumes that the plant did not change. Say so if its daily level did."""
    logs, weights = np.log(levels), sigmas**-2.0
    if len(logs) < 2:
        return []
    before_weight = np.cumsum(weights)[:-1]
    after_weight = np.cumsum(weights[::-1])[-2::-1]
    before = np.cumsum(weights * logs)[:-1] / before_weight
    after = np.cumsum((weights * logs)[::-1])[-2::-1] / after_weight
    scores = np.abs(after - before) / np.sqrt(1 / before_weight + 1 / after_weight)
    split = int(scores.argmax())
    change = float(np.expm1(after[split] - before[split]))
    if abs(change) < _SMALLEST_STEP or scores[split] < 4:
        return []
    return [
        f"The plant's level {'rose' if change > 0 else 'fell'} by {abs(change):.0%} around "
        f"{date.fromordinal(days[split + 1])}, and this fit mixes before and after. "
        "See the daily ratings."
    ]


def hidden_loss(points: Points) -> list[str]:
    """A fit of the hours in which the plant ran says nothing of those in which it did not."""
    is_low = points.removed == Filter.POWER_FLOOR.value
    minutes = points.minutes * (is_low | points.kept | (points.removed == Filter.CLIPPING.value))
    if not is_low.any():
        return []
    share = float(minutes @ is_low / minutes.sum())
    last = points.day == points.day[minutes > 0].max(initial=0)
    is_down_still = minutes[last] @ is_low[last] > 0.8 * minutes[last].sum() >= _LEAST_DOWN_MINUTES
    if share <= _MOST_BELOW_FLOOR and not is_down_still:
        return []
    reason = (
        f"In {share:.0%} of the sunshine the plant made far less than this (outage, snow or "
        "shade), and those records are left out."
    )
    if is_down_still:
        reason += f" The last usable day is {date.fromordinal(points.day[points.kept].max())}."
    return [reason]


def doubts_about_day(inputs: Inputs, today: Points, level: float, recent: Floats) -> list[str]:
    """Reservations that apply to a single day's rating."""
    reasons = []
    minutes, wanted = today.minutes[today.kept].sum(), inputs.settings.min_day_minutes
    if minutes < wanted:
        reasons.append(f"Only {minutes:.0f} minutes of the day are usable, of {wanted:g} wanted.")
    if today.minutes[today.removed == Filter.POWER_FLOOR.value].sum() > minutes:
        reasons.append(
            "For most of the sunny hours the plant made far less than this (outage, snow or shade)."
        )
    if np.any(today.t_amb[today.kept] < _SNOW_BELOW_C):
        loss = 1 - level / quantile(recent)
        if loss > _SNOW_LOSS:
            reasons.append(f"The rating is {loss:.0%} below recent days', and it may be snow.")
    if (gain := level / quantile(recent, 0.9) - 1) > _SUSPECT_GAIN:
        reasons.append(
            f"The rating is {gain:.0%} above recent days'. Unless the plant was repaired, "
            "cleaned or freed of snow, check the irradiance sensor."
        )
    return reasons


def doubts_about_records(inputs: Inputs, used: Points) -> list[str]:
    """Reservations about the records that set a rating's level."""
    reasons = []
    if 2 * np.count_nonzero(used.made_up) > len(used):
        reasons.append(
            f"{used.made_up.mean():.1%} of the plant was down or silent. The rating is that of the "
            "rest, scaled to the whole."
        )
    uses_air = inputs.method == "pvusa" or inputs.t_mod_is_modelled
    if uses_air and 2 * used.t_amb_doubted.sum() > len(used):
        reasons.append("The air sensor disagrees with the modules' in the dark, and may be wrong.")
    return reasons


def data_rules(points: Points) -> dict[str, Any]:
    """Whether the kept points meet the least that ASTM E2848 and the PVUSA specification ask."""
    kept = points[points.kept]
    days = np.unique(kept.day)
    span = int(days[-1] - days[0] + 1) if len(days) else 0
    minutes = float(kept.minutes.sum())
    bright = kept.poa > 1000
    kwh_m2 = float(kept.poa[bright] @ kept.minutes[bright]) / 60_000
    fewest, most = E2848_DAYS
    return {
        "e2848_met": minutes >= E2848_MINUTES and len(days) >= fewest and span <= most,
        "pvusa_met": span >= PVUSA_DAYS and kwh_m2 >= PVUSA_KWH_M2,
        "minutes": round(minutes, 1),
        "days": len(days),
        "span_days": span,
        "kwh_m2_above_1000": round(kwh_m2, 2),
    }


def too_little_for_standard(rules: dict[str, Any]) -> list[str]:
    """The shortfalls of data that keep a regression from being valid."""
    reasons = []
    if rules["minutes"] < E2848_MINUTES:
        reasons.append(
            f"Only {rules['minutes']:.0f} minutes are usable; ASTM E2848 asks for {E2848_MINUTES}."
        )
    if rules["days"] < E2848_DAYS[0]:
        reasons.append(f"The usable records come from fewer than {E2848_DAYS[0]} days.")
    return reasons
