"""Where the sun is, and what a clear sky would give, by pvlib.

pvlib takes a second to import, so each function imports it when called. Times need a zone.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pvedge.edge.analysis.measurements import Floats, Measurements
from pvedge.edge.model.expected import Tracker


class Place(NamedTuple):
    """Degrees north and east."""

    latitude: float
    longitude: float


class Sun(NamedTuple):
    """The apparent zenith angle, and the azimuth clockwise from north, at each time."""

    time: pd.DatetimeIndex
    zenith_deg: Floats
    azimuth_deg: Floats


class Plane(NamedTuple):
    """An array's orientation: fixed, or a tracker's at each time."""

    tilt_deg: float | Floats
    azimuth_deg: float | Floats


def place_of(latitude: float | None, longitude: float | None) -> Place | None:
    """A place, if both are known."""
    return None if latitude is None or longitude is None else Place(latitude, longitude)


def middles(data: Measurements, stamp: str = "end") -> pd.DatetimeIndex:
    """The middle of each row's interval, which is where its mean belongs."""
    half = pd.to_timedelta(np.round(data.duration_s * 500).astype(np.int64), unit="ms")
    return data.time - half if stamp == "end" else data.time + half


def position(time: pd.DatetimeIndex, place: Place) -> Sun:
    """By pvlib's ephemeris, which is within 0.02° of NREL's SPA and several times as fast."""
    from pvlib import solarposition

    if time.tz is None:
        raise ValueError("The sun's position needs times with a zone.")
    angles = solarposition.ephemeris(time.tz_convert("UTC"), *place)
    return Sun(time, angles["apparent_zenith"].to_numpy(), angles["azimuth"].to_numpy())


def air_mass(sun: Sun) -> Floats:
    """Relative to sea level (Kasten and Young); NaN at night."""
    from pvlib import atmosphere

    return np.asarray(atmosphere.get_relative_airmass(sun.zenith_deg), float)


def tracked_plane(sun: Sun, tracker: Tracker) -> Plane:
    """Where a single-axis tracker points. At night it lies flat."""
    from pvlib import tracking

    angles = tracking.singleaxis(
        sun.zenith_deg,
        sun.azimuth_deg,
        axis_tilt=tracker.axis_tilt,
        axis_azimuth=tracker.axis_azimuth,
        max_angle=tracker.max_angle,
        backtrack=tracker.backtrack,
        gcr=tracker.gcr,
    )
    return Plane(
        np.nan_to_num(angles["surface_tilt"], nan=tracker.axis_tilt),
        np.nan_to_num(angles["surface_azimuth"], nan=tracker.axis_azimuth),
    )


def incidence_deg(sun: Sun, plane: Plane) -> Floats:
    """The angle between the sun and the plane's normal; over 90° when the sun is behind it."""
    from pvlib import irradiance

    return np.asarray(irradiance.aoi(*plane, sun.zenith_deg, sun.azimuth_deg), float)


def clear_sky_poa_w_m2(sun: Sun, plane: Plane) -> Floats:
    """Irradiance on the plane under a clean, dry sky (simplified Solis, Hay and Davies).

    It needs no climate table. A hazy day falls short of it, and a high site can exceed it.
    """
    from pvlib import clearsky

    elevation_deg = np.maximum(90 - sun.zenith_deg, 0)
    sky = clearsky.simplified_solis(elevation_deg, aod700=0.05, dni_extra=_outside_w_m2(sun))
    return sum(on_plane_w_m2(sun, plane, sky["ghi"], sky["dni"], sky["dhi"]), np.zeros(1))


def split_ghi_w_m2(sun: Sun, ghi_w_m2: Floats) -> tuple[Floats, Floats]:
    """Direct normal and diffuse horizontal irradiance, estimated from the global (Erbs)."""
    from pvlib import irradiance

    parts = irradiance.erbs(
        np.maximum(ghi_w_m2, 0), sun.zenith_deg, sun.time.day_of_year.to_numpy()
    )
    return np.asarray(parts["dni"], float), np.asarray(parts["dhi"], float)


def on_plane_w_m2(
    sun: Sun, plane: Plane, ghi_w_m2: Floats, dni_w_m2: Floats, dhi_w_m2: Floats
) -> tuple[Floats, Floats]:
    """The beam and the diffuse irradiance on the plane (Hay and Davies, with an albedo of 0.25)."""
    from pvlib import irradiance

    parts = irradiance.get_total_irradiance(
        *plane,
        sun.zenith_deg,
        sun.azimuth_deg,
        dni_w_m2,
        ghi_w_m2,
        dhi_w_m2,
        dni_extra=_outside_w_m2(sun),
        model="haydavies",
    )
    return np.asarray(parts["poa_direct"], float), np.asarray(parts["poa_diffuse"], float)


def _outside_w_m2(sun: Sun) -> Floats:
    from pvlib import irradiance

    return np.asarray(irradiance.get_extra_radiation(sun.time.day_of_year.to_numpy()), float)
