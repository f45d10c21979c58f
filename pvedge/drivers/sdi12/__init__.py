"""SDI-12 sensors, through an adapter that makes the bus's break and timing."""

from pvedge.drivers.sdi12.driver import Sdi12Driver

__all__ = ["Sdi12Driver"]
