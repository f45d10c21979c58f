"""The sun's angles on a system, and how its irradiance divides into beam and diffuse."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pvedge.edge.analysis import sun
from pvedge.edge.analysis.energy.intervals import Intervals
from pvedge.edge.analysis.measurements import Floats
from pvedge.edge.model.system import Settings

NEEDS = "the latitude, longitude and time zone, and a tilt and azimuth or a tracker"


@dataclass(frozen=True)
class Sky:
    """The sun over the rows of one era. Each part is worked out when first asked for."""

    rows: Intervals
    settings: Settings
    time: pd.DatetimeIndex
    place: sun.Place | None

    @cached_property
    def position(self) -> sun.Sun | None:
        """None without a place or a zone."""
        return sun.position(self.time, self.place) if self.place and self.time.tz else None

    @cached_property
    def plane(self) -> sun.Plane | None:
        """None without the sun or the array's orientation."""
        settings = self.settings
        if self.position is None:
            return None
        if settings.expected.tracker:
            return sun.tracked_plane(self.position, settings.expected.tracker)
        if settings.tilt is None or settings.azimuth is None:
            return None
        return sun.Plane(settings.tilt, settings.azimuth)

    @cached_property
    def transposed_w_m2(self) -> tuple[Floats, Floats] | None:
        """Beam and diffuse on the plane, from the horizontal sensors alone."""
        return self._on_plane(self.rows.ghi) if self.settings.expected.ghi else None

    @cached_property
    def beam_share(self) -> Floats | None:
        """The beam's part of the irradiance on the plane.

        With no horizontal sensor, the sky is taken to be as much clouded for a level one as it is
        for the plane's.
        """
        if self.position is None or self.plane is None:
            return None
        level, tilted = (
            sun.clear_sky_poa_w_m2(self.position, plane)
            for plane in (sun.Plane(0, 180), self.plane)
        )
        guessed_w_m2 = level * self.rows.poa / np.maximum(tilted, 1)
        parts = self._on_plane(np.where(np.isnan(self.rows.ghi), guessed_w_m2, self.rows.ghi))
        assert parts is not None
        return np.asarray(np.clip(np.nan_to_num(parts[0] / np.maximum(sum(parts), 1)), 0, 1))

    def _on_plane(self, ghi_w_m2: Floats) -> tuple[Floats, Floats] | None:
        if self.position is None or self.plane is None:
            return None
        ghi_w_m2 = np.maximum(ghi_w_m2, 0)
        height = np.maximum(np.cos(np.radians(self.position.zenith_deg)), 0.05)
        dni, dhi = np.maximum(self.rows.dni, 0), np.maximum(self.rows.dhi, 0)
        dni = np.where(np.isnan(dni), np.maximum(ghi_w_m2 - dhi, 0) / height, dni)
        dni = np.where(np.isnan(dni), sun.split_ghi_w_m2(self.position, ghi_w_m2)[0], dni)
        dhi = np.where(np.isnan(dhi), np.maximum(ghi_w_m2 - dni * height, 0), dhi)
        return sun.on_plane_w_m2(self.position, self.plane, ghi_w_m2, dni, dhi)
