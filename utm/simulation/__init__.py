"""From a plan to tracks: every vehicle flies under its own feedback law and the wind."""

from utm.simulation.fleet import fly

__all__ = ["fly"]
