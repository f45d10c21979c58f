"""Choose the condition of each system that leaves it to the site. Until then it is PTC."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from pvedge.edge.analysis.pieces import Piece, piece_start
from pvedge.edge.analysis.plant import Plant
from pvedge.edge.analysis.ratings.plants import Screened, screened_over, wants_site_reference
from pvedge.edge.analysis.ratings.reference import site_reference
from pvedge.edge.sources.stored import REFERENCE_KEY
from pvedge.edge.store.store import Store

_FEWEST_USABLE_DAYS, _MOST_DAYS = 14, 365
_USABLE_KEY = "system/{}/usable/{}"


def note_usable_days(store: Store, screened: Screened, piece: Piece) -> None:
    """So that the past is not judged again each night, only to find too few."""
    if wants_site_reference(screened.system):
        days = sorted(_usable_days(screened).intersection(piece.days))
        store.state.set(_USABLE_KEY.format(screened.name, piece.start), days)


def choose(store: Store, plant: Plant, today: int, done_days: Collection[int]) -> bool:
    """Returns whether any was chosen. The usable ones among `done_days` have been noted."""
    days = [day for day in plant.days if day < today][-_MOST_DAYS:]

    def may_have_enough(name: str) -> bool:
        keys = (_USABLE_KEY.format(name, start) for start in set(map(piece_start, days)))
        noted = {day for key in keys for day in store.state.get(key, [])}.intersection(days)
        return max(len(noted), len(set(days).difference(done_days))) >= _FEWEST_USABLE_DAYS

    wanting = (name for name, system in plant.systems.items() if wants_site_reference(system))
    names, is_chosen = list(filter(may_have_enough, wanting)), False
    # Without the years before, which would all have to be judged first.
    recent = replace(plant, days=[day for day in plant.days if day >= min(days, default=today)])
    for each in screened_over(recent, names, days):
        if len(_usable_days(each)) >= _FEWEST_USABLE_DAYS:
            store.state.set(REFERENCE_KEY.format(each.name), site_reference(each.points))
            is_chosen = True
    return is_chosen


def _usable_days(screened: Screened) -> set[int]:
    return set(np.unique(screened.points.day[screened.points.kept]).tolist())
