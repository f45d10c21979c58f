"""Whole files in memory, joined on time, for the analysis commands."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from pvedge.common.errors import PvedgeError, UsageError
from pvedge.edge.formats.columns import fold, require_name, require_told
from pvedge.edge.formats.guess import flag_of, guess_columns, worded
from pvedge.edge.formats.joining import FileData, join
from pvedge.edge.formats.reader import open_tables, read_chunks
from pvedge.edge.formats.repeats import one_row_each
from pvedge.edge.formats.request import (
    MAIN_ROLES,
    ROLES,
    FileRequest,
    ReadOptions,
    Stamp,
)
from pvedge.edge.formats.role_units import UnitChecker
from pvedge.edge.formats.traits import correlation, traces_of

__all__ = ["FileData", "FileInputs", "read_files", "select_roles"]

_SUNNY_W_M2 = 200


@dataclass
class FileInputs:
    """Each role's columns in W, W/m2, degC, m/s, % or degrees, on one sorted index of times."""

    name: str
    roles: dict[str, pd.DataFrame]
    stamp: Stamp
    format: str
    notes: list[str] = field(default_factory=list)  # what was assumed or skipped
    guesses: list[str] = field(default_factory=list)  # the columns that were guessed, and questions
    spare_poa: list[str] = field(default_factory=list)  # guessed too, but only to compare with
    questions: dict[str, str] = field(default_factory=dict)  # by role, where evidence is weak

    def require(self, *roles: str) -> None:
        """Stop, with the likely options, unless each of these roles has a column."""
        if lacking := [role for role in roles if role not in self.roles]:
            if asked := [self.questions[role] for role in lacking if role in self.questions]:
                raise UsageError("\n".join(asked))
            raise UsageError(
                f"No column of {self.name} was chosen as {flag_of(lacking[0])}. Name it; once one "
                "is named, none is guessed without --guess. `pvedge inspect` lists the columns."
            )


def read_files(paths: Sequence[Path], options: ReadOptions | None = None) -> FileData:
    """Put different columns side by side, and the same columns end to end."""
    options = options or ReadOptions()
    parts, skipped = [], []
    for table in open_tables(paths, options):
        if not (chunks := list(read_chunks(table))):
            skipped += table.notes()
            continue
        notes, name = table.notes(), table.path.name
        frame = one_row_each(pd.concat(chunks), name, notes)
        columns = {column.name: column for column in table.columns}
        parts.append(FileData(name, table.format, table.stamp, frame, columns, notes))
        del chunks
    if not parts:
        raise PvedgeError(
            "\n".join([*skipped, "That leaves no whole row. Give a file with records."])
        )
    data = join(parts)
    require_told(options.units, [c for part in parts for c in part.columns.values()], data.name)
    data.notes[:0] = skipped
    return data


def select_roles(
    data: FileData,
    request: FileRequest,
    nameplate_w: float | None = None,
    *,
    guessable: Sequence[str] = ROLES,
) -> FileInputs:
    inputs = FileInputs(data.name, {}, data.stamp, data.format, list(data.notes))
    named = {
        role: list(dict.fromkeys(require_name(name, data.columns, data.name) for name in names))
        for role, names in request.columns.items()
        if names
    }
    is_guessing = request.guess or not named.keys() & set(MAIN_ROLES)
    guessed = _guessed(data, named, guessable, inputs) if is_guessing else {}
    if "poa" in guessed:
        inputs.spare_poa = _spare_poa(data, guessed["poa"])
    chosen = guessed | named
    checker = UnitChecker(data.frame, list(data.columns.values()), inputs.notes.append, nameplate_w)
    for role in (role for role in ROLES if role in chosen):
        converted, read_as = {}, []
        for name in chosen[role]:
            column = data.columns[name]
            is_certain = bool(column.told_as)
            if role == "power" and request.power_unit and not is_certain:
                column, is_certain = column._replace(unit=request.power_unit), True
            if data.frame[name].isna().all():
                inputs.notes.append(f'"{name}" holds no numbers.')
            converted[name], unit = checker.convert(role, column, is_certain)
            read_as.append(unit if column.unit else f"taken as {unit}")
        inputs.roles[role] = pd.DataFrame(converted)
        if role in guessed:
            listed = ", ".join(f'"{name}"' for name in chosen[role])
            units = ", ".join(dict.fromkeys(read_as))
            inputs.guesses.append(f"Guessed {flag_of(role)} {listed} ({units})")
    _mend_signs(inputs)
    inputs.guesses += inputs.questions.values()
    if is_guessing and not named and not inputs.guesses:
        inputs.guesses.append("No column could be guessed.")
    return inputs


def _guessed(
    data: FileData, named: dict[str, list[str]], guessable: Sequence[str], inputs: FileInputs
) -> dict[str, list[str]]:
    found = guess_columns(data.frame, list(data.columns.values()), named)
    guessed = {}
    for role in (role for role in guessable if role not in named):
        inputs.notes += found.notes.get(role, [])
        if role in found.chosen:
            guessed[role] = [column.name for column in found.chosen[role]]
        elif role in found.questions:
            inputs.questions[role] = worded(role, found.questions[role])
    return guessed


def _spare_poa(data: FileData, chosen: list[str]) -> list[str]:
    """A second kind of sensor in the plane."""
    in_plane = (name for name in data.columns if "poa" in fold(name) and "ghi" not in fold(name))
    rest = [name for name in in_plane if name not in chosen]
    found = guess_columns(data.frame[rest], [data.columns[name] for name in rest])
    return [column.name for column in found.chosen.get("poa", [])]


def _mend_signs(inputs: FileInputs) -> None:
    """Many meters count what a plant delivers as negative, and many trackers the west."""
    power, angles = (inputs.roles.get(role, pd.DataFrame()) for role in ("power", "tracker_angle"))
    poa = inputs.roles["poa"].mean(axis=1) if "poa" in inputs.roles else None
    for name in power:
        if poa is None:
            is_reversed = -power[name].min() > 10 * abs(power[name].max()) and any(
                trace.is_sunlike for trace in traces_of(-power[[name]]).values()
            )
        else:
            sunny = power[name][poa > _SUNNY_W_M2].dropna()
            is_negative = len(sunny) >= 10 and (sunny < 0).mean() >= 0.9 and sunny.nunique() >= 5
            # Not the steady draw of an inverter that is off.
            is_reversed = is_negative and sunny.corr(poa) < -0.8
        if is_reversed:
            power[name] = -power[name]
            inputs.notes.append(
                f'"{name}" falls below zero as the sun rises, so its sign is reversed.'
            )
    if angles.empty or (poa is None and power.empty):
        return
    lit = traces_of(angles.assign(**{"": power.sum(axis=1) if poa is None else poa}))
    if (sun := lit.pop("", None)) is None or not sun.is_sunlike:
        return
    hours = np.where(np.abs(sun.hours_from_noon) < 3.5, sun.hours_from_noon, np.nan)
    for name, trace in lit.items():
        if correlation(trace.values, hours) < -0.7:
            angles[name] = -angles[name]
            inputs.notes.append(f'"{name}" counts the east as positive, so its sign is reversed.')
