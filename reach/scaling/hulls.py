"""A part of a system, in which the states that it lacks have become bounded inputs."""

from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from reach.dynamics.functions import Field
from reach.dynamics.game import CONTROL, DISTURBANCE, TIME, state_symbols, vectorised
from reach.dynamics.inputs import Box, Product
from reach.dynamics.system import System
from reach.dynamics.traced import Traced, expression_of
from reach.errors import ReachError
from reach.grid import Grid
from reach.scaling import structure
from reach.scaling.structure import Dims

# For a missing axis, its lowest and highest value: numbers, or arrays that broadcast against the whole grid.
Ranges = Mapping[int, tuple[Any, Any]]
_SAMPLES = 4000


def missing_from(system: System, dims: Dims) -> list[int]:
    """The states that the rates of some axes depend on, and that are not among them."""
    return sorted(set().union(*(structure.needs(system, axis) for axis in dims)) - set(dims))


def with_hull(system: System, grid: Grid, dims: Dims, ranges: Ranges, player: int) -> System:
    """The system of the axes `dims` alone.

    The terms of each rate that hold missing states may take any value between their extremes, as `player` likes.
    """
    alone = structure.restricted(system, dims, grid)
    coupled = _coupled_terms(system, dims)
    if not coupled:
        return alone
    embed = structure.embedding(dims, structure.middle(grid))
    local = grid.subgrid(dims)
    frozen = {axis: _evaluator(term, grid.ndim) for axis, term in coupled.items()}
    bounds = [[Field(local, each) for each in _extremes(term, grid, dims, ranges)] for term in coupled.values()]

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> Any:
        inputs = [u, d]
        free = inputs[player][: len(coupled)]
        inputs[player] = inputs[player][len(coupled) :]
        rates = list(alone.dynamics(x, inputs[CONTROL], inputs[DISTURBANCE], t))
        for k, axis in enumerate(coupled):
            rates[dims.index(axis)] += free[k] - frozen[axis](embed(x))
        return rates

    hull = Box(lambda x, t: [low(*x) for low, _ in bounds], lambda x, t: [high(*x) for _, high in bounds])
    sets = [alone.control, alone.disturbance]
    sets[player] = Product(hull, *filter(None, [sets[player]]))
    return System(dynamics, len(dims), *sets)


def _coupled_terms(system: System, dims: Dims) -> dict[int, Any]:
    """For each axis whose rate holds missing states, the sum of the terms that do."""

    def lacking(term: Any) -> bool:
        return not structure.states_in([term], system.ndim) <= set(dims)

    found = {}
    for axis in dims:
        by_branch = [structure.terms_of(branch, axis) for branch in system.game.every_branch]
        term, *others = {sympy.Add(*filter(lacking, sympy.Add.make_args(drift))) for drift, *_ in by_branch}
        scales_an_input = any(lacking(gain) for _, *gains in by_branch for gain in gains)
        if others or scales_an_input or term.has(TIME):
            raise ReachError(
                f"In the rate of state {axis}, a state outside {dims} multiplies an input or the time. "
                "Keep that state in the part."
            )
        if term != 0:
            found[axis] = term
    return found


def _evaluator(term: Any, ndim: int) -> Callable[[NDArray], Any]:
    """A term as a function of the state, traced or not."""
    numeric = vectorised([term], ndim)

    def evaluate(x: NDArray) -> Any:
        if x.dtype == object:
            return Traced(term.subs(zip(state_symbols(ndim), map(expression_of, x), strict=True), simultaneous=True))
        (value,) = numeric(0, *x)
        return value

    return evaluate


def _extremes(term: Any, grid: Grid, dims: Dims, ranges: Ranges) -> tuple[NDArray, NDArray]:
    """A term's least and greatest at each node of the part, by sampling the missing states finer than the grid."""
    missing = sorted(structure.states_in([term], grid.ndim) - set(dims))
    count = int(min(2 * max(grid.shape[axis] for axis in missing), _SAMPLES ** (1 / len(missing)))) | 1
    numeric = vectorised([term], grid.ndim)
    coordinates = list(grid.coordinates)
    low, high = np.array(np.inf), np.array(-np.inf)
    for shares in product(np.linspace(0, 1, count), repeat=len(missing)):
        for axis, share in zip(missing, shares, strict=True):
            lowest, highest = ranges[axis]
            coordinates[axis] = lowest + share * (highest - lowest)
        (value,) = numeric(0, *coordinates)
        low, high = np.minimum(low, value), np.maximum(high, value)
    shape = [grid.shape[axis] if axis in dims else 1 for axis in range(grid.ndim)]
    own_shape = [grid.shape[axis] for axis in dims]
    return np.broadcast_to(low, shape).reshape(own_shape), np.broadcast_to(high, shape).reshape(own_shape)
