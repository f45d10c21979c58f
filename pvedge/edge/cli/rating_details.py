"""One rating in words: its summary, and all that `--explain` shows."""

from collections.abc import Mapping, Sequence
from typing import Any

from pvedge.common.clock import days_spanned
from pvedge.edge.cli.output import number, print_table, say

Json = Mapping[str, Any]

METHOD_NAMES = {"pvusa": "PVUSA", "ppi": "PPI"}
_EQUATIONS = {
    "pvusa": "P = E (a1 + a2 E + a3 Ta + a4 v)",
    "ppi": "P / (1 + γ (Tm − 25)) = slope × E + intercept",
}
_FILTERS = {
    "irradiance": "outside the irradiance window",
    "excluded": "in an excluded period",
    "missing": "a value is missing",
    "thin": "too few samples",
    "flagged": "a value is flagged, stuck, impossible or estimated",
    "sensors_disagree": "sensors disagree",
    "time_shift": "power is out of step with irradiance",
    "curtailed": "curtailed",
    "clipping": "clipped",
    "unstable": "unstable irradiance",
    "power_floor": "below the power floor: outage, snow, shade",
}
_INPUTS = {
    "power": "power",
    "poa": "irradiance",
    "t_amb": "air temperature",
    "wind": "wind",
    "t_mod": "module temperature",
    "gamma": "gamma",
    "rear": "rear irradiance",
    "spectrum": "spectrum",
    "transposition": "transposition",
}
_PER = {"poa": "W/m²", "t_amb": "°C", "wind": "m/s"}


def power_unit(power_w: float) -> tuple[str, float]:
    """The unit that shows a power in at most five digits, and its size in watts."""
    size_w = abs(power_w)
    return ("W", 1.0) if size_w < 1e5 else ("kW", 1e3) if size_w < 1e8 else ("MW", 1e6)


def condition(rating: Json) -> str:
    """A rating's reference condition."""
    forms = {
        "poa": "{:g} W/m²",
        "t_amb": "{:g} °C air",
        "wind": "{:g} m/s",
        "t_mod": "{:g} °C module",
    }
    reference = rating["reference"]
    return ", ".join(
        forms[key].format(value) for key, value in reference.items() if value is not None
    )


def print_summary(ratings: Sequence[Json], at_site: Sequence[Json] = ()) -> None:
    """A few lines for each rating, with its twin at the site's condition if it has one."""
    for rating in ratings:
        _print_headline(rating, at_site)
        say()
    if not at_site:
        print_reference_hint(ratings)
    say("Uncertainties are 2σ. --explain shows the filters, the fit and the budget.")


def print_reference_hint(ratings: Sequence[Json]) -> None:
    if any("outside the data" in reason for rating in ratings for reason in rating["reasons"]):
        say("--at site picks a reference condition inside the data.")


def print_explained(ratings: Sequence[Json], at_site: Sequence[Json] = ()) -> None:
    """Everything that a rating carries. Settings are shown once for as long as they hold."""
    for rating, following in zip(ratings, [*ratings[1:], None], strict=True):
        _print_headline(rating, at_site)
        _print_filters(rating)
        if rating["power_w"] is not None:
            _print_fit(rating)
            _print_budget(rating)
        if following is None or following["settings"] != rating["settings"]:
            _print_settings(rating)
        if following:
            say()


def _watts(power_w: float | None, like_w: float, digits: int = 5) -> str:
    unit, unit_w = power_unit(like_w)
    return "-" if power_w is None else f"{number(power_w / unit_w, digits)} {unit}"


def _share(part_w: float, rating: Json) -> str:
    return f"{part_w / abs(rating['power_w']):.1%}" if rating["power_w"] else "-"


def _heading(text: str) -> None:
    say()
    say(text, bold=True)


def _print_headline(rating: Json, at_site: Sequence[Json]) -> None:
    power_w = rating["power_w"]
    title = f"{rating['system']}: {METHOD_NAMES[rating['method']]}"
    if rating["start"]:
        title += f", {rating['day'] or days_spanned(rating['start'], rating['end'])}"
    say(title, bold=True)
    rows = [("Status", rating["status"] if power_w is not None else "no rating")]
    if power_w is not None:
        total_w = rating["uncertainty_w"]
        sensors, random = (
            _share(rating[f"{p}_uncertainty_w"], rating) for p in ("sensor", "random")
        )
        spread = f"{_watts(total_w, power_w, 3)} (sensors {sensors}, random {random})"
        rows.insert(0, ("Rating", f"{_watts(power_w, power_w)} ± {spread}"))
    rows.append(("At", condition(rating)))
    if rating["ratio"] is not None:
        scaled = f"; {rating['normalized_ratio']:.3f} scaled to 1000 W/m²"
        is_scaled = rating["reference"]["poa"] != 1000
        rows.append(("Ratio", f"{rating['ratio']:.3f} of the nameplate{scaled * is_scaled}"))
    rows.append(("From", f"{rating['n']} records, by {rating['regression']} regression"))
    rows += [("Note", reason) for reason in rating["reasons"]]
    for twin in at_site:
        if all(twin[key] == rating[key] for key in ("system", "method")):
            rows += _site_rows(twin, rating["reasons"])
    print_table(["", ""], rows)


def _site_rows(rating: Json, told: Sequence[str]) -> list[tuple[str, str]]:
    power_w, shown = rating["power_w"], "no rating"
    if power_w is not None:
        spread = _watts(rating["uncertainty_w"], power_w, 3)
        shown = f"{_watts(power_w, power_w)} ± {spread}, {rating['status']},"
    notes = [("Note", reason) for reason in rating["reasons"] if reason not in told]
    return [("At site", f"{shown} at {condition(rating)}"), *notes]


def _print_filters(rating: Json) -> None:
    _heading("Filters")
    left = rating["n"] + sum(rating["filters"].values())
    rows = [("all records", "", str(left))]
    for name, count in rating["filters"].items():
        left -= count
        rows.append((_FILTERS[name], str(count), str(left)))
    print_table(["", "Removed", "Left"], rows, right=(1, 2))
    if rules := rating["data_rules"]:
        e2848, pvusa = ("met" if rules[f"{key}_met"] else "not met" for key in ("e2848", "pvusa"))
        say(
            f"ASTM E2848 data rule (750 minutes in 3 to 28 days): {e2848}, with "
            f"{rules['minutes']:.0f} minutes on {rules['days']} of {rules['span_days']} days.\n"
            f"PVUSA data rule (30 days, 10 kWh/m² above 1000 W/m²): {pvusa}, with "
            f"{rules['kwh_m2_above_1000']:.1f} kWh/m².",
            indent="  ",
        )


def _print_fit(rating: Json) -> None:
    _heading(f"Coefficients of {_EQUATIONS[rating['method']]}")
    checks, power_w = rating["cross_checks"], rating["power_w"]
    shares = checks["term_shares"] if checks else {}
    rows = [
        (name, number(value, 6), f"{shares[name]:.1%} of the rating" if name in shares else "")
        for name, value in rating["coefficients"].items()
    ]
    print_table(["", "", ""], rows, right=(1, 2))
    if not checks:
        return
    _heading("Cross-checks (Myers)")
    readings = {
        "linear_w": "straight line in irradiance",
        "quadratic_w": "parabola in irradiance",
        "band_mean_w": f"mean of {checks['band_n']} records at the reference irradiance",
    }
    rows = [
        (words, _watts(value_w, power_w), f"{value_w / power_w - 1:+.1%}" if power_w else "")
        for key, words in readings.items()
        if (value_w := checks[key]) is not None
    ]
    print_table(["", "", ""], rows, right=(1, 2))
    inflation = (f"{_INPUTS[k]} {number(v, 2)}" for k, v in checks["variance_inflation"].items())
    say(
        f"Collinearity, as variance inflation (over 10 is poor): {', '.join(inflation)}.",
        indent="  ",
    )


def _print_budget(rating: Json) -> None:
    _heading("Uncertainty budget, 2σ")
    power_w, sensor_w = rating["power_w"], rating["sensor_uncertainty_w"]

    def row(label: str, part_w: float, note: str = "") -> tuple[str, ...]:
        return label, _watts(part_w, power_w, 3), _share(part_w, rating), note

    rows = [
        row(_INPUTS[name], sensor_w * share**0.5, f"{share:.1%} of the sensors' variance")
        for name, share in rating["variance_shares"].items()
    ]
    rows += [
        row("all sensors", sensor_w, "by bootstrap"),
        row("random", rating["random_uncertainty_w"], "for comparing days"),
        row("total", rating["uncertainty_w"]),
        row("total, analytical", rating["analytical_uncertainty_w"], "to first order"),
    ]
    print_table(["", "", "", ""], rows, right=(1, 2))
    slopes = (f"{number(w, 4)} W per {_PER[name]}" for name, w in rating["sensitivities"].items())
    say(f"Sensitivity: {', '.join(slopes)}.", indent="  ")
    if table := rating["better_sensors"]:
        _heading("Total 2σ with other sensors: pyranometer across, power meter down")
        labels = [f"±{100 * accuracy:g}%" for accuracy in table["accuracies"]]
        rows = [
            (label, *(f"{share:.1%}" for share in shares))
            for label, shares in zip(labels, table["uncertainty"], strict=True)
        ]
        print_table(["", *labels], rows, right=range(len(labels) + 1))


def _print_settings(rating: Json) -> None:
    _heading(f"Settings (pvedge {rating['version']})")

    def shown(value: object) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{key} {shown(part)}" for key, part in value.items())
        if isinstance(value, list):
            return ", ".join(map(shown, value)) or "-"
        return value if isinstance(value, str) else number(value, 8)  # type: ignore[arg-type]

    print_table(["", ""], [(key, shown(value)) for key, value in rating["settings"].items()])
