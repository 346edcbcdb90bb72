"""Hamilton-Jacobi reachability from dynamics written as plain Python."""

from importlib import import_module
from typing import Any

from reach import shapes, systems
from reach.eikonal import CostField, eikonal
from reach.errors import BackendError, GridWarning, OffGridError, ReachError, TracingError
from reach.files import load, save
from reach.functions import (
    Field,
    arccos,
    arcsin,
    arctan,
    arctan2,
    clip,
    cos,
    exp,
    log,
    maximum,
    minimum,
    sign,
    sin,
    sqrt,
    tan,
    tanh,
    where,
)
from reach.grid import Grid
from reach.inputs import Ball, Box, Finite, Product
from reach.matlab import load_mat, save_mat
from reach.regions import Sampled
from reach.safety import SafetyFilter
from reach.sets import GridSet
from reach.solution import Solution
from reach.solver import solve
from reach.stops import Contains, Converged, Meets
from reach.system import System
from reach.tracking import Tracking, tracking_game
from reach.trajectories import Trajectory

__all__ = [
    "BackendError",
    "Ball",
    "Box",
    "Contains",
    "Converged",
    "CostField",
    "Field",
    "Finite",
    "Grid",
    "GridSet",
    "GridWarning",
    "Meets",
    "OffGridError",
    "Product",
    "ReachError",
    "SafetyFilter",
    "Sampled",
    "Solution",
    "System",
    "TracingError",
    "Tracking",
    "Trajectory",
    "arccos",
    "arcsin",
    "arctan",
    "arctan2",
    "clip",
    "cos",
    "eikonal",
    "exp",
    "load",
    "load_mat",
    "log",
    "maximum",
    "minimum",
    "save",
    "save_mat",
    "shapes",
    "sign",
    "sin",
    "solve",
    "sqrt",
    "systems",
    "tan",
    "tanh",
    "tracking_game",
    "where",
]
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    if name in ("plots", "scaling"):  # Matplotlib and SciPy are imported only for those who need them
        return import_module(f"reach.{name}")
    raise AttributeError(f"module 'reach' has no attribute {name!r}")
