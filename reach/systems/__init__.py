"""A catalogue of dynamics. Each function returns a `System`; its docstring gives the order of the states."""

from reach.systems.aircraft import air3d, dubins, plane4d
from reach.systems.mechanical import double_integrator, integrator, pendulum
from reach.systems.quadrotors import (
    planar_quadrotor,
    quadrotor6d,
    quadrotor10d,
    relative_planar_quadrotor,
    tracking_axis,
)

__all__ = [
    "air3d",
    "double_integrator",
    "dubins",
    "integrator",
    "pendulum",
    "planar_quadrotor",
    "plane4d",
    "quadrotor6d",
    "quadrotor10d",
    "relative_planar_quadrotor",
    "tracking_axis",
]
