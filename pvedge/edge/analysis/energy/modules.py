"""A module's coefficients for the SAPM or the CEC model: by name from pvlib's tables, or given."""

import difflib
import functools
import re

from pvedge.common.errors import UsageError, suggest
from pvedge.edge.model.expected import Expected

_TABLES = {"sapm": "SandiaMod", "cec": "CECMod"}
_REQUIRED = {
    "sapm": "Impo Vmpo Aimp Bvmpo C0 C1 C2 C3 N Cells_in_Series",
    "cec": "alpha_sc a_ref I_L_ref I_o_ref R_sh_ref R_s Adjust",
}
# Maximum power does not depend on the first four. The rest default to having no effect.
_SAPM_DEFAULTS = (
    {"Isco": 1.0, "Voco": 1.0, "Aisc": 0.0, "Bvoco": 0.0, "Mbvoc": 0.0, "Mbvmp": 0.0, "FD": 1.0}
    | {f"A{n}": float(n == 0) for n in range(5)}
    | {f"B{n}": float(n == 0) for n in range(6)}
)


def module_parameters(expected: Expected) -> dict[str, float]:
    """The named module's coefficients, with any that are given in their place; none for PVWatts."""
    if expected.model == "pvwatts":
        return {}
    required = _REQUIRED[expected.model].split()
    defaults = _SAPM_DEFAULTS if expected.model == "sapm" else {}
    known = [*required, *defaults]
    for key in expected.parameters:
        if key not in known:
            raise UsageError(f'{expected.model} has no parameter "{key}". {suggest(key, known)}')
    listed = _listed(expected.model, expected.module) if expected.module else {}
    values = defaults | listed | expected.parameters
    if lacking := [key for key in required if key not in values]:
        raise UsageError(
            f"The {expected.model} model lacks {', '.join(lacking)}. Give them, or name a module."
        )
    return {key: values[key] for key in known}


def _folded(name: str) -> str:
    """pvlib spells a datasheet's spaces, dashes and brackets as underscores."""
    return re.sub(r"[\W_]", "", name).casefold()


@functools.cache
def _listed(model: str, name: str) -> dict[str, float]:
    from pvlib import pvsystem

    table = pvsystem.retrieve_sam(_TABLES[model])
    names, wanted = {_folded(each): each for each in table.columns}, _folded(name)
    holding = [each for each in names if wanted in each]
    found = [wanted] if wanted in names else [x for x in holding if x.endswith(wanted)] or holding
    if len(found) != 1:
        near = found[:5] or difflib.get_close_matches(wanted, names, n=3, cutoff=0.5)
        problem = f"{len(found)} modules match" if found else "No module matches"
        hint = f"Some near it: {', '.join(names[each] for each in near)}. " if near else ""
        raise UsageError(
            f'{problem} "{name}" in the table of {model} modules. {hint}'
            "Give a full name, or the module's parameters."
        )
    column = table[names[found[0]]]
    return {key: float(value) for key, value in column.items() if isinstance(value, int | float)}
