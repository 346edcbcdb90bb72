"""A vehicle's feedback law and error bound, from the tracking game."""

from utm.control.multirotor import bound_ceiling, design_tracker

__all__ = ["bound_ceiling", "design_tracker"]
