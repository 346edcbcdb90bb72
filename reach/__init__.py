"""Hamilton-Jacobi reachability from dynamics written as plain Python."""

from reach import shapes, systems
from reach.eikonal import CostField, eikonal
from reach.errors import BackendError, GridWarning, OffGridError, ReachError, TracingError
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
from reach.regions import Sampled
from reach.sets import GridSet
from reach.solution import Solution
from reach.solver import solve
from reach.stops import Contains, Converged, Meets
from reach.system import System
from reach.tracking import Tracking, tracking_game
from reach.trajectories import Trajectory

__version__ = "0.1.0"
