"""Day and night by Spencer's series, good to a degree and a minute.

The checks that run each quarter hour need no better, and importing pvlib would triple their cost.
"""

import numpy as np

from pvedge.edge.analysis.anomalies.finding import DAY_S
from pvedge.edge.analysis.measurements import Floats
from pvedge.edge.analysis.sun import Place

_YEAR_S = 365.2422 * DAY_S
_S_PER_DEGREE = 240


def mean_noon_s(place: Place) -> float:
    """Mean solar noon, in seconds after midnight UTC."""
    return DAY_S / 2 - place.longitude * _S_PER_DEGREE


def equation_of_time_s(time: Floats) -> Floats:
    """How far the sun is ahead of the mean sun."""
    year = _year_angle(time)
    first = 0.001868 * np.cos(year) - 0.032077 * np.sin(year)
    second = -0.014615 * np.cos(2 * year) - 0.040849 * np.sin(2 * year)
    return np.asarray((first + second) * DAY_S / (2 * np.pi))


def elevation_deg(time: Floats, place: Place) -> Floats:
    """The sun's height above the horizon."""
    latitude, declination = np.radians(place.latitude), _declination(time)
    hour_angle = 2 * np.pi * (time + equation_of_time_s(time) - mean_noon_s(place)) / DAY_S
    swing = np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)
    return np.asarray(np.degrees(np.arcsin(np.sin(latitude) * np.sin(declination) + swing)))


def noon_elevation_deg(time: Floats, place: Place) -> Floats:
    """The highest that the sun gets on that day."""
    return np.asarray(90 - np.abs(place.latitude - np.degrees(_declination(time))))


def _declination(time: Floats) -> Floats:
    year = _year_angle(time)
    first = -0.399912 * np.cos(year) + 0.070257 * np.sin(year)
    second = -0.006758 * np.cos(2 * year) + 0.000907 * np.sin(2 * year)
    return np.asarray(0.006918 + first + second)


def _year_angle(time: Floats) -> Floats:
    return 2 * np.pi * (time % _YEAR_S) / _YEAR_S
