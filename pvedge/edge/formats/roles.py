"""Guess which columns hold power, irradiance, temperatures and wind."""

import functools
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence

from pvedge.common import units
from pvedge.edge.formats.columns import INSOLATION, Column, fold

ROLE_UNITS = {
    "power": "W",
    "poa": units.IRRADIANCE,
    "t_amb": units.CELSIUS,
    "wind": "m/s",
    "t_mod": units.CELSIUS,
}

_REMARK = re.compile(r"[(\[][^()\[\]]*[)\]]")
_NUMBERING = re.compile(r" #\d+$|(?:(?<=inverter)|(?<=inv))[ _-][a-z](?![a-z])", re.I)
_POWER = r"(power|pwr|leistung|potencia|puissance|potenza|vermogen|[km]?w|watts?|p)"
_TEMPERATURE = r"(temp\w*|tmp|t|tc)"
_MODULE = r"(mod|modules?|modul[oi]?|mdul|bom|back|backsheet|cell|array|pv)"
# For each role, patterns over a name's words, best first. "a&!b" needs a without b, and "@" stands
# for the role's unit.
_PATTERNS = {
    "power": (
        r"e grid|system power generated|ac system output",
        rf"(meter|grid|total|plant|site|poi|export\w*)&({_POWER}|@)&!(dc|input|string|mppt)",
        rf"pac|wac|kwac|(ac|active|real)&({_POWER}|@)",
        rf"(pv|solar|production|generation)&({_POWER}|@)|pvout",
        r"power|pwr|leistung|potencia|puissance|potenza|vermogen|wirkleistung|e out inv",
        rf"pmpp?|pdc|wdc|dc&{_POWER}|e array",
        r"^p$",
        r"@",
    ),
    "poa": (
        r"glob inc|poa irradiance total nominal",
        r"poa\w*|gpoa|gti|gii|plane|(tilt|tilted|inclined)&(@|rad\w*|irr\w*|global)|in plane"
        r"|modulebene|g i",
        r"ref cell&(irr\w*|@)|refcell&(irr\w*|@)",
        r"irr|irrad\w*|sun|einstrahlung|ensoleillement|irraggiamento|instraling|pyr\w*|g",
    ),
    "t_amb": (
        r"tamb|tair|t amb|ta|dry bulb|drybulb|airt\w*|\w*ambient\w*"
        r"|ambiante?|umgebung\w*|au(ss|ß)entemp\w*"
        rf"|lufttemp\w*|(amb|air|outdoor|outside)&({_TEMPERATURE}|@)|^temp out$",
        r"^(weather station |met )?(temp|temperatur[ea]?) (deg )?[cf]$",
        r"^(weather (station )?|met )?(temp|temperatur[ea]?( celsius)?|t two m)$",
    ),
    "wind": (r"wind (speed|spd|vel\w*)|ws|wspd|windgeschw\w*|vwind", r"wind|viento|vento?"),
    "t_mod": (
        rf"tmod\w*|tcell|tbom|tarray|modtemp\w*|modultemp\w*|{_MODULE}&({_TEMPERATURE}|@)",
        rf"panel&{_TEMPERATURE}&(solar|pv)|^panel temperature$|^t m$",
    ),
}
_NEVER = "uncertainty|std|stdev|sd|deviation|min|max|tmx|tmn|count|delta|last|flag|status|change|qa"
_NET_OF_LOAD = r"(?<!^e.)grid|export\w*|feed in|net"
_PRODUCED = r"energy|produc\w*|generat\w*|yield|export\w*|ertrag|[km]?wh"
_NOT_PRODUCED = r"consum\w*|import\w*|load|battery|expected|predicted|loss|usage|purchased?"
_EXCLUDED = {
    "power": "factor|pf|reactive|apparent|k?var|k?va|limit|setpoint|loss|il|expected|predicted|"
    "model+ed|load|consumption|import|battery|supply|energy|rated|slr|m 2|wm|forecast|nominal|"
    "installed|capacity|peak|purchased?",
    "poa": "ghi|dni|dhi|glob hor|horizontal|direct|diffuse|beam|rear|back|albedo|temp\\w*|mv|"
    "clearsky|pvlib|angle|elevation|azimuth|height",
    "t_amb": "pressure|humidity|rh|density|mass|dew|wet",
    "wind": "dir\\w*|gust|chill",
    "t_mod": "ref|refcell|reference|irr\\w*|amb\\w*",
}


def guess_roles(
    columns: Sequence[Column],
    peaks: Mapping[str, float],
    running_totals: Collection[str] = (),
    note: Callable[[str], None] = lambda _: None,
) -> dict[str, list[str]]:
    """Choose among the columns with values. `peaks` holds the usual highest value of each."""
    guessed = {}
    if any(_has("load|consumption|battery", words_of(column.name)) for column in columns):
        # Behind a building's meter, the grid gets only what is left over.
        columns = [c for c in columns if not _has(_NET_OF_LOAD, words_of(c.name))]
    for role, patterns in _PATTERNS.items():
        allowed = [c for c in columns if c.name in peaks and _may_be(role, c, peaks[c.name])]
        for pattern in patterns:
            if found := [column for column in allowed if _matches(pattern, role, column)]:
                guessed[role] = _best_family(role, found, peaks)
                left_out = [f'"{c.name}"' for c in found if c.name not in guessed[role]]
                if role == "power" and left_out:
                    note(
                        f"Power is guessed without {', '.join(left_out[:4])}"
                        f"{', ...' if left_out[4:] else '.'} To sum columns, repeat --power."
                    )
                break
    energies = [
        column
        for column in columns
        if units.conversion(column.unit).unit == "Wh"
        and column.name in peaks
        and column.name not in running_totals
        and _has(_PRODUCED, words_of(column.name))
        and not _has(f"{_NEVER}|{_NOT_PRODUCED}", words_of(column.name))
    ]
    if "power" not in guessed and energies:
        guessed["power"] = _best_family("power", energies, peaks)
    if not guessed and len(lone := [n for n in peaks if words_of(n).startswith("value")]) == 1:
        return {"power": lone}
    return guessed


def words_of(name: str) -> str:
    """ "Sys1Wac_Avg" gives "sys wac". Remarks in brackets, numbers and "Avg" are dropped."""
    name = re.sub(r"(?i)^T_?2M$", "t two m", _REMARK.sub(" ", name))  # air at 2 m, not a module
    name = "".join(c for c in unicodedata.normalize("NFD", name) if not unicodedata.combining(c))
    name = re.sub(r"(?<![a-zA-Z])kW", "kw", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)
    found = re.findall(r"[^\W\d_]+", name.lower())
    return " ".join(word for word in found if word not in ("avg", "mean", "smp"))


def _has(pattern: str, words: str) -> bool:
    return re.search(rf"(?<!\w)(?:{pattern.replace(' ', ' *')})(?!\w)", words) is not None


def _has_unit(role: str, column: Column) -> bool:
    known = units.known_conversion(column.unit)
    return known is not None and known.unit == ROLE_UNITS[role]


@functools.cache
def _choices(pattern: str) -> list[str]:
    """Split at each bar outside brackets."""
    choices = [""]
    for piece in pattern.split("|"):
        is_open = choices[-1].count("(") > choices[-1].count(")")
        choices[-1:] = [f"{choices[-1]}|{piece}"] if is_open else [choices[-1], piece]
    return choices[1:]


def _matches(pattern: str, role: str, column: Column) -> bool:
    # Logger names come in any case, so try them with and without the breaks that case implies.
    spellings = {words_of(column.name), words_of(column.name.lower())}
    marker = " @" if _has_unit(role, column) and "^" not in pattern else ""
    return any(
        all(
            _has(part.lstrip("!"), words + marker) != (part[0] == "!") for part in choice.split("&")
        )
        for choice in _choices(pattern)
        for words in spellings
    )


def _may_be(role: str, column: Column, peak: float) -> bool:
    words = words_of(column.name)
    if _has(f"{_NEVER}|{_EXCLUDED[role]}", words) or _has(_NEVER, column.process.lower()):
        return False
    per_interval = fold(column.unit) in (INSOLATION if role == "poa" else ())
    known = units.known_conversion(column.unit)
    if known and not per_interval and known.unit != ROLE_UNITS[role]:
        return role == "power" and known.unit == "Wh" and _has("e grid", words)
    highest = {"poa": 2500, "t_amb": 340, "t_mod": 380, "wind": 150}.get(role)
    return highest is None or peak < highest


def _best_family(role: str, found: Sequence[Column], peaks: Mapping[str, float]) -> list[str]:
    """Columns whose names differ only in numbers belong together, as inverters 1 to 8 do."""
    families: dict[str, list[Column]] = {}
    for column in found:
        name = _REMARK.sub("", column.name).rpartition(": ")[2]  # after a stacked device's name
        stem = re.sub(r"\d+", "#", fold(_NUMBERING.sub("", name)))
        families.setdefault(f"{stem} {units.conversion(column.unit).unit}", []).append(column)

    def merit(family: list[Column]) -> tuple[float, str]:
        name = fold(family[0].name)
        if role == "power":
            return -sum(peaks[c.name] * units.conversion(c.unit).factor for c in family), name
        return ("refcell" in name) + len(words_of(family[0].name)) / 1000, name

    return [column.name for column in min(families.values(), key=merit)]
