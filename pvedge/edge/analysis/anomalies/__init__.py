"""What is wrong, since when, and what it costs. docs/anomalies.md gives each check's rule."""

from pvedge.edge.analysis.anomalies.frames import find_anomalies, without_bad_sensors

__all__ = ["find_anomalies", "without_bad_sensors"]
