"""The sets that controls and disturbances are drawn from.

A bound, centre or radius may be a function `(x, t)`, which is traced like the dynamics.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from reach.dynamics.traced import is_traced
from reach.errors import ReachError, require_unmasked


@dataclass(frozen=True)
class Round:
    """Some inputs that together stay within `radius` of `center`. An interval is the case of one input."""

    center: tuple[Any, ...]
    radius: Any


@dataclass(frozen=True)
class Choice:
    """Some inputs that together take one of `points`."""

    points: tuple[tuple[float, ...], ...]


class InputSet(ABC):
    """A set that a player's inputs are drawn from."""

    @abstractmethod
    def factors(self, x: Any, t: Any) -> list[Round | Choice]:
        """The set at state `x` and time `t`, as a product of independent factors."""


class Box(InputSet):
    """The inputs that each lie between their own `lower` and `upper` bound."""

    def __init__(self, lower: Any, upper: Any) -> None:
        self.lower = lower
        self.upper = upper
        if _is_constant(lower) and _is_constant(upper):
            low = _finite(lower, "Box's lower bound")
            high = _finite(upper, "Box's upper bound")
            if low.shape != high.shape or (low > high).any():
                raise ReachError(f"A Box runs from {lower} to {upper}. Give lower <= upper, with one entry per input.")

    def factors(self, x: Any, t: Any) -> list[Round | Choice]:
        """One interval for each input."""
        bounds = zip(_entries(self.lower, x, t), _entries(self.upper, x, t), strict=True)
        return [Round(((low + high) / 2,), (high - low) / 2) for low, high in bounds]


class Ball(InputSet):
    """The inputs within a Euclidean `radius` of `center`."""

    def __init__(self, center: Any, radius: Any) -> None:
        self.center = center
        self.radius = radius
        if _is_constant(center):
            _finite(center, "Ball's centre")
        if _is_constant(radius) and (np.ndim(radius) or _finite(radius, "Ball's radius") < 0):
            raise ReachError(f"A Ball's radius is {radius}. Give one number that is not negative.")

    def factors(self, x: Any, t: Any) -> list[Round | Choice]:
        """The ball itself."""
        (radius,) = _entries(self.radius, x, t)
        return [Round(tuple(_entries(self.center, x, t)), radius)]


class Finite(InputSet):
    """A list of inputs, of which the player picks one. The dynamics may depend on it in any way."""

    def __init__(self, points: ArrayLike) -> None:
        array = _finite(points, "Finite set")
        self.points = array.reshape(len(array), -1)

    def factors(self, x: Any, t: Any) -> list[Round | Choice]:
        """The one choice among its points."""
        return [Choice(tuple(map(tuple, self.points.tolist())))]


class Product(InputSet):
    """Independent sets, whose inputs are laid end to end."""

    def __init__(self, *sets: InputSet) -> None:
        self.sets = sets

    def factors(self, x: Any, t: Any) -> list[Round | Choice]:
        """Those of each set in turn."""
        return [factor for part in self.sets for factor in part.factors(x, t)]


def _entries(bound: Any, x: Any, t: Any) -> list[Any]:
    """A bound's numbers or, if it is a function, its traced terms."""
    return np.atleast_1d(np.asarray(bound(x, t) if callable(bound) else bound, object)).tolist()


def _is_constant(bound: Any) -> bool:
    """Whether a bound is plain numbers: neither a function nor made of parameters."""
    return not callable(bound) and not any(map(is_traced, np.ravel(np.asarray(bound, object))))


def _finite(numbers: Any, what: str) -> np.ndarray:
    require_unmasked(numbers, what)
    array = np.atleast_1d(np.asarray(numbers, float))
    if not array.size or not np.isfinite(array).all():
        raise ReachError(f"A {what} is {numbers}. Give finite numbers.")
    return array
