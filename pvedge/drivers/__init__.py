"""Drivers speak to one device and return what it said.

The names here are the public contract for a driver of your own: see docs/devices.md.
"""

from pvedge.common.units import Kind
from pvedge.drivers.contract import Driver, Options, Point, Reading
from pvedge.drivers.errors import DeviceError

__all__ = ["DeviceError", "Driver", "Kind", "Options", "Point", "Reading"]
