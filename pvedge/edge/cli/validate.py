"""`pvedge validate`: residual analysis of one or more models."""

from collections.abc import Callable, Iterator
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pvedge.common.errors import UsageError, suggest
from pvedge.edge.cli import output
from pvedge.edge.cli.energy_options import (
    Described,
    describing_options,
    file_source,
    model_file_option,
    model_file_options,
    with_model,
)
from pvedge.edge.cli.file_options import file_options
from pvedge.edge.cli.options import When, current_site, json_option, period_options
from pvedge.edge.cli.rating_options import Finite, chosen_systems, days_asked, system_option
from pvedge.edge.formats.request import FileRequest

if TYPE_CHECKING:
    from pvedge.edge.analysis.energy.simulation import Simulation
    from pvedge.edge.analysis.validation.candidates import Candidate
    from pvedge.edge.analysis.validation.validate import Study
    from pvedge.edge.jobs.energy_data import Source


@click.command()
@file_options
@system_option
@period_options
@describing_options
@click.option(
    "--model",
    "models",
    multiple=True,
    metavar="MODEL",
    help="pvwatts, sapm:MODULE or cec:MODULE, then any of ,gamma=-0.004 ,losses=0 and the like; "
    "or pvusa or regression, fitted to the data. Repeatable. Default: the system's own.",
)
@model_file_option(multiple=True)
@model_file_options
@click.option(
    "--predicted", multiple=True, metavar="COLUMN", help="A column or channel of a model's power."
)
@click.option(
    "--outliers",
    type=Finite(min=1),
    default=15,
    metavar="PERCENT",
    help="Drop residuals beyond this much of the nameplate. Default: 15.",
)
@click.option(
    "--p-value",
    type=Finite(0, 1, min_open=True),
    default=0.05,
    help="Where the stepwise regression stops. Default: 0.05.",
)
@click.option("--raw", is_flag=True, help="Do not scale the models to the measured energy first.")
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Write the report, with its plots, as one HTML file.",
)
@json_option
def validate(
    *,
    files: FileRequest | None,
    names: tuple[str, ...],
    since: When | None,
    until: When | None,
    described: Described,
    models: tuple[str, ...],
    model_file: tuple[Path, ...],
    read_model: Callable[[str], "Simulation"],
    predicted: tuple[str, ...],
    out: Path | None,
    as_json: bool,
    **tuning: Any,
) -> None:
    """Find where a model departs from the plant, by residual analysis.

    \b
    pvedge validate --out validation.html
    pvedge validate logger.csv --nameplate 6000 --model pvwatts,gamma=-0.0035 \\
        --model cec:Canadian_Solar_Inc__CS6K_275M --model-file pvsyst.csv
    """
    from pvedge.edge.analysis.validation import candidates
    from pvedge.edge.analysis.validation.validate import rows_between, study
    from pvedge.edge.cli.validate_tables import print_validation

    _protect(out, [*(files.paths if files else ()), *model_file])
    if files:
        sources = iter([file_source(files, described, read_model, dict.fromkeys(predicted, "W"))])
    else:
        sources = map(described.apply, _stored_sources(names, since, until, predicted, out))
    studies: list[Study] = []
    for source in sources:
        first, last = days_asked(since, until, source.data.time.tz)
        chosen = {text: _named_model(source, text) for text in models}
        chosen |= {
            str(p if len(model_file) > 1 else p.name): candidates.exported_model(read_model(str(p)))
            for p in model_file
        }
        chosen |= {name: candidates.given_power(name) for name in predicted}
        rows = rows_between(source.data, source.system, first, last)
        found = study(
            candidates.Setting(rows, source.data, source.system, source.place),
            chosen or _own_model(source, last),
            name=source.name,
            outlier_limit=tuning["outliers"] / 100,
            p_to_enter=tuning["p_value"],
            derated=not tuning["raw"],
        )
        if not as_json:
            print_validation(found.validation, is_first=not studies)
        studies.append(found if out else found._replace(series=[]))
    if as_json:
        output.print_json({"validation": [each.validation.to_dict() for each in studies]})
    if out:
        from pvedge.edge.report.validation import write_validation_report

        write_validation_report(studies, out)
        output.tell(f"Wrote {out}.")


def _protect(out: Path | None, inputs: list[Path]) -> None:
    if out and out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise UsageError(f"--out would overwrite {out}, which is an input. Name another file.")


def _stored_sources(
    names: tuple[str, ...],
    since: When | None,
    until: When | None,
    predicted: tuple[str, ...],
    out: Path | None,
) -> Iterator["Source"]:
    from pvedge.edge.jobs.energy_data import stored_source
    from pvedge.edge.store.store import Store

    site = current_site()
    _protect(out, [site.path, site.database])
    days, now = days_asked(since, until, site.zone), site.context.clock.now()
    with Store(site.database) as store:
        stored = [channel.name for channel in store.channels() if channel.unit in ("W", "")]
        for channel in set(predicted).difference(stored):
            raise UsageError(f'No power is stored as "{channel}". {suggest(channel, stored)}')
        for name in chosen_systems(names, site.systems):
            yield stored_source(site, store, name, days, now, predicted)


def _named_model(source: "Source", text: str) -> "Candidate":
    from pvedge.edge.analysis.validation import candidates

    if (name := text.strip().lower()) in candidates.FITTED_NAMES:
        return candidates.fitted_model(name)
    return candidates.physical_model(with_model(source.system, text, candidates.FITTED_NAMES))


def _own_model(source: "Source", last: date | None) -> dict[str, "Candidate"]:
    from pvedge.edge.analysis.validation import candidates

    settings = source.system.on(last or date.max)
    if file := settings.expected.model_file:
        return {file: candidates.exported_model(source.simulations(file))}
    if settings.nameplate_w or settings.expected.modules:
        return {settings.expected.model: candidates.physical_model(source.system)}
    output.tell("With no nameplate there is no PVWatts model, so a regression is validated.")
    name = "pvusa" if settings.t_amb else "regression"
    return {name: candidates.fitted_model(name)}
