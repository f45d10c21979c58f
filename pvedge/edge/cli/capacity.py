"""`pvedge rate --against`: the capacity test."""

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from pvedge.common.clock import days_spanned
from pvedge.edge.cli import capacity_record as record
from pvedge.edge.cli import output
from pvedge.edge.cli.energy_tables import fixed
from pvedge.edge.cli.file_options import FILE, Command
from pvedge.edge.cli.model_options import model_file_options
from pvedge.edge.cli.rating_details import condition, power_unit, print_explained
from pvedge.edge.cli.rating_options import Finite

if TYPE_CHECKING:
    from pvedge.edge.analysis.energy.simulation import Simulation
    from pvedge.edge.analysis.ratings.plants import Screened

Json = dict[str, Any]


class Against(NamedTuple):
    """The model to test against, read when it is needed, and the test's choices."""

    model: Callable[[], "Simulation"]
    inputs: tuple[Path, ...]
    tolerance: float | None
    average: int | None
    out: Path | None


def _average(_: click.Context, __: click.Parameter, minutes: int | None) -> int | None:
    if minutes and 60 % minutes:
        raise click.BadParameter("give minutes that divide an hour, such as 5, 15 or 60.")
    return minutes


def _tolerance(_: click.Context, __: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    try:
        percent = float(text.strip().removesuffix("%"))
    except ValueError:
        percent = -1
    if not 0 <= percent <= 50:
        raise click.BadParameter("give a percentage from 0 to 50, such as 3.")
    if 0 < percent < 0.5 and "%" not in text:
        raise click.BadParameter(f"it is in percent. Write {100 * percent:g}, or {percent:g}%.")
    return percent / 100


_OPTIONS = (
    click.option("--against", "model_path", type=FILE, metavar="MODEL_FILE",
                 help="ASTM E2848 capacity test against a PVsyst or SAM hourly export."),
    click.option("--tolerance", callback=_tolerance, metavar="PERCENT",
                 help="The shortfall with which the plant still passes. Default: 5."),
    click.option("--average", type=click.IntRange(1, 60), metavar="MINUTES", callback=_average,
                 help="Average the measured records first. Default: as they are."),
    click.option("--rear-shade", type=Finite(0, 1), metavar="SHARE",
                 help="Rear light lost to the structure. Default: the model's BackShd."),
    click.option("--out", type=click.Path(path_type=Path, file_okay=False), metavar="DIR",
                 help="Write the test's report, rows and definition there."),
    click.option("--again", type=FILE, metavar="DEFINITION", is_eager=True, expose_value=False,
                 callback=record.run_again, help="Repeat the test that --out has recorded."),
)  # fmt: skip


def capacity_options(command: Command) -> Command:
    """Add --against and its options, given to `rate` as `against`: None if it was not used."""

    @functools.wraps(command)
    def gather(
        model_path: Path | None, read_model: Callable[[Path], "Simulation"], **given: Any
    ) -> Any:
        own = {key: given.pop(key) for key in ("tolerance", "average", "out", "rear_shade")}
        if model_path is None:
            for key in (key.replace("_", "-") for key, value in own.items() if value is not None):
                raise click.UsageError(f"--{key} belongs to a capacity test. Add --against.")
            return command(against=None, **given)
        if given["daily"] or given["method"] == "ppi":
            raise click.UsageError(
                "--against makes one PVUSA fit of the period. Leave out --daily and --method."
            )
        asked = given["asked"]
        if (rear_shade := own.pop("rear_shade")) is not None:
            given["asked"] = replace(asked, settings=asked.settings | {"rear_shade": rear_shade})
        inputs = (*(asked.files.paths if asked.files else ()), model_path)
        model = functools.partial(read_model, model_path)
        return command(against=Against(model, inputs, **own), **given)

    decorated = model_file_options(gather)
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated


def run_capacity_test(
    against: Against, period: "Screened", *, plain: bool, explain: bool, as_json: bool
) -> None:
    from pvedge.edge.analysis.ratings.capacity import DEFAULT_TOLERANCE, capacity_of

    tolerance = DEFAULT_TOLERANCE if against.tolerance is None else against.tolerance
    tested = capacity_of(
        period, against.model(), tolerance=tolerance, plain=plain, average_minutes=against.average
    )
    test = tested.test.to_dict()
    if against.out:
        record.write(against.out, tested, against.inputs, period.plant.zone)
    if as_json:
        measured, ratio = test.pop("measured"), {"capacity_ratio": test["capacity_ratio"]}
        output.print_json({"ratings": [measured | ratio], **ratio, "capacity_test": test})
    else:
        if explain:
            print_explained([test[side] for side in ("measured", "modelled") if test[side]])
            output.say()
        _print_test(test)
    record.compare(tested)


def _print_columns(columns: dict[str, dict[str, list[str]]]) -> None:
    roles = dict.fromkeys(role for side in columns.values() for role in side)
    rows = [
        [role, *(", ".join(side.get(role, "-")) for side in columns.values())] for role in roles
    ]
    output.print_table(["Columns", "Measured", "Model"], rows)
    output.say()


def _print_test(test: Json) -> None:
    measured, modelled = test["measured"], test["modelled"]
    output.say(f"Capacity test of {measured['system']} against {test['model_file']}", bold=True)
    _print_columns(test["columns"])
    if test["capacity_ratio"] is None:
        output.say(f"No result. {' '.join(test['reasons'])}")
        return
    unit, size = power_unit(measured["power_w"])
    output.say(f"ASTM E2848, {measured['regression']} regression, at {condition(measured)}")
    rows = [
        [
            side,
            output.number(rating["power_w"] / size, 4),
            output.number(rating[uncertainty] / size, 2),
            str(rating["n"]),
            days,
        ]
        for side, rating, uncertainty, days in (
            (
                "Measured",
                measured,
                "uncertainty_w",
                days_spanned(measured["start"], measured["end"]),
            ),
            (
                "Model",
                modelled,
                "random_uncertainty_w",
                f"same season, less {test['clipped_model_rows']} clipped",
            ),
        )
    ]
    output.print_table(["", unit, "± 2σ", "Records", ""], rows, right=(1, 2, 3))
    ratio = fixed(test["capacity_ratio"])
    qualifier = " (indicative)" if test["status"] == "indicative" else ""
    output.say(
        f"{test['verdict'].upper()}{qualifier}: the capacity ratio is {ratio} "
        f"± {fixed(test['uncertainty'])}, and {fixed(1 - test['tolerance'])} is needed.",
        bold=True,
    )
    if not test["conclusive"]:
        output.say(
            "The margin is smaller than the uncertainty, so the verdict could go either way."
        )
    if index := test["measured_over_modelled"]:
        count = test["unclipped_records"]
        output.say(f"Measured over modelled power is {fixed(index)}, on {count} unclipped records.")
    for reason in test["reasons"]:
        output.say(reason, indent="  ")
    if any("extrapolation" in reason for reason in test["reasons"]):
        output.say("--at site takes a reporting condition from within the data.")
