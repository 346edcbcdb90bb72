"""A part of a system, in which the states that it lacks have become bounded inputs."""

from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from reach.errors import ReachError
from reach.functions import Field
from reach.game import TIME, state_symbols, vectorised
from reach.grid import Grid
from reach.inputs import Box, Product
from reach.scaling import structure
from reach.scaling.structure import Dims
from reach.system import System

# For a missing axis, its lowest and highest value: numbers, or arrays that broadcast against the whole grid.
Ranges = Mapping[int, tuple[Any, Any]]
_SAMPLES = 4000


def missing_from(system: System, dims: Dims) -> list[int]:
    return sorted(set().union(*(structure.needs(system, axis) for axis in dims)) - set(dims))


def with_hull(system: System, grid: Grid, dims: Dims, ranges: Ranges, player: int) -> System:
    """The terms of each rate that hold missing states may take any value between their extremes, as `player` likes."""
    alone, coupled = structure.restricted(system, dims, grid), _coupled_terms(system, dims)
    if not coupled:
        return alone
    embed, local = structure.embedding(dims, structure.middle(grid)), grid.subgrid(dims)
    frozen = {axis: _evaluator(term, grid.ndim) for axis, term in coupled.items()}
    bounds = [[Field(local, each) for each in _extremes(term, grid, dims, ranges)] for term in coupled.values()]

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> Any:
        inputs = [u, d]
        inputs[player], free = inputs[player][len(coupled) :], inputs[player]
        rates = list(alone.dynamics(x, inputs[0], inputs[1], t))
        for k, axis in enumerate(coupled):
            rates[dims.index(axis)] += free[k] - frozen[axis](embed(x))
        return rates

    hull = Box(*(lambda x, t, side=side: [pair[side](*x) for pair in bounds] for side in (0, 1)))
    sets = [alone.control, alone.disturbance]
    sets[player] = Product(hull, *filter(None, [sets[player]]))
    return System(dynamics, len(dims), *sets)


def _coupled_terms(system: System, dims: Dims) -> dict[int, Any]:
    def lacking(term: Any) -> bool:
        return not structure.states_in([term], system.ndim) <= set(dims)

    found = {}
    for axis in dims:
        rows = [structure.terms_of(branch, axis) for branch in system.game.every_branch]
        terms = {sympy.Add(*filter(lacking, sympy.Add.make_args(row[0]))) for row in rows}
        if len(terms) > 1 or any(lacking(term) for row in rows for term in row[1:]) or next(iter(terms)).has(TIME):
            raise ReachError(
                f"In the rate of state {axis}, a state outside {dims} multiplies an input or the time. "
                "Keep that state in the part."
            )
        if (term := terms.pop()) != 0:
            found[axis] = term
    return found


def _evaluator(term: Any, ndim: int) -> Callable[[NDArray], Any]:
    numeric = vectorised([term], ndim)
    return lambda x: (
        term.subs(zip(state_symbols(ndim), x, strict=True), simultaneous=True)
        if x.dtype == object
        else numeric(0, *x)[0]
    )


def _extremes(term: Any, grid: Grid, dims: Dims, ranges: Ranges) -> tuple[NDArray, NDArray]:
    """By sampling the missing states more finely than the grid does."""
    missing = sorted(structure.states_in([term], grid.ndim) - set(dims))
    count = int(min(2 * max(grid.shape[axis] for axis in missing), _SAMPLES ** (1 / len(missing)))) | 1
    numeric, coordinates = vectorised([term], grid.ndim), list(grid.coordinates)
    low, high = np.array(np.inf), np.array(-np.inf)
    for shares in product(np.linspace(0, 1, count), repeat=len(missing)):
        for axis, share in zip(missing, shares, strict=True):
            coordinates[axis] = ranges[axis][0] + share * (ranges[axis][1] - ranges[axis][0])
        (value,) = numeric(0, *coordinates)
        low, high = np.minimum(low, value), np.maximum(high, value)
    shape = [grid.shape[axis] if axis in dims else 1 for axis in range(grid.ndim)]
    return tuple(np.broadcast_to(each, shape).reshape([grid.shape[axis] for axis in dims]) for each in (low, high))  # type: ignore[return-value]
