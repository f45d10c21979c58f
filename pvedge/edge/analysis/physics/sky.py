"""The sun over some rows, and what it sheds on a plane, by pvlib.

pvlib takes a second to import, so each method imports it when called.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pvedge.edge.analysis.measurements import DAY_S, Floats, Integers, Mask
from pvedge.edge.analysis.physics import sun
from pvedge.edge.analysis.runs import divide, group_quantiles
from pvedge.edge.model.expected import Tracker
from pvedge.edge.model.system import Settings

NEEDS = "the latitude, longitude and time zone, and a tilt and azimuth or a tracker"
_CLEAN_AEROSOL = 0.05  # optical depth at 700 nm
_LOWEST_HEIGHT = 0.05  # the cosine of a zenith angle beyond which a beam cannot be told
_CLEARNESS_TRIED = np.linspace(0.05, 1.1, 22)  # shares of a clear sky's global irradiance
_FACING_DEG, _TURNED_AWAY_DEG = 55.0, 75.0
_READING_SIGMA, _DAY_SIGMA = 0.2, 0.25  # of a reading from its model, and an hour from its day


class Plane(NamedTuple):
    """An array's orientation: fixed, or a tracker's at each time."""

    tilt_deg: float | Floats
    azimuth_deg: float | Floats


class Horizontal(NamedTuple):
    """Global and diffuse irradiance on the level, and the beam's normal to it, in W/m²."""

    ghi: Floats
    dni: Floats
    dhi: Floats


LEVEL = Plane(0.0, 180.0)


def is_oriented(settings: Settings) -> bool:
    """Whether the settings say which way the modules face."""
    return bool(settings.expected.tracker) or None not in (settings.tilt, settings.azimuth)


def turned(tracker: Tracker, angle_deg: Floats) -> Plane:
    """The plane of a tracker at these angles, which are positive to the west."""
    from pvlib import tracking

    found = tracking.calc_surface_orientation(angle_deg, tracker.axis_tilt, tracker.axis_azimuth)
    return Plane(np.asarray(found["surface_tilt"]), np.asarray(found["surface_azimuth"]))


class Sky:
    """`time_s` is the middle of each row, which is where its mean belongs. `model` is
    pvlib's name for how the diffuse light is spread over the sky."""

    def __init__(self, time_s: Floats, place: sun.Place, model: str = "haydavies") -> None:
        self.time_s, self.place, self._model = time_s, place, model
        self.zenith_deg, self.azimuth_deg = sun.position_deg(time_s, place)

    def __getitem__(self, rows: slice | Mask | Integers) -> Self:
        return type(self)(self.time_s[rows], self.place, self._model)

    @cached_property
    def for_turning(self) -> Self:
        """With Perez's sky. The simpler one misses a tenth of what turning to the sun gains."""
        return type(self)(self.time_s, self.place, "perez-driesse")

    @property
    def elevation_deg(self) -> Floats:
        return 90 - self.zenith_deg

    @property
    def equator_deg(self) -> float:
        """The azimuth that a fixed array usually has."""
        return 180.0 if self.place.latitude >= 0 else 0.0

    def ideal_angle_deg(self, tracker: Tracker) -> Floats:
        """Where a single-axis tracker should stand. At night it lies flat."""
        from pvlib import tracking

        angles = tracking.singleaxis(
            self.zenith_deg,
            self.azimuth_deg,
            axis_tilt=tracker.axis_tilt,
            axis_azimuth=tracker.axis_azimuth,
            max_angle=tracker.max_angle,
            backtrack=tracker.backtrack,
            gcr=tracker.gcr,
        )
        return np.asarray(np.nan_to_num(angles["tracker_theta"]), float)

    def plane(self, settings: Settings) -> Plane | None:
        """None if the settings do not say."""
        if tracker := settings.expected.tracker:
            return turned(tracker, self.ideal_angle_deg(tracker))
        if settings.tilt is None or settings.azimuth is None:
            return None
        return Plane(settings.tilt, settings.azimuth)

    def incidence_deg(self, plane: Plane) -> Floats:
        """The angle between the sun and the plane's normal; over 90° when the sun is behind it."""
        from pvlib import irradiance

        return np.asarray(irradiance.aoi(*plane, self.zenith_deg, self.azimuth_deg), float)

    @cached_property
    def clear(self) -> Horizontal:
        """Under a clean, dry sky (simplified Solis), which needs no climate table.

        A hazy day falls short of it, and a high site can exceed it.
        """
        return self.cloudless(_CLEAN_AEROSOL)

    def cloudless(self, aerosol: float) -> Horizontal:
        """Under a sky with that optical depth at 700 nm."""
        from pvlib import clearsky

        height_deg = np.maximum(self.elevation_deg, 0)
        sky = clearsky.simplified_solis(height_deg, aerosol, dni_extra=self._outside_w_m2)
        return Horizontal(*(np.asarray(sky[part], float) for part in Horizontal._fields))

    def split(
        self, ghi: Floats, dni: Floats | None = None, dhi: Floats | None = None
    ) -> Horizontal:
        """Beam and diffuse: as measured, or where they are not, from the global (Erbs)."""
        from pvlib import irradiance

        ghi = np.maximum(ghi, 0)
        beam = np.asarray(irradiance.erbs(ghi, self.zenith_deg, self._day_of_year)["dni"], float)
        height = np.maximum(np.cos(np.radians(self.zenith_deg)), _LOWEST_HEIGHT)
        if dhi is not None:
            beam = np.where(np.isnan(dhi), beam, np.maximum(ghi - dhi, 0) / height)
        if dni is not None:
            beam = np.where(np.isnan(dni), beam, np.maximum(dni, 0))
        diffuse = np.maximum(ghi - beam * height, 0)
        return Horizontal(ghi, beam, diffuse if dhi is None else np.where(dhi >= 0, dhi, diffuse))

    def parts_on(self, plane: Plane, light: Horizontal) -> tuple[Floats, Floats]:
        """The beam and the diffuse on the plane, with an albedo of 0.25."""
        from pvlib import irradiance

        parts = irradiance.get_total_irradiance(
            *(*plane, self.zenith_deg, self.azimuth_deg, light.dni, light.ghi, light.dhi),
            dni_extra=self._outside_w_m2,
            model=self._model,
        )
        return np.asarray(parts["poa_direct"], float), np.asarray(parts["poa_diffuse"], float)

    def on(self, plane: Plane, light: Horizontal) -> Floats:
        """The irradiance on the plane."""
        return np.asarray(np.add(*self.parts_on(plane, light)))

    def sky_behind(self, plane: Plane, poa_w_m2: Floats, day: Integers) -> Horizontal:
        """The sky that gives this irradiance on the plane. `day` numbers the rows' days from 0.

        A plane that is turned from the sun gets as much under cloud as under none. There, the
        sky is taken to be like that of the day's other hours.
        """
        skies = (self._guessed(share * self.clear.ghi) for share in _CLEARNESS_TRIED)
        given = np.array([self.on(plane, light) for light in skies])
        misfits = np.nan_to_num(np.log((given + 1) / (poa_w_m2 + 1)) / _READING_SIGMA) ** 2
        first = _CLEARNESS_TRIED[misfits.argmin(axis=0)]
        is_facing = (self.incidence_deg(plane) < _FACING_DEG) & np.isfinite(poa_w_m2)
        usual = group_quantiles(np.where(is_facing, first, np.nan), day, day.max(initial=0) + 1)
        misfits += np.nan_to_num((_CLEARNESS_TRIED[:, None] - usual[day]) / _DAY_SIGMA) ** 2
        best = misfits.argmin(axis=0)
        rest = np.where(is_facing, divide(poa_w_m2, given[best, np.arange(len(best))]), 1)
        clearness = _CLEARNESS_TRIED[best] * np.clip(np.nan_to_num(rest, nan=1), 0.9, 1.1)
        # The likeliest sky is often a clear one, which would overstate the light in the long run.
        odds = np.exp((misfits.min(axis=0) - misfits) / 2)
        is_behind = self.incidence_deg(plane) > _TURNED_AWAY_DEG
        clearness = np.where(is_behind, _CLEARNESS_TRIED @ odds / odds.sum(axis=0), clearness)
        return self._guessed(np.where(np.isnan(poa_w_m2), np.nan, clearness * self.clear.ghi))

    def _guessed(self, ghi: Floats) -> Horizontal:
        """Erbs gives a low sun too little beam, so it is averaged with Maxwell's DISC."""
        from pvlib import irradiance

        beam = np.asarray(irradiance.disc(ghi, self.zenith_deg, self._day_of_year)["dni"], float)
        return self.split(ghi, (beam + self.split(ghi).dni) / 2)

    @cached_property
    def _day_of_year(self) -> Floats:
        return np.asarray(self.time_s / DAY_S % 365.2422 + 1)

    @cached_property
    def _outside_w_m2(self) -> Floats:
        from pvlib import irradiance

        return np.asarray(irradiance.get_extra_radiation(self._day_of_year), float)
