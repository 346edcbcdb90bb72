"""Hamilton-Jacobi reachability from dynamics written as plain Python."""

from importlib import import_module
from typing import Any

from reach import shapes, systems
from reach._moved import keep_old_names
from reach.barriers import barrier
from reach.batch import solve_batch
from reach.dynamics.functions import (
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
from reach.dynamics.inputs import Ball, Box, Finite, Product
from reach.dynamics.system import System
from reach.eikonal import CostField, eikonal
from reach.errors import BackendError, ClockWarning, GridWarning, OffGridError, ReachError, TracingError
from reach.grid import Grid
from reach.hybrid import Hybrid, Transition, solve_hybrid
from reach.problems.regions import Sampled
from reach.problems.stops import Contains, Converged, Meets
from reach.refinement import ErrorEstimate, estimate_error
from reach.sets import GridSet
from reach.solutions.files import load, save
from reach.solutions.matlab import load_mat, save_mat
from reach.solutions.safety import SafetyFilter, SmoothFilter
from reach.solutions.solution import Solution
from reach.solutions.trajectories import Trajectory
from reach.solver import solve
from reach.tracking import Tracking, tracking_game

__all__ = [
    "BackendError",
    "Ball",
    "Box",
    "ClockWarning",
    "Contains",
    "Converged",
    "CostField",
    "ErrorEstimate",
    "Field",
    "Finite",
    "Grid",
    "GridSet",
    "GridWarning",
    "Hybrid",
    "Meets",
    "OffGridError",
    "Product",
    "ReachError",
    "SafetyFilter",
    "Sampled",
    "SmoothFilter",
    "Solution",
    "System",
    "TracingError",
    "Tracking",
    "Trajectory",
    "Transition",
    "arccos",
    "arcsin",
    "arctan",
    "arctan2",
    "barrier",
    "clip",
    "cos",
    "eikonal",
    "estimate_error",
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
    "solve_batch",
    "solve_hybrid",
    "sqrt",
    "systems",
    "tan",
    "tanh",
    "tracking_game",
    "where",
]
__version__ = "0.1.0"

keep_old_names()


def __getattr__(name: str) -> Any:
    """Imports `plots` and `scaling` on first use, so that only their users wait for Matplotlib and SciPy."""
    if name in ("plots", "scaling"):
        return import_module(f"reach.{name}")
    raise AttributeError(f"module 'reach' has no attribute {name!r}")
