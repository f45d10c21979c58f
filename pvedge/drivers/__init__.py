"""Drivers speak to one device and return what it said.

The names here are the public contract for a driver of your own: see docs/devices.md.
"""

from pvedge.drivers.contract import Driver, Kind, Options, Point, Reading
from pvedge.drivers.errors import DeviceError

__all__ = ["DeviceError", "Driver", "Kind", "Options", "Point", "Reading"]
