"""Settle whether a file writes 1.5 or 1,5."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from pvedge.edge.formats import numbers

_THREE_DIGITS = re.compile(r"-?[1-9]\d\d")
_MORE_DIGITS = re.compile(r"-?[1-9]\d{3,}")
_BARE_NUMBERS = 5  # so many whole hundreds among "1,234" are no accident of rounding


def settle_mark(blocks: Iterable[Iterable[Sequence[str]]], delimiter: str) -> tuple[str, str]:
    """Give the mark, and a remark if it took judgement. ValueError says what is in doubt.

    Reads on until a number shows it, since a file may start with a night of zeros.
    """
    suspects = ",." if delimiter == ";" else ","
    doubtful: dict[int, str] = {}  # by column: a number such as 1,234
    hundreds: dict[int, int] = defaultdict(int)
    ungrouped = set()
    for rows in blocks:
        marked: list[str] = []
        for row in rows:
            for at, cell in enumerate(row):
                if "." in cell or "," in cell:
                    marked.append(cell)
                    is_suspect = at not in doubtful and any(mark in cell for mark in suspects)
                    if is_suspect and numbers.is_number(cell):
                        doubtful[at] = cell
                elif _THREE_DIGITS.fullmatch(cell):
                    hundreds[at] += 1
                elif _MORE_DIGITS.fullmatch(cell):
                    ungrouped.add(at)
            if len(marked) > 20_000:
                break
        if mark := numbers.decimal_mark(marked):
            return mark, ""
        if delimiter == "," and not doubtful:
            break
    for at, example in doubtful.items():
        if hundreds[at] >= _BARE_NUMBERS and at not in ungrouped:
            return "." if "," in example else ",", (
                f'The mark in "{example}" is read as one of thousands, since the smaller numbers '
                "of its column have none. Override with --decimal."
            )
    example = next(iter(doubtful.values()), "")
    if "," in example:
        raise ValueError(
            f'the comma in "{example}" may mark decimals or thousands. '
            "Give --decimal comma or --decimal point."
        )
    return ".", example and f'The point in "{example}" is read as a decimal mark. See --decimal.'
