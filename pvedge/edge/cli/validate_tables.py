"""A validation for people, within 80 columns."""

from collections.abc import Callable, Sequence

from pvedge.edge.analysis.validation.review import Review
from pvedge.edge.analysis.validation.validate import Validation
from pvedge.edge.analysis.validation.variables import VARIABLES
from pvedge.edge.cli import output
from pvedge.edge.cli.energy_tables import fixed, percent
from pvedge.edge.cli.output import MISSING

_MODELS_ABREAST = 2  # in the table of months, which has three columns for each
_BARS = "▁▂▃▄▅▆▇█"
_SPARK_WIDTH = 40


def print_validation(validation: Validation, *, is_first: bool = True) -> None:
    """The tables of all the steps, and last what they suggest."""
    reviews = [*validation.models, *validation.sub_models]
    tags = [chr(ord("A") + n) if n < 26 else str(n + 1) for n in range(len(reviews))]
    title = f"{validation.system}, {validation.first_day} to {validation.last_day}"
    output.say(title if is_first else f"\n{title}", bold=True)
    dropped = (f"{n:,} {why.replace('_', ' ')}" for why, n in validation.dropped.items() if n)
    output.say(f"{validation.n:,} records. Dropped: {', '.join(dropped) or 'none'}.", indent="  ")
    _print_statistics(tags, reviews)
    output.say(f"The sensors alone allow a bias of ±{percent(validation.data_uncertainty)} (2σ).")
    if len(reviews[0].monthly) > 1:
        for start in range(0, len(reviews), _MODELS_ABREAST):
            group = slice(start, start + _MODELS_ABREAST)
            _print_months(tags[group], reviews[group])
    _print_shapes(tags, reviews)
    _print_stepwise(tags, reviews)
    _print_bins(tags, reviews)
    output.say()
    if lacking := [VARIABLES[name].label for name in validation.lacking_variables]:
        output.say(f"Not known, so not tested: {', '.join(lacking)}.", indent="  ")
    for note in validation.notes:
        output.say(note, indent="  ")
    output.say("\nFindings", bold=True)
    for tag, each in zip(tags, reviews, strict=True):
        output.say(f"{tag}  {each.name}: {' '.join(each.findings)}", indent="   ")


def _amounts(review: Review) -> tuple[str, Callable[[float], str]]:
    """A unit that suits the review's residuals, and the way to write one in it."""
    size = max(review.statistics.rmse, abs(review.statistics.mbe))
    unit, factor = ("kW", 1000) if review.unit == "W" and size >= 1000 else (review.unit, 1)
    decimals = 2 if size < factor else 1 if size < 100 * factor else 0
    return unit, lambda value: fixed(value / factor, decimals)


def _print_statistics(tags: Sequence[str], reviews: Sequence[Review]) -> None:
    rows = []
    for tag, each in zip(tags, reviews, strict=True):
        (unit, amount), found = _amounts(each), each.statistics
        errors = (f"{amount(value)} {unit}" for value in (found.mbe, found.rmse))
        rows.append([tag, each.name, percent(found.bias, "+"), *errors])
    output.say("\nModelled less measured; the RMSE is without the bias", bold=True)
    output.print_table(["", "Model", "Bias", "MBE", "RMSE"], rows, right=(2, 3, 4))


def _print_months(tags: Sequence[str], reviews: Sequence[Review]) -> None:
    headers = ["Month"]
    rows = {month: [month] for month in sorted({m for each in reviews for m in each.monthly})}
    for tag, each in zip(tags, reviews, strict=True):
        unit, amount = _amounts(each)
        headers += [f"{tag} bias", f"MBE {unit}", f"RMSE {unit}"]
        for month in rows:
            found = each.monthly.get(month)
            rows[month] += (
                [percent(found.bias, "+"), amount(found.mbe), amount(found.rmse)]
                if found
                else [MISSING] * 3
            )
    output.say()
    output.print_table(headers, rows.values(), right=range(1, len(headers)))


def _spark(values: Sequence[float]) -> str:
    size = -(-len(values) // _SPARK_WIDTH)
    means = [
        sum(part) / len(part) for n in range(0, len(values), size) if (part := values[n : n + size])
    ]
    low, span = min(means), max(means) - min(means)
    return "".join(_BARS[round((len(_BARS) - 1) * (mean - low) / (span or 1))] for mean in means)


def _print_shapes(tags: Sequence[str], reviews: Sequence[Review]) -> None:
    if len(reviews[0].run.days) > 1:
        rows = []
        for tag, each in zip(tags, reviews, strict=True):
            (unit, amount), means = _amounts(each), each.run.means
            rows.append(
                [tag, _spark(means), f"{amount(min(means))} to {amount(max(means))} {unit}"]
            )
        output.say("\nRun of the daily mean residual", bold=True)
        output.print_table(["", "", ""], rows)
    shapes = [each.distribution for each in reviews]
    rows = [
        [
            tag,
            _spark(each.shares),
            fixed(each.skewness, 2),
            fixed(each.excess_kurtosis, 2),
            fixed(each.normal_correlation),
        ]
        for tag, each in zip(tags, shapes, strict=True)
    ]
    output.say("\nDistribution; a normal one has 0, 0 and 1", bold=True)
    output.print_table(["", "Histogram", "Skew", "Kurtosis", "Normality"], rows, right=(2, 3, 4))


def _print_stepwise(tags: Sequence[str], reviews: Sequence[Review]) -> None:
    rows = []
    for tag, each in zip(tags, reviews, strict=True):
        unit, amount = _amounts(each)
        rows += [
            [
                "" if order else tag,
                f"{order + 1} {step['label']}{' *' * step['matters']}",
                fixed(step["r2"]),
                fixed(step["incremental_r2"]),
                "<0.001" if step["p_value"] < 0.001 else fixed(step["p_value"]),
                f"{amount(step['effect'])} {unit}",
            ]
            for order, step in enumerate(each.stepwise)
        ] or [[tag, "none enters", "", "", "", ""]]
    scaled = " of the relative residual, less the bias" if reviews[0].derate != 1 else ""
    output.say(f"\nStepwise regression{scaled}; * matters", bold=True)
    output.print_table(["", "Variable", "R²", "Added", "p", "Effect"], rows, right=(2, 3, 4, 5))


def _print_bins(tags: Sequence[str], reviews: Sequence[Review]) -> None:
    rows = [
        [VARIABLES[name].label]
        + [fixed(each.bins[name].ratio, 2) if name in each.bins else MISSING for each in reviews]
        for name in reviews[0].bins
    ]
    output.say("\nstd(bin means) / std(residuals)", bold=True)
    output.print_table(["Variable", *tags], rows, right=range(1, len(tags) + 1))
