"""What can go wrong. Every message ends with the remedy."""

import inspect
import warnings

import numpy as np


class ReachError(ValueError):
    """A problem that cannot be solved as posed."""


class TracingError(ReachError):
    """Dynamics from which no Hamiltonian can be derived."""


class OffGridError(ReachError):
    """A lookup at a state that the grid does not cover."""


class BackendError(ReachError):
    """The requested back end is not usable on this machine."""


class GridWarning(UserWarning):
    """The grid is too small or too coarse for the answer to be trusted."""


class ClockWarning(UserWarning):
    """Data that changes with time does not cover the solve's clock."""


class MissingExtraError(ReachError):
    """A method needs a library that is not installed."""


def require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Raises unless the argument called `name` has one of the allowed values."""
    if value not in choices:
        raise ReachError(f"{name}={value!r} is not known. Use one of {', '.join(map(repr, choices))}.")


def require_unmasked(array: object, what: str) -> None:
    """Raises if an array has masked entries, where nothing says what they stand for."""
    if np.ma.is_masked(array):
        raise ReachError(
            f"The {what} has masked entries, which have no value. Say what they stand for with .filled(number): in a "
            "set, a negative number is inside and a positive one outside."
        )


def warn_caller(message: str, category: type[Warning]) -> None:
    """Warns at the first line outside this package, which is the one that its user can change."""
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__package__", "") and frame.f_globals["__package__"].split(".")[0] == "reach":
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
