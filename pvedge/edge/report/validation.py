"""The validation report: one HTML file with the plots of each step."""

from collections.abc import Callable, Sequence
from datetime import datetime, time
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes

from pvedge.edge.analysis.validation.review import Review
from pvedge.edge.analysis.validation.validate import Series, Study
from pvedge.edge.analysis.validation.variables import VARIABLES
from pvedge.edge.report import figures, page

_MOST_DOTS = 8000
_ROLE_LABELS = {
    "power": "Power",
    "poa": "Irradiance on the array",
    "t_amb": "Air temperature",
    "wind": "Wind",
    "t_mod": "Module temperature",
    "dc_power": "DC power",
    "humidity": "Humidity",
    "ghi": "Global horizontal irradiance",
    "dni": "Direct normal irradiance",
    "dhi": "Diffuse horizontal irradiance",
}


def write_validation_report(studies: Sequence[Study], out: Path) -> None:
    """One section for each system."""
    sections = [_section(study) for study in studies]
    labels = {name: variable.label for name, variable in VARIABLES.items()}
    page.write_page(out, "validation.html", sections=sections, labels=labels, roles=_ROLE_LABELS)


def _section(study: Study) -> dict[str, Any]:
    validation = study.validation
    reviews = [*validation.models, *validation.sub_models]
    plots = [_Plots(*pair) for pair in zip(reviews, study.series, strict=True)]
    return {
        "validation": validation,
        "reviews": [{"review": each.review, "charts": each.charts()} for each in plots],
        "months": sorted({month for each in reviews for month in each.monthly}),
        "bins": [
            {
                "label": VARIABLES[name].label,
                "chart": _bins_chart(name, plots[: len(validation.models)]),
            }
            for name in validation.variables
        ],
    }


def _chart(
    draw: Callable[[Axes], object], description: str, x_label: str, y_label: str, wide: bool = False
) -> Markup:
    def labelled(axes: Axes) -> None:
        draw(axes)
        axes.set(xlabel=x_label, ylabel=y_label)

    return figures.chart(labelled, description, wide=wide)


def _axis_label(name: str) -> str:
    variable = VARIABLES[name]
    return f"{variable.label.capitalize()}, {variable.unit}".rstrip(", ")


class _Plots:
    """The plots of one model, in a unit that suits its size."""

    def __init__(self, review: Review, series: Series) -> None:
        self.review, self._series = review, series
        measured = series.sample.measured
        factor, prefix = page.si_scale(measured.max() / 10) if review.unit == "W" else (1.0, "")
        self.factor: float = factor
        self.unit = prefix + review.unit
        self._residuals = (review.derate * series.modelled - measured) / self.factor
        self._shown = slice(None, None, -(-len(measured) // _MOST_DOTS))

    def charts(self) -> dict[str, Any]:
        """By name; `first` is against the variable that explains most."""
        review, unit = self.review, self.unit
        name, residual = review.name, f"Residual, {unit}"
        charts: dict[str, Any] = {
            "scatter": _chart(
                self._scatter,
                f"{name} against the measurement",
                f"Measured, {unit}",
                f"Modelled, {unit}",
            ),
            "run": _chart(self._run, f"Residuals of {name} in time", "", residual, wide=True),
            "histogram": _chart(
                self._histogram,
                f"Histogram of the residuals of {name}",
                residual,
                "Share of the time, %",
            ),
            "probability": _chart(
                self._probability, f"Normal probability plot of {name}", "Normal score", residual
            ),
        }
        first = review.leading or next((step["variable"] for step in review.stepwise), "poa")
        if first in review.bins:
            charts["first_label"] = VARIABLES[first].label
            charts["first"] = _chart(
                lambda axes: self._against(axes, first),
                f"Residuals of {name} against {VARIABLES[first].label}",
                _axis_label(first),
                residual,
            )
        return charts

    def _dots(self, axes: Axes, x: np.ndarray, y: np.ndarray) -> None:
        shown = self._shown
        axes.plot(
            x[shown], y[shown], ".", markersize=2, alpha=0.4, color=figures.SKY, rasterized=True
        )

    def _scatter(self, axes: Axes) -> None:
        measured = self._series.sample.measured / self.factor
        self._dots(axes, measured, self._series.modelled / self.factor)
        axes.plot(*[[measured.min(), measured.max()]] * 2, color=figures.INK, linewidth=0.8)

    def _run(self, axes: Axes) -> None:
        run = self.review.run
        self._dots(axes, self._series.time.tz_localize(None).to_numpy(), self._residuals)
        noons = np.array([datetime.combine(day, time(12)) for day in run.days], "datetime64[s]")
        axes.plot(noons, np.divide(run.means, self.factor), ".", color=figures.BLUE)
        axes.axhline(0, color=figures.INK, linewidth=0.8)
        figures.date_axis(axes)

    def _histogram(self, axes: Axes) -> None:
        found = self.review.distribution
        axes.stairs(np.multiply(found.shares, 100), np.divide(found.edges, self.factor), fill=True)

    def _probability(self, axes: Axes) -> None:
        found = self.review.distribution
        scores = np.array(found.normal_scores)
        axes.plot(scores, np.divide(found.quantiles, self.factor), ".")
        normal = self._residuals.mean() + self._residuals.std() * scores
        axes.plot(scores, normal, color=figures.INK, linewidth=0.8)

    def _against(self, axes: Axes, variable: str) -> None:
        self._dots(axes, self._series.sample.variables[variable], self._residuals)
        bins = self.review.bins[variable]
        axes.plot(bins.middles, np.divide(bins.means, self.factor), "o-", color=figures.BLUE)
        axes.axhline(0, color=figures.INK, linewidth=0.8)


def _bins_chart(variable: str, models: Sequence[_Plots]) -> Markup:
    def draw(axes: Axes) -> None:
        for each, marker in zip(models, "os^vD" * len(models), strict=False):
            bins, name = each.review.bins[variable], figures.label(each.review.name)
            axes.plot(bins.middles, np.divide(bins.means, each.factor), marker=marker, label=name)
        axes.axhline(0, color=figures.INK, linewidth=0.8)
        if len(models) > 1:
            axes.legend(fontsize=8, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)

    description = f"Mean residual in bins of {VARIABLES[variable].label}"
    return _chart(draw, description, _axis_label(variable), f"Mean residual, {models[0].unit}")
