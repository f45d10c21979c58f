"""Whole files in memory, joined on time, for the analysis commands."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from pvedge.common import units
from pvedge.common.errors import UsageError
from pvedge.edge.formats.columns import Column, fold, match_name, require_name
from pvedge.edge.formats.reader import open_table, read_chunks
from pvedge.edge.formats.repeats import one_row_each
from pvedge.edge.formats.request import ROLES, FileRequest, ReadOptions, Stamp
from pvedge.edge.formats.role_units import UnitChecker, is_running_total, peak
from pvedge.edge.formats.roles import guess_roles

_SUNNY_W_M2 = 200


@dataclass
class FileData:
    """Every column of some files, in the files' units, on one sorted index of unique times."""

    name: str
    format: str
    stamp: Stamp
    frame: pd.DataFrame
    columns: dict[str, Column]
    notes: list[str]

    def find(self, wanted: str) -> str | None:
        """The name of a column, given in any case and spacing, with or without its unit."""
        return match_name(wanted, self.columns)


@dataclass
class FileInputs:
    """Each role's columns in W, W/m2, degC or m/s, all on one sorted index of unique times."""

    name: str
    roles: dict[str, pd.DataFrame]
    stamp: Stamp
    format: str
    notes: list[str] = field(default_factory=list)  # what was assumed or skipped
    guesses: list[str] = field(default_factory=list)  # the columns chosen, if none were named


def read_files(paths: Sequence[Path], options: ReadOptions | None = None) -> FileData:
    """Put different columns side by side, and the same columns end to end."""
    parts = [_read_file(path, options or ReadOptions()) for path in dict.fromkeys(paths)]
    data = parts[0] if len(parts) == 1 else _join(parts)
    for wanted in options.units if options else ():
        require_name(wanted, data.columns, data.name)
    return data


def read_inputs(request: FileRequest, nameplate_w: float | None = None) -> FileInputs:
    """Read the files and pick the roles. A nameplate helps to check the unit of power."""
    return select_roles(read_files(request.paths, request.options), request, nameplate_w)


def select_roles(
    data: FileData,
    request: FileRequest,
    nameplate_w: float | None = None,
    *,
    with_spare_poa: bool = False,
) -> FileInputs:
    """`with_spare_poa` also guesses a second kind of sensor in the plane, to compare them."""
    notes = list(data.notes)
    columns = list(data.columns.values())
    named = {
        role: list(dict.fromkeys(require_name(name, data.columns, data.name) for name in names))
        for role, names in request.columns.items()
        if names
    }
    chosen = named or guess_columns(data.frame, columns, notes.append)
    if with_spare_poa and not named and "poa" in chosen:
        in_plane = (c for c in columns if "poa" in fold(c.name) and "ghi" not in fold(c.name))
        rest = [column for column in in_plane if column.name not in chosen["poa"]]
        chosen["poa"] += guess_columns(data.frame, rest, lambda _: None).get("poa", [])
    stated = {data.find(name) for name in request.options.units}
    checker = UnitChecker(data.frame, columns, notes.append, nameplate_w)
    roles, guesses = {}, []
    for role in (role for role in ROLES if role in chosen):
        converted, read_as = {}, []
        for name in chosen[role]:
            column, is_certain = data.columns[name], name in stated
            if role == "power" and request.power_unit and not is_certain:
                column, is_certain = column._replace(unit=request.power_unit), True
            if data.frame[name].isna().all():
                notes.append(f'"{name}" holds no numbers.')
            converted[name], unit = checker.convert(role, column, is_certain)
            read_as.append(unit if column.unit else f"taken as {unit}")
        roles[role] = pd.DataFrame(converted)
        listed = ", ".join(f'"{name}"' for name in chosen[role])
        guesses.append(f"--{role.replace('_', '-')} {listed} ({', '.join(dict.fromkeys(read_as))})")
    if "power" in roles and "poa" in roles:
        _mend_sign(roles["power"], roles["poa"].mean(axis=1), notes)
    shown = [f"Guessed {guess}" for guess in guesses] or ["No column could be guessed."]
    return FileInputs(data.name, roles, data.stamp, data.format, notes, [] if named else shown)


def guess_columns(
    frame: pd.DataFrame, columns: Sequence[Column], note: Callable[[str], None]
) -> dict[str, list[str]]:
    peaks = {str(name): peak(values) for name, values in frame.items() if values.notna().any()}
    energies = (column.name for column in columns if units.conversion(column.unit).unit == "Wh")
    return guess_roles(columns, peaks, [e for e in energies if is_running_total(frame[e])], note)


def _mend_sign(power: pd.DataFrame, poa: "pd.Series[float]", notes: list[str]) -> None:
    """Many meters count what a plant delivers as negative."""
    for name in power:
        sunny = power[name][poa > _SUNNY_W_M2].dropna()
        if len(sunny) < 10 or (sunny < 0).mean() < 0.9 or sunny.nunique() < 5:
            continue
        if sunny.corr(poa) < -0.8:  # not the steady draw of an inverter that is off
            power[name] = -power[name]
            notes.append(f'"{name}" falls below zero as the sun rises, so its sign is reversed.')


def _read_file(path: Path, options: ReadOptions) -> FileData:
    table = open_table(path, options)
    frame = pd.concat(read_chunks(table))
    notes = table.notes()
    frame = one_row_each(frame, path.name, notes)
    columns = {column.name: column for column in table.columns}
    return FileData(path.name, table.format, table.stamp, frame, columns, notes)


def _join(parts: list[FileData]) -> FileData:
    name = ", ".join(part.name for part in parts)
    zones = [pd.DatetimeIndex(part.frame.index).tz for part in parts]
    if None in zones and any(zones):
        raise UsageError(
            f"The times in {parts[zones.index(None)].name} have no zone, and others do. "
            "Give it with --timezone."
        )
    if len({part.stamp for part in parts}) > 1:
        parts = [_stamped_at_end(part) for part in parts]
    columns: dict[str, Column] = {}
    frames = []
    for part in parts:
        frame = part.frame.tz_convert(zones[0]) if zones[0] else part.frame
        earlier = {fold(known): column for known, column in columns.items()}
        aligned = {}
        for column in part.columns.values():
            first = columns.get(column.name) or earlier.get(fold(column.name), column)
            columns[first.name] = first
            aligned[first.name] = _in_unit_of(first, column, frame[column.name])
        frames.append(pd.DataFrame(aligned, index=frame.index))
    notes = [note for part in parts for note in part.notes]
    joined = one_row_each(pd.concat(frames, sort=False), name, notes, is_join=True)
    formats = ", ".join(dict.fromkeys(part.format for part in parts))
    return FileData(name, formats, parts[0].stamp, joined.astype(np.float64), columns, notes)


def _stamped_at_end(data: FileData) -> FileData:
    if data.stamp == "end":
        return data
    if len(data.frame) < 2:
        raise UsageError(
            f"{data.name} has one row, of no known length. Give --stamp for all files."
        )
    step = data.frame.index.to_series().diff().median()
    note = (
        f"{data.name}: Its times mark starts and the other files' ends, so they are moved on by "
        f"{step.total_seconds() / 60:g} min. If the files are alike, say so with --stamp."
    )
    moved = data.frame.set_axis(data.frame.index + step)
    return replace(data, stamp="end", frame=moved, notes=[*data.notes, note])


def _in_unit_of(first: Column, column: Column, values: "pd.Series[float]") -> "pd.Series[float]":
    ours, theirs = units.conversion(first.unit), units.conversion(column.unit)
    if ours == theirs or ours.unit != theirs.unit:
        return values
    return (values * theirs.factor + theirs.offset - ours.offset) / ours.factor
